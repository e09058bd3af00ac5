"""Compile the ``.Z`` decoder. Where that fails the build goes on, and ncompress serves."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = "vinci_jax/raw/compression/_lzw.c"
BUILT = "vinci_jax/raw/compression/_lzw.abi3.so"


def target_platform() -> tuple[str, list[str]]:
    """The wheel's platform tag, and the compiler's flags that make it true."""
    name = sysconfig.get_platform()
    if not name.startswith("macosx-"):
        return re.sub(r"[-.]", "_", name), []
    # That name tells what Python was built for, which on python.org is both architectures.
    # A compiler builds for this Mac and its own macOS, unless it is told otherwise.
    asked = " ".join(os.environ.get(each, "") for each in ("CC", "CFLAGS", "ARCHFLAGS"))
    machines = sorted(set(re.findall(r"-arch\s+(\w+)", asked))) or [platform.machine()]
    oldest = os.environ.get("MACOSX_DEPLOYMENT_TARGET") or name.split("-")[1]
    major, minor = map(int, f"{oldest}.0".split(".")[:2])
    if major >= 11 or machines == ["arm64"]:
        # From macOS 11, the first for arm64, installers accept no minor version but 0.
        major, minor = max(major, 11), 0
    machine = "universal2" if machines == ["arm64", "x86_64"] else machines[0]
    flags = [flag for each in machines for flag in ("-arch", each)]
    return f"macosx_{major}_{minor}_{machine}", [*flags, f"-mmacosx-version-min={major}.{minor}"]


def compile_decoder(source: Path, target: Path) -> None:
    """With ``$CC``, or else the first compiler found."""
    found = next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    command = shlex.split(os.environ.get("CC") or found)
    command += ["-O2", "-fPIC", "-shared", *shlex.split(os.environ.get("CFLAGS", ""))]
    command += [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    if sys.platform == "darwin":
        command += ["-undefined", "dynamic_lookup"]
    subprocess.run([*command, *target_platform()[1], str(source), "-o", str(target)], check=True)


class DecoderHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        self._scratch = tempfile.TemporaryDirectory()
        built = Path(self._scratch.name, Path(BUILT).name)
        try:
            compile_decoder(root / SOURCE, built)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(
                f"{SOURCE} was not compiled ({error}), so the slower ncompress will read .Z files; "
                "install a C compiler and Python's headers, then reinstall with --no-cache-dir"
            )
            return
        if version == "editable":
            # Writing over the old file would crash a process that has it loaded.
            (root / BUILT).unlink(missing_ok=True)
            shutil.copy(built, root / BUILT)
        else:
            build_data["force_include"][str(built)] = BUILT
            build_data.update(pure_python=False, tag=f"cp311-abi3-{target_platform()[0]}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
