"""Which calibrator files a run uses, and the entries of them that a result folder keeps."""

import hashlib
import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.files import json_object, read_stored, replace_file
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.catalogues.catalogue import Catalogue
from vinci_jax.calibration.catalogues.library import Library, read_catalogue
from vinci_jax.calibration.stars.evidence import Sighting, sighting_of
from vinci_jax.config import Config
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store.checksums import CHANGED, seal_holds, sealed
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import digest
from vinci_jax.store.solution import CALIBRATORS, TRENDS, is_solved_list, is_trend_table

FOLDER = "kept-calibrators"
_KEPT_WHOLE = 2000
"""Of a list with more entries, only those near or named like an observed star are kept."""
_NEIGHBOUR_RADII = 10
"""Neighbours decide whether a position is ambiguous, also after the match radius is widened."""
_WAY_OUT = "give --calibrators FILE, or --calibrators builtin for the built-in list"

BUILT_IN = Path("builtin")


@dataclass(frozen=True)
class CalibratorList:
    """A file, or what was ``kept`` of it."""

    path: Path
    kept: dict[str, Any] | None = None
    moved_to: Path | None = None

    @cached_property
    def fingerprint(self) -> str:
        """Of the whole file."""
        if self.kept:
            return self.kept["fingerprint"]
        with (self.moved_to or self.path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]

    @cached_property
    def catalogue(self) -> Catalogue:
        """Its entries."""
        return _catalogue(self.kept) if self.kept else read_catalogue(self.moved_to or self.path)


def recorded_lists(store: Store) -> list[CalibratorList]:
    """Those that it was calibrated with: each as it is now, or else as it was kept."""
    lists = []
    for path in map(Path, store.description["calibrators"]):
        # A colleague may have no right to look into the folder of the one who made the results.
        if os.access(path, os.R_OK) and path.is_file():
            lists.append(CalibratorList(path))
        elif (kept := _kept_file(store.folder, path)).exists():
            lists.append(CalibratorList(path, _read(kept)))
        elif (store.folder / path.name).is_file():
            # Earlier releases kept no entries, but saved a table from Python in the folder.
            lists.append(CalibratorList(path, moved_to=store.folder / path.name))
        else:
            raise InputError(
                f"{path}: {store.folder} was calibrated with this file, which is gone; restore it, "
                f"or `calibrate` that folder and {_WAY_OUT}"
            )
    return lists


def joined(copies: Sequence[CalibratorList]) -> CalibratorList:
    """One list, from all that several folders have of it."""
    excerpts = [x.kept for x in copies if x.kept and x.kept["stars"] is not None]
    if len(excerpts) < len(copies):
        return next(x for x in copies if not x.kept or x.kept["stars"] is None)
    entries = {entry["row"]: entry for each in excerpts for entry in each["entries"]}
    union = {
        "entries": [entries[row] for row in sorted(entries)],
        "stars": sorted({star for each in excerpts for star in each["stars"]}),
    }
    return CalibratorList(copies[0].path, excerpts[0] | union)


def library_of(lists: Sequence[CalibratorList], config: Config) -> Library:
    """Earlier lists win over later ones."""
    return Library([each.catalogue for each in lists], config.calibration.match_radius_arcsec)


def keep_lists(lists: Sequence[CalibratorList], store: Store, progress: Progress) -> None:
    """Write what the store's stars need of each list, and remove what it had of other lists."""
    nights = store.current_nights() if lists else []
    seen = {sighting_of(x) for night in nights for x in night.provenance["calibration"]["stars"]}
    stars = sorted(map(digest, seen))
    files = {_kept_file(store.folder, each.path): each for each in lists}
    for file, each in files.items():
        kept = each.kept
        if kept is None:
            whole = len(each.catalogue) <= _KEPT_WHOLE
            radius_arcsec = _NEIGHBOUR_RADII * store.recipe.config.calibration.match_radius_arcsec
            rows = (
                range(len(each.catalogue))
                if whole
                else _rows_for(seen, each.catalogue, lists, radius_arcsec)
            )
            kept = {"fingerprint": each.fingerprint, "stars": None if whole else stars}
            kept |= _record(each.catalogue, rows)
        elif kept["stars"] is not None and not {*stars} <= {*kept["stars"]}:
            progress.warn(
                f"{each.path}: is gone, and its entries were kept only for the earlier nights, so "
                "a new star may lack its diameter; give the list with --calibrators FILE"
            )
        content = sealed(kept)
        if not file.exists() or file.read_bytes() != content:
            file.parent.mkdir(exist_ok=True)
            replace_file(file, content)
    for file in {*store.folder.glob(f"{FOLDER}/*.json")} - files.keys():
        file.unlink()


def _kept_file(folder: Path, path: Path) -> Path:
    return folder / FOLDER / f"{digest(str(path.absolute()))}.json"


def _read(file: Path) -> dict[str, Any]:
    content = read_stored(file, _WAY_OUT)
    kept = json_object(file, content, _WAY_OUT)
    if not seal_holds(content):
        raise InputError(f"{file}: {CHANGED}; {_WAY_OUT}")
    del kept["seal"]
    return kept


def _rows_for(
    seen: set[Sighting], catalogue: Catalogue, lists: Sequence[CalibratorList], radius_arcsec: float
) -> list[int]:
    keys = {identity(each.target) for each in seen}
    # A star is also found under the other names that any list gives it.
    keys |= {
        identity(name)
        for each in lists
        for row in each.catalogue.named(keys)
        for name in each.catalogue.names_at(row)
    }
    places = {each.place for each in seen if each.place}
    near = {row for place in places for _, row in catalogue.near(*place, radius_arcsec)}
    return sorted(near.union(catalogue.named(keys)))


def _record(catalogue: Catalogue, rows: Iterable[int]) -> dict[str, Any]:
    def numbers(columns: Iterable[Any], row: int) -> list[float | None]:
        return [None if math.isnan(each[row]) else float(each[row]) for each in columns]

    entries = [
        {
            "row": row + 1,
            "names": catalogue.names_at(row),
            "ra_dec_deg": numbers((catalogue.ra_deg, catalogue.dec_deg), row),
            "diameter_err_mas": {band: numbers(x, row) for band, x in catalogue.sizes.items()},
            "rejected": [reason for reason, where in catalogue.rejected.items() if where[row]],
            "role": None if catalogue.roles is None else catalogue.roles[row],
        }
        for row in rows
    ]
    return {
        "source": catalogue.source,
        "bands": list(catalogue.sizes),
        "reasons": list(catalogue.rejected),
        "has_roles": catalogue.roles is not None,
        "entries": entries,
    }


def _catalogue(kept: dict[str, Any]) -> Catalogue:
    def pairs(values: list[Any]) -> tuple[Any, Any]:
        first, second = np.array(values, float).reshape(-1, 2).T
        return first, second

    entries = kept["entries"]
    # An entry with no name is cited by its row in the whole file.
    names = [
        x["names"] or ([] if x["row"] == rank else [f"row {x['row']}"])
        for rank, x in enumerate(entries, 1)
    ]
    ra_deg, dec_deg = pairs([x["ra_dec_deg"] for x in entries])
    return Catalogue(
        source=kept["source"],
        names=[
            [each[rank] if rank < len(each) else "" for each in names]
            for rank in range(max(map(len, names), default=0))
        ],
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        sizes={y: pairs([x["diameter_err_mas"][y] for x in entries]) for y in kept["bands"]},
        rejected={y: np.array([y in x["rejected"] for x in entries]) for y in kept["reasons"]},
        roles=[x["role"] for x in entries] if kept["has_roles"] else None,
    )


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
