"""Compile the ``.Z`` decoder. Where that fails the build goes on, and ncompress serves."""

import os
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


def compile_decoder(source: Path, target: Path) -> None:
    """With ``$CC``, or else the first compiler found."""
    found = next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    command = shlex.split(os.environ.get("CC") or found)
    command += ["-O2", "-fPIC", "-shared", *shlex.split(os.environ.get("CFLAGS", ""))]
    command += [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    if sys.platform == "darwin":
        command += ["-undefined", "dynamic_lookup"]
    subprocess.run([*command, str(source), "-o", str(target)], check=True)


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
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["force_include"][str(built)] = BUILT
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
