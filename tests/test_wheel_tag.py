"""The wheel's tag tells what the decoder was compiled for."""

import platform
import runpy
import sysconfig
from pathlib import Path

import pytest

pytest.importorskip("hatchling")
PYTHON_ORG = "macosx-10.9-universal2"


@pytest.mark.parametrize(
    ("python", "machine", "asked", "tag", "flags"),
    [
        ("linux-x86_64", "x86_64", "", "linux_x86_64", ""),
        (PYTHON_ORG, "arm64", "", "macosx_11_0_arm64", "-arch arm64 11.0"),
        (PYTHON_ORG, "x86_64", "", "macosx_10_9_x86_64", "-arch x86_64 10.9"),
        ("macosx-14.4-arm64", "arm64", "", "macosx_14_0_arm64", "-arch arm64 14.0"),
        (
            PYTHON_ORG,
            "arm64",
            "-arch x86_64 -arch arm64",
            "macosx_10_9_universal2",
            "-arch arm64 -arch x86_64 10.9",
        ),
    ],
)
def test_the_tag_and_the_compiler_agree(monkeypatch, python, machine, asked, tag, flags):
    hook = runpy.run_path(str(Path(__file__).parents[1] / "hatch_build.py"))
    for name in ("CC", "CFLAGS", "MACOSX_DEPLOYMENT_TARGET"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("ARCHFLAGS", asked)
    monkeypatch.setattr(sysconfig, "get_platform", lambda: python)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    found, passed = hook["target_platform"]()
    assert (found, " ".join(passed).replace("-mmacosx-version-min=", "")) == (tag, flags)
