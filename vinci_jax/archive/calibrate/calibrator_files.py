"""Which calibrator files a run uses."""

from collections.abc import Callable, Sequence
from pathlib import Path

from vinci_jax.archive.calibrate.kept_lists import (
    CalibratorList,
    recorded_lists,
)
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import digest
from vinci_jax.store.solution import CALIBRATORS, TRENDS, is_solved_list, is_trend_table

BUILT_IN = Path("builtin")


def _recorded(folder: Path, say: Callable[[str], None]) -> list[CalibratorList]:
    lists = recorded_lists(Store(folder)) if (folder / STORE_MARK).exists() else []
    if lists:
        names = (f"its own copy of {x.path.name}" if x.kept else str(x.path) for x in lists)
        say(
            f"Using the calibrators recorded in {folder}: {', '.join(names)} "
            f"(--calibrators {BUILT_IN} goes back to the built-in list)"
        )
    return lists


def without_feedback(
    given: Sequence[Path], source: Path, out: Path, joint: bool, progress: Progress
) -> list[CalibratorList]:
    """Those given, else those of the store ``source``, for a run that writes to ``out``.

    A solution of these observations is no prior for them, and ``out``'s own is about to go.
    """
    for own, is_ours in ((out / CALIBRATORS, is_solved_list), (out / TRENDS, is_trend_table)):
        if joint and own.exists() and not is_ours(own):
            raise InputError(
                f"{own}: is not from a joint calibration, which would replace it; move or rename it"
            )
    if not given:
        return _recorded(source, progress.say)
    lists = []
    for path in given:
        folder = next((x for x in (out, source) if _is_solution_of(path, x)), None)
        if folder and joint:
            progress.warn(
                f"{path}: comes from these very observations, which would count twice; the lists "
                "that it was solved from are used in its place"
            )
            lists += _recorded(folder, progress.say)
        elif folder == out and path.is_file():
            content = path.read_bytes()
            copy = out / f"list-{digest(content)}.ecsv"
            replace_file(copy, content)
            lists.append(CalibratorList(copy))
            progress.say(f"{path} goes with the joint solution, and is kept as {copy}")
        elif path != BUILT_IN:
            lists.append(CalibratorList(path))
    return list({each.path: each for each in lists}.values())


def _is_solution_of(path: Path, folder: Path) -> bool:
    if path.resolve() != (folder / CALIBRATORS).resolve() or not (folder / STORE_MARK).exists():
        return False
    # A run that was killed may have removed it.
    return is_solved_list(path) if path.exists() else Store(folder).joint


def is_joint(*folders: Path) -> bool:
    """Whether the first of these that is a result folder is calibrated jointly."""
    return next((Store(each).joint for each in folders if (each / STORE_MARK).exists()), False)
