"""Make the frozen sample of the pack format that the importable vinci-jax writes, and its truth.

    python tests/data/freeze_pack.py

Never replace the sample of a format that has been released.
"""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from vinci_jax import pack_archive
from vinci_jax.packed.night import FORMAT_VERSION
from vinci_jax.simulate import THETA_CEN, simulate_observation
from vinci_jax.simulate.files import RawFormat, write_observation
from vinci_jax.store.checksums import sealed


def main():
    sample = Path(__file__).parent / f"pack-{FORMAT_VERSION}"
    scene = replace(THETA_CEN, flux=10, n_scans=12, n_calibration_scans=6, n_samples=256)
    simulated = simulate_observation(scene)
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary).resolve()
        write_observation(work / "raw", simulated, RawFormat(counts="uint16"))
        packed = pack_archive(work / "raw", work / "packed")
        shutil.copytree(packed, sample, ignore=shutil.ignore_patterns(".*"))
    for path in sample.rglob("*.json"):
        path.write_bytes(sealed(json.loads(path.read_text().replace(f"{work}/", ""))))
    sample.with_suffix(".json").write_text(json.dumps({"mu2": simulated.truth.mu2}) + "\n")


if __name__ == "__main__":
    main()
