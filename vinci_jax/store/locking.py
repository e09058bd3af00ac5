"""A folder of nights that one process at a time may change, a whole night at a time."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.base.files import exclusively, link_or_copy

LOCK = ".lock"
_STAGING = ".staging"
_RETIRED = ".retired-"


@dataclass(frozen=True)
class LockedFolder:
    """Workers only fill ``staging``; this moves their nights in."""

    folder: Path
    staging: Path

    def commit(self, night: str, staged: Path) -> None:
        """Swap a night in. Until the new one is in place, the old one can be restored."""
        nights = self.folder / "nights"
        nights.mkdir(exist_ok=True)
        retired = nights / f"{_RETIRED}{night}"
        if (nights / night).exists():
            (nights / night).rename(retired)
        try:
            staged.rename(nights / night)
        finally:
            _settle(retired)

    def keep_copy(self, night: str) -> None:
        """Keep a night that is about to be replaced until the run ends, for ``undo``."""
        if (present := self.folder / "nights" / night).is_dir():
            with contextlib.suppress(shutil.Error):  # An unreadable night is not worth restoring.
                shutil.copytree(
                    present,
                    self.staging / f"kept-{night}",
                    copy_function=lambda old, new: link_or_copy(Path(old), Path(new)),
                )

    def undo(self, night: str) -> None:
        """Put back the night that ``keep_copy`` kept. If there was none, take the new one out."""
        if (kept := self.staging / f"kept-{night}").exists():
            self.commit(night, kept)
        else:
            self.remove(night)

    def remove(self, night: str) -> None:
        """Take a night out whole."""
        (self.folder / "nights" / night).rename(self.staging / f"removed-{night}")


@contextlib.contextmanager
def locked(folder: Path, kind: str, mark: str, names: Sequence[str]) -> Iterator[LockedFolder]:
    """Lock a ``kind`` of folder, and clear up after any run that was killed in it.

    It is known by its file ``mark``, and the other files that it may hold are ``names``.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give a folder for the results")
    if not (folder / mark).exists():
        for name in (*names, "nights"):
            if (folder / name).exists():
                raise InputError(
                    f"{folder}: holds `{name}` but is not a {kind} folder; give another folder"
                )
    folder.mkdir(parents=True, exist_ok=True)
    refusal = f"{folder}: another run is writing there; wait for it, or give another folder"
    with exclusively(folder / LOCK, refusal):
        try:
            _recover(folder)
            staging = folder.absolute() / _STAGING / uuid.uuid4().hex[:12]
            staging.mkdir(parents=True)
            yield LockedFolder(folder, staging)
        finally:
            shutil.rmtree(folder / _STAGING, ignore_errors=True)


def new_night_folder(staging: Path, night: str) -> Path:
    """A night may be staged twice, if its worker dies."""
    folder = staging / f"{night}-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    return folder


def _recover(folder: Path) -> None:
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    for pattern in (".*.json.*.part", ".*.ecsv.*.part"):
        for draft in folder.glob(pattern):
            draft.unlink()
    for retired in folder.glob(f"nights/{_RETIRED}*"):
        _settle(retired)


def _settle(retired: Path) -> None:
    """Drop a retired night if its successor arrived; else put it back."""
    place = retired.with_name(retired.name.removeprefix(_RETIRED))
    if place.exists():
        shutil.rmtree(retired, ignore_errors=True)
    elif retired.exists():
        retired.rename(place)
