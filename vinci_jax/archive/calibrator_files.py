"""Which calibrator files a run uses."""

from collections.abc import Callable, Sequence
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.raw.discovery import STORE_MARK
from vinci_jax.store.folder import Store

BUILT_IN = Path("builtin")


def choose_files(given: Sequence[Path], folder: Path, say: Callable[[str], None]) -> list[Path]:
    """Those given, else those recorded in the result folder. ``builtin`` stands for none."""
    if given or not (folder / STORE_MARK).exists():
        return [path for path in given if path != BUILT_IN]
    recorded = [Path(path) for path in Store(folder).description["calibrators"]]
    for path in recorded:
        if not path.is_file():
            raise InputError(
                f"{path}: {folder} was calibrated with this file, which is gone; give "
                f"--calibrators FILE, or --calibrators {BUILT_IN} for the built-in list"
            )
    if recorded:
        say(
            f"Using the calibrators recorded in {folder}: {', '.join(map(str, recorded))} "
            f"(--calibrators {BUILT_IN} goes back to the built-in list)"
        )
    return recorded
