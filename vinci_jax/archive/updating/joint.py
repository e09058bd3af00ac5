"""A joint solution for all the nights of a store, and telling when one is out of date."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.archive.updating.night import CalibrationJob, needs_calibration, record_of, survey
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress
from vinci_jax.base.words import plural
from vinci_jax.calibration.calibrators import Calibrator, Calibrators, roles_of
from vinci_jax.calibration.catalogues.library import Library
from vinci_jax.config import Config
from vinci_jax.config.methods import JOINT_VERSION
from vinci_jax.schema.columns import Row, number
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import digest
from vinci_jax.store.solution import Solution, read_solution


class JointUpdate(NamedTuple):
    """The nights to write, after which all follow ``solution``."""

    jobs: list[CalibrationJob]
    solution: Solution


def standing_solution(store: Store, library: Library, config: Config) -> Solution | None:
    """The stored one, unless nights, calibrators or settings have changed since it was solved."""
    try:
        solution = read_solution(store.folder)
    except InputError:
        return None
    nights = store.current_nights()
    survey(nights, library)
    stands = solution.nights == [night.name for night in nights] and all(
        night.solution == solution.name and not needs_calibration(night, library, config)
        for night in nights
    )
    return solution if stands else None


def solve(
    nights: Mapping[str, list[Row]],
    library: Library,
    config: Config,
    progress: Progress,
    folders: Mapping[str, Path] | None = None,
) -> JointUpdate:
    """The nights have ``folders`` unless they come from a table. Nothing is written."""
    from vinci_jax.calibration.joint.solution import calibrate_jointly

    names = sorted(nights)
    rows = [row for name in names for row in nights[name]]
    progress.say(
        f"Solving {plural(len(rows), 'observation')} of {plural(len(names), 'night')} together"
    )
    library.survey(rows)
    calibrators = library.for_stars(rows)
    solved, stars, summary = calibrate_jointly(rows, calibrators, config)
    entries, uses = roles_of(rows, calibrators, config.calibration)
    ends = accumulate((len(nights[name]) for name in names), initial=0)
    spans = [slice(*pair) for pair in pairwise(ends)]
    records = [record_of(solved[at], entries[at], uses[at], config, joint=True) for at in spans]
    numbers = [(row["t2"], row["v2"], row["v2_err_stat"]) for row in solved]
    fingerprint = digest([names, [each["digest"] for each in records], stars, numbers])
    for at, record in zip(spans, records, strict=True):
        # For the night's OIFITS file, which states the diameters that were used.
        own = {identity(entry.name) for entry in entries[at] if entry}
        record["solved"] = [star for star in stars if identity(star["target"]) in own]
    jobs = [
        CalibrationJob(
            folders[name] if folders else [],
            Calibrators(),
            (solved[at], record | {"solution": fingerprint, "joint_version": JOINT_VERSION}),
        )
        for name, at, record in zip(names, spans, records, strict=True)
    ]
    return JointUpdate(jobs, Solution(fingerprint, names, _located(stars, rows, entries), summary))


def _located(
    stars: Sequence[dict[str, Any]], rows: Sequence[Row], entries: Sequence[Calibrator | None]
) -> list[dict[str, Any]]:
    """With the name and place they were observed under, so that their list matches by itself."""
    seen = {entry.name: row for row, entry in zip(rows, entries, strict=True) if entry}
    located = []
    for star in stars:
        row = seen.get(star["target"], Row())
        name = row.get("target") or ""
        ra_deg, dec_deg = number(row, "ra_deg"), number(row, "dec_deg")
        place = {} if ra_deg is None or dec_deg is None else {"ra_deg": ra_deg, "dec_deg": dec_deg}
        other = identity(name) not in ("", identity(star["target"]))
        located.append(star | place | ({"alias": name} if other else {}))
    return located
