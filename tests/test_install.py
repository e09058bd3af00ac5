"""Installs of the last commit, which borrow this environment's dependencies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import ncompress
import pytest

from vinci_jax.raw.streams import decoder

ROOT = Path(__file__).parents[1]
UV = shutil.which("uv", path=Path(sys.executable).parent)
READ = """
import pathlib, vinci_jax.raw.streams as streams
print(streams.__file__, streams.decoder(), bytes(streams.read_whole(pathlib.Path("a.Z"))), sep="|")
"""


@pytest.mark.skipif(not (UV and (ROOT / ".git").exists()), reason="needs uv and a clone")
@pytest.mark.parametrize("compiler", [True, False], ids=["compiler", "no compiler"])
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_is_complete_and_reads_z_files(tmp_path, source, compiler):
    if compiler and decoder() != "ours":
        pytest.skip("the decoder cannot be built here")
    site = tmp_path / "site"
    environment = os.environ | {"PYTHONPATH": str(site)}
    if not compiler:
        environment["CC"] = str(tmp_path / "absent")

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    options = ["--no-cache", "--no-build-isolation", "--python", sys.executable]
    clone = tmp_path / "clone"
    run("git", "clone", ROOT, clone)
    package = f"git+{clone.as_uri()}"
    if source == "wheel":
        run(UV, "build", *options, "--out-dir", "dist", clone)  # By way of the source archive.
        (package,) = (tmp_path / "dist").glob("*.whl")
        assert ("cp311-abi3" if compiler else "py3-none-any") in package.name
    run(UV, "pip", "install", *options, "--no-deps", "--target", site, package)

    files = run("git", "-C", clone, "ls-files", "vinci_jax").split()
    assert {"vinci_jax/py.typed", "vinci_jax/report/templates/base.html"} <= set(files)
    assert [name for name in files if not (site / name).exists()] == []
    (tmp_path / "a.Z").write_bytes(ncompress.compress(b"fringes"))
    assert run(sys.executable, "-c", READ).split("|") == [
        str(site / "vinci_jax/raw/streams.py"),
        "ours" if compiler else "ncompress",
        "b'fringes'",
    ]
    if os.environ.get("INSTALL_DEMO"):
        run(site / "bin/vinci-jax", "demo")
        assert list((tmp_path / "demo").rglob("index.html"))
