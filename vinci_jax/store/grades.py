"""``nights.ecsv``: each night's grade, with the figures behind it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from vinci_jax.base.dates import mjd_of
from vinci_jax.base.errors import Problem
from vinci_jax.calibration.grades import POOR, POOR_NIGHT, concluded, grade_night
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.instrument.geometry import night_of
from vinci_jax.schema.columns import Column
from vinci_jax.schema.status import split_status
from vinci_jax.store.night import StoredNight

NIGHTS = "nights.ecsv"

NIGHT_COLUMNS = (
    Column("night", str, "", "Date of the evening at Paranal"),
    Column("grade", str, "", "good, fair or poor"),
    Column("severity", float, "", "Larger is worse: good from 0, fair from 1, poor from 2"),
    Column(
        "t2_scatter", float, "", "Relative scatter of T2 beyond its errors, in the worst set-up"
    ),
    Column("n_observations", int, "", "Rows of the night in observations.ecsv"),
    Column("n_calibrators", int, "", "Calibrator stars that gave a T2"),
    Column("n_t2", int, "", "Calibrator observations that gave a T2"),
    Column("n_targets", int, "", "Observations of targets that have a mu2 and are not excluded"),
    Column("n_v2", int, "", "Those of them that have a V2"),
    Column("n_one_sided", int, "", "Those of them with calibrators on one side only"),
    Column("n_doubtful", int, "", "Observations with a doubtful code other than poor_night"),
    Column("n_no_mu2", int, "", "Observations that gave no mu2"),
    Column("n_excluded", int, "", "Observations that the setting exclude takes out"),
    Column("n_failed_files", int, "", "Raw files, or lines of a table, that could not be used"),
    Column("reasons", str, "", "Why it has this grade, worst first"),
)

_ARCHIVE_NAME = re.compile(r"(\d{4})-(\d\d)-(\d\d)T(\d\d)\D?(\d\d)[^/\\]*\.fits?[^/\\]*$", re.I)
_UNFLAGGED = "Its points were stored without the flag poor_night; calibrate again to add it."


def night_grades(
    nights: Sequence[StoredNight], problems: Iterable[Problem], settings: CalibrationSettings
) -> list[dict[str, Any]]:
    """In order. A night of which no file could even be opened has a row too."""
    stored = {night.name: night for night in nights}
    failed = _failed_files(nights, problems)
    rows = []
    for name in sorted({*stored, *failed}):
        night = stored.get(name)
        kept = night.provenance["calibration"].get("grade") if night else None
        read = night.rows() if night and not kept else []
        figures = kept or grade_night(read, settings)
        row = {"night": name} | concluded(figures, len(failed.get(name, ())), settings)
        if row["grade"] == POOR and any(
            x["t2"] and POOR_NIGHT not in split_status(x["status"]) for x in read
        ):
            row["reasons"] += f" {_UNFLAGGED}"
        rows.append(row)
    return rows


def _failed_files(
    nights: Sequence[StoredNight], problems: Iterable[Problem]
) -> dict[str, set[str]]:
    """By night. An observation that gave no μ² has a row, and is counted there."""
    known = {each: night.name for night in nights for each in night.problems()}
    failed = defaultdict(set)
    for problem in {*known, *problems}:
        if problem.kind == "table_line":
            if problem.night:
                failed[problem.night].add(problem.problem)
        elif problem.failed and problem.kind != "no_mu2":
            name = known.get(problem) or problem.night or _night_in_name(problem.file)
            if name:
                failed[name].add(problem.file)
    return failed


def _night_in_name(file: str) -> str | None:
    """From the time in the name that the ESO archive gives a file."""
    if match := _ARCHIVE_NAME.search(file):
        year, month, day, hour, minute = map(int, match.groups())
        try:
            return night_of(mjd_of(datetime(year, month, day, hour, minute)))
        except (ValueError, OverflowError):
            pass
    return None
