"""The versions allowed, and installs of the last commit that borrow our dependencies."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import ncompress
import pytest
from packaging.requirements import Requirement

from vinci_jax.raw.compression.streams import decoder

ROOT = Path(__file__).parents[1]
UV = shutil.which("uv", path=Path(sys.executable).parent)
READ = """
import pathlib, vinci_jax.raw.compression.streams as streams
print(streams.__file__, streams.decoder(), bytes(streams.read_whole(pathlib.Path("a.Z"))), sep="|")
"""

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
ALLOWED = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}


def test_every_dependency_has_a_lower_bound_for_make_lowest_to_try():
    assert [name for name, bounds in ALLOWED.items() if ">=" not in str(bounds)] == []


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("pyerfa", "2.0.1.1", "2.0.1.3"),
        ("typer", "0.15.0", "0.16.0"),
        ("ml-dtypes", "0.7.0", "0.6"),
    ],
)
def test_versions_known_to_crash_or_dawdle_are_kept_out(name, bad, good):
    assert (bad in ALLOWED[name], good in ALLOWED[name]) == (False, True)


def test_the_readme_says_that_an_intel_mac_has_no_jax():
    assert "0.4.38" not in ALLOWED["jax"], "that version has a wheel for Intel Macs"
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert "cannot be installed on an Intel Mac" in readme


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
        str(site / "vinci_jax/raw/compression/streams.py"),
        "ours" if compiler else "ncompress",
        "b'fringes'",
    ]
    if os.environ.get("INSTALL_DEMO"):
        run(site / "bin/vinci-jax", "demo")
        assert list((tmp_path / "demo").rglob("index.html"))
