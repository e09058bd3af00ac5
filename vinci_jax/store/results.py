"""A result folder, opened from Python."""

import operator
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np

from vinci_jax.base.arguments import as_path
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import current_progress
from vinci_jax.base.words import plural, suggestion
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, PROBLEM_COLUMNS, SCAN_COLUMNS, Row
from vinci_jax.store import ecsv
from vinci_jax.store.folder import Store
from vinci_jax.store.grades import NIGHT_COLUMNS
from vinci_jax.store.night import SCANS, StoredNight
from vinci_jax.store.solution import CALIBRATOR_COLUMNS, read_solution

if TYPE_CHECKING:
    from astropy.table import Table

    from vinci_jax.reduction.result import Reduction


class Reductions(Sequence["Reduction"]):
    """It holds one night at a time. ``next`` steps through it, and every loop starts afresh."""

    def __init__(self, members: Sequence[tuple[StoredNight, int]], scratch: object = None) -> None:
        """Each member is a night and a rank in it. ``scratch`` keeps a temporary folder alive."""
        self._members, self._scratch = members, scratch
        self._held: tuple[StoredNight, list[Reduction]] | None = None
        self._next = 0

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, which: int) -> "Reduction": ...
    @overload
    def __getitem__(self, which: slice) -> "Reductions": ...
    def __getitem__(self, which: int | slice) -> "Reduction | Reductions":
        from vinci_jax.store.scanfile import stored_reductions

        if isinstance(which, slice):
            return Reductions(self._members[which], self._scratch)
        night, rank = self._members[operator.index(which)]
        if self._held is None or self._held[0] != night:
            self._held = None
            read = stored_reductions(night.folder / SCANS, night.rows())
            if len(read) != night.provenance["counts"]["observations"]:
                raise InputError(f"{night.folder}: has changed meanwhile; open the results again")
            self._held = night, read
        return self._held[1][rank]

    def __next__(self) -> "Reduction":
        if self._next == len(self):
            raise StopIteration
        reduction = self[self._next]
        self._next += 1
        return reduction

    def __repr__(self) -> str:
        return f"<{len(self)} reductions, read on demand>"


class Results:
    """The observations of a result folder and, on request, their scans."""

    def __init__(self, store: Store, scratch: object = None) -> None:
        """``scratch`` is a temporary folder that lasts as long as these results."""
        self._store = store
        self.folder = store.folder
        """Where they are stored. Results can be given wherever this path can."""
        self.estimator = store.recipe.estimator
        """``paper`` or ``optimal``."""
        self._scratch = scratch
        self.config = store.recipe.config
        """The settings that the results were made with."""
        self.method_version = store.recipe.method_version
        """The version of their estimator's method."""

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        counts = self._store.counts()
        return (
            f"<Results in {self.folder}: {plural(counts['observations'], 'observation')} on "
            f"{plural(counts['nights'], 'night')}, {counts['with_mu2']} with μ² and "
            f"{counts['with_v2']} with "
            f"V²; {self.estimator} estimator>"
        )

    @cached_property
    def observations(self) -> "Table":
        """A row for each observation, as in ``observations.ecsv``."""
        nights = self._store.rows_by_night().values()
        return ecsv.as_table((row for rows in nights for row in rows), OBSERVATION_COLUMNS)

    @cached_property
    def nights(self) -> "Table":
        """A row for each night, with its grade and the reasons, as in ``nights.ecsv``."""
        return ecsv.as_table(Store(self.folder).grades(), NIGHT_COLUMNS)

    @cached_property
    def problems(self) -> "Table":
        """Each input that was not used, and why."""
        rows = (each._asdict() for each in self._store.problems())
        return ecsv.as_table(rows, PROBLEM_COLUMNS)

    @cached_property
    def calibrators(self) -> "Table":
        """The rows of ``calibrators.ecsv``. It has none unless the calibration is joint."""
        store = Store(self.folder)
        store.check_settled()
        stars = read_solution(self.folder).stars if store.joint else []
        return ecsv.as_table(stars, CALIBRATOR_COLUMNS)

    def reductions(self) -> Reductions:
        """A sequence of the observations with their scans, read on demand, a night at a time."""
        self._store.check_settled()
        nights = [x for x in self._store.current_nights() if (x.folder / SCANS).exists()]
        members = [(x, n) for x in nights for n in range(x.provenance["counts"]["observations"])]
        return Reductions(members, self._scratch)

    def scans(
        self,
        *,
        night: str | None = None,
        target: str | None = None,
        file: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> "Table":
        """The scans of the matching observations. Only their nights and ``columns`` are read."""
        from astropy.table import Table

        from vinci_jax.store.scanfile import read_scans

        columns = [columns] if isinstance(columns, str) else columns
        wanted = None if columns is None else list(dict.fromkeys(["file", *columns]))
        parts = []
        for stored in self._store.current_nights():
            if night not in (None, stored.name) or not (stored.folder / SCANS).exists():
                continue
            files = [
                row["file"]
                for row in stored.rows()
                if file in (None, row["file"]) and (target is None or _is_of(row, target))
            ]
            if files:
                scans = read_scans(stored.folder / SCANS, wanted)
                chosen = np.isin(scans["file"], files)
                parts.append({name: values[chosen] for name, values in scans.items()})
        if not parts:
            raise InputError(f"{self._store.folder}: no stored scans match; see `observations`")
        names = dict.fromkeys(name for part in parts for name in part)
        for part in parts:
            # Only some nights may have been given a column from outside.
            for name in names.keys() - part.keys():
                part[name] = np.full(len(part["file"]), np.nan, np.float32)
        for name in set(wanted or ()) - set(names):
            hint = suggestion(name, (column.name for column in SCAN_COLUMNS))
            raise InputError(f"the scans have no column {name!r}; {hint}")
        units = {
            each.name: each.unit for each in SCAN_COLUMNS if each.unit and each.name in parts[0]
        }
        merged = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Table(merged, units=units, copy=False)


def _is_of(row: Row, target: str) -> bool:
    names = [row["target"], row.get("star"), *(row.get("aliases") or ())]
    return identity(target) in map(identity, filter(None, names))


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open what ``vinci-jax reduce`` or ``calibrate`` wrote. Nothing large is read until asked.

    Nights that are pending or damaged are named on standard error.
    """
    store = Store(as_path("folder", folder))
    store.check_settled()
    for problem in store.left_out():
        current_progress().warn(str(problem))
    return Results(store)
