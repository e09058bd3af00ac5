import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
FLAGS = ["-Og", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_random_streams_decode_as_in_the_textbook_under_the_sanitizers(tmp_path):
    program, inputs = tmp_path / "fuzz", os.environ.get("FUZZ_INPUTS", "200000")
    if subprocess.run(["cc", *FLAGS, "-xc", "-", "-o", program], input=b"int main(){}").returncode:
        pytest.skip("the C compiler has no sanitizers")
    source = HERE.parents[2] / "vinci_jax/raw/compression"
    subprocess.run(["cc", *FLAGS, f"-I{source}", HERE / "fuzz.c", "-o", program], check=True)
    run = subprocess.run(
        [program, os.environ.get("FUZZ_SEED", "1"), inputs],
        capture_output=True,
        text=True,
        # The decoder allocates nothing, and the leak checker fails in many containers.
        env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},
    )
    assert run.returncode == 0, run.stderr
    reached = json.loads(run.stdout)
    print(reached)
    assert 0.1 < reached["refused"] / int(inputs) < 0.6
    assert reached["filled"] and reached["full_tables"]
