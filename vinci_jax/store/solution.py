"""A joint solution as stored: ``solution.json``, and the tables made from it."""

from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.base.files import json_object, read_stored
from vinci_jax.base.words import shell_path
from vinci_jax.schema.columns import Column
from vinci_jax.store.checksums import CHANGED, seal_holds

CALIBRATORS = "calibrators.ecsv"
TRENDS = "trends.ecsv"
SOLUTION = "solution.json"
UNFINISHED = "unfinished"
"""In ``store.json``, in place of a solution's name, while the nights go from one to another."""

CALIBRATOR_COLUMNS = (
    Column("target", str, "", "The calibrator"),
    Column("band", str, "", "K or H"),
    Column("diameter_mas", float, "mas", "Uniform disk, from the joint solution"),
    Column("err_mas", float, "mas", "Its error, without that of the wavelength"),
    Column("listed_mas", float, "mas", "The diameter in its catalogue or list"),
    Column("listed_err_mas", float, "mas", "The error listed there"),
    Column("n_observations", int, "", "Its observations in the solution"),
    Column("status", str, "", "ok, or comma-separated flags such as variable and discrepant"),
    Column("alias", str, "", "Its name in the observations, if that is another"),
    Column("ra_deg", float, "deg", "J2000, as observed"),
    Column("dec_deg", float, "deg", "J2000, as observed"),
)

TREND_COLUMNS = (
    Column("quantity", str, "", "What T2 may follow"),
    Column("band", str, "", "K or H"),
    Column("used", bool, "", "The calibrators clearly show this trend, and V2 is corrected for it"),
    Column("log_evidence", float, "", "Natural logarithm of the evidence for it over none"),
    Column("rms_percent", float, "", "Its rms over the calibrators, in percent of T2"),
    Column("n_observations", int, "", "Calibrator observations that have the quantity"),
    Column("low", float, "", "The lower end of their range; log10 for a flux"),
    Column("high", float, "", "The upper end"),
    Column("description", str, "", "The trend in words"),
)


class Solution(NamedTuple):
    """What all the nights of a store were calibrated by."""

    name: str | None
    """A fingerprint, which each night's provenance repeats. ``None`` stands for the bracketing."""
    nights: list[str]
    stars: list[dict[str, Any]]
    summary: dict[str, Any]
    table: str | None = None
    """The fingerprint of the table of μ² that was solved, if it was one."""

    @property
    def trends(self) -> list[dict[str, Any]]:
        """The rows of ``trends.ecsv``. A solution of an earlier release has none."""
        return [
            trend | {"band": band}
            for band, summary in self.summary.items()
            for trend in summary.get("trends", ())
        ]


BRACKETING = Solution(None, [], [], {})


def read_solution(folder: Path) -> Solution:
    """The last one that was finished there."""
    path, way_out = folder / SOLUTION, f"run `vinci-jax calibrate {shell_path(folder)}`"
    content = read_stored(path, way_out)
    if seal_holds(content) is False:
        raise InputError(f"{path}: {CHANGED}; {way_out}")
    fields = json_object(path, content, way_out)
    fields.pop("seal", None)
    try:
        return Solution(**fields)
    except TypeError:
        raise InputError(f"{path}: is damaged; {way_out}") from None


def is_trend_table(path: Path) -> bool:
    """Whether a file is a ``trends.ecsv`` of ours."""
    return path.is_file() and b"name: log_evidence" in path.read_bytes()[:4096]


def is_solved_list(path: Path) -> bool:
    """Whether a file is a ``calibrators.ecsv`` of ours, and not a user's list of that name."""
    return path.is_file() and b"name: listed_err_mas" in path.read_bytes()[:4096]
