"""Which calibrator files a run uses."""

from collections.abc import Callable, Sequence
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import digest
from vinci_jax.store.solution import CALIBRATORS, TRENDS, is_solved_list, is_trend_table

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


def without_feedback(
    given: Sequence[Path], source: Path, out: Path, joint: bool, progress: Progress
) -> list[Path]:
    """`choose_files`, for a run that reads the store ``source`` and writes to ``out``.

    A solution of these observations is no prior for them, and ``out``'s own is about to go.
    """
    for own, is_ours in ((out / CALIBRATORS, is_solved_list), (out / TRENDS, is_trend_table)):
        if joint and own.exists() and not is_ours(own):
            raise InputError(
                f"{own}: is not from a joint calibration, which would replace it; move or rename it"
            )
    files = []
    for path in given:
        folder = next((x for x in (out, source) if _is_solution_of(path, x)), None)
        if folder and joint:
            progress.warn(
                f"{path}: comes from these very observations, which would count twice; the lists "
                "that it was solved from are used in its place"
            )
            files += choose_files((), folder, progress.say) or [BUILT_IN]
        elif folder == out and path.is_file():
            content = path.read_bytes()
            files.append(out / f"list-{digest(content)}.ecsv")
            replace_file(files[-1], content)
            progress.say(f"{path} goes with the joint solution, and is kept as {files[-1]}")
        else:
            files.append(path)
    return list(dict.fromkeys(choose_files(files, source, progress.say)))


def _is_solution_of(path: Path, folder: Path) -> bool:
    if path.resolve() != (folder / CALIBRATORS).resolve() or not (folder / STORE_MARK).exists():
        return False
    # A run that was killed may have removed it.
    return is_solved_list(path) if path.exists() else Store(folder).joint


def is_joint(*folders: Path) -> bool:
    """Whether the first of these that is a result folder is calibrated jointly."""
    return next((Store(each).joint for each in folders if (each / STORE_MARK).exists()), False)
