"""A table of μ² from elsewhere, as rows ready for calibration."""

from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from vinci_jax.base.errors import InputError, Problem
from vinci_jax.base.names import identity
from vinci_jax.calibration.daylight import likely_mistake, sun_altitude_deg
from vinci_jax.calibration.row_bands import TableBands, nominal_um
from vinci_jax.instrument.geometry import night_of
from vinci_jax.instrument.passband import band_at
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, Row, read_setup
from vinci_jax.schema.status import MEANINGS, join_status, split_status
from vinci_jax.tables.kinds import MU2, baseline_in, mjd_in
from vinci_jax.tables.reading import RowError, Table, TableRow

_POSSIBLE_MJD = 40_000, 80_000
_BLANK: dict[str, Any] = dict.fromkeys(column.name for column in OBSERVATION_COLUMNS)


def read_mu2_table(path: Path, text: str | None = None) -> tuple[list[Row], list[Problem]]:
    """Return the usable rows in order of time, and a problem for each of the others."""
    table = Table(path, MU2, text)
    bands, lines = TableBands(table), dict[object, int]()
    if "band" in table or "wavelength_um" in table:
        table.remarks["the band is empty, and K is assumed"] = bands.lines_taken_as_k()
    elif "frequency" not in table:
        table.assumed["band"] = "the band is K"

    def new_observation(given: TableRow) -> Row:
        row = _observation(given, bands)
        key = identity(row["target"]), row["mjd"], row["baseline_m"], row["band"]
        if (first := lines.setdefault(key, given.line)) != given.line:
            raise RowError(
                given, f"repeats the star, time and baseline of line {first}", "remove one"
            )
        return row

    if not (rows := table.converted(new_observation)):
        raise InputError("\n".join(table.refusals()))
    _tell_doubts(table, rows, list(lines.values()))
    rows.sort(key=lambda row: row["mjd"])
    if len({row["file"] for row in rows}) < len(rows):
        for rank, row in enumerate(rows, 1):
            row["file"] += f" #{rank}"
    return rows, list(map(_problem, table.refused))


def _observation(given: TableRow, bands: TableBands) -> Row:
    row = _BLANK | given
    for name in ("jd", "frequency"):
        row.pop(name, None)
    row["mjd"] = mjd_in(given, _POSSIBLE_MJD)
    if row["mjd"] is None or not 0 < (row["mu2_err"] or 0) < 1:
        raise RowError(given, "lacks its time, or an error between 0 and 1", "give both")
    band, wavelength_um = bands.of(given)
    row["band"] = band = band or (band_at(wavelength_um) if wavelength_um else "K")
    if not band:
        cause = f"the wavelength is {wavelength_um:g} µm, in neither K nor H"
        raise RowError(given, cause, "state its unit")
    wavelength_um = wavelength_um or nominal_um(band)
    row["baseline_m"], row["u_m"], row["v_m"] = baseline_in(bands.table, given, wavelength_um)
    row["file"] = row["file"] or f"{row['target']} at MJD {row['mjd']}"
    row["night"] = night_of(row["mjd"])
    category = (row["category"] or "").upper() or None
    row["category"] = "SCIENCE" if category == "TARGET" else category
    row["setup"] = row["setup"] or row["band"]
    row.update(read_setup(row["setup"], row["station_1"], row["station_2"]))
    row["status"] = join_status(code for code in split_status(row["status"]) if code in MEANINGS)
    return row


def _problem(error: RowError) -> Problem:
    """Count a row that is left out against its night, if its time can be read."""
    night = ""
    with suppress(RowError):
        night = night_of(mjd) if (mjd := mjd_in(error.row, _POSSIBLE_MJD)) else ""
    message = f"line {error.row.line}: {error.cause}; {error.way_out}"
    return Problem(
        str(error.row.path), message + f" (night {night})" * bool(night), True, "table_line", night
    )


def _tell_doubts(table: Table, rows: list[Row], lines: list[int]) -> None:
    if "setup" not in table:
        table.assumed["setup"] = "each band is one set-up"
    codes = {code for row in table.rows for code in split_status(row["status"])}
    table.warn_of_ignored("words under status", sorted(codes - MEANINGS.keys()))
    categories = {row["category"] or "CAL" for row in table.rows}
    unknown = [word for word in categories if word[:3].upper() not in ("CAL", "SCI", "TAR")]
    table.warn_of_ignored("words under category", sorted(unknown))
    mjd = np.array([row["mjd"] for row in rows])
    if by_day := list(compress(lines, sun_altitude_deg(mjd) > 0)):
        words = "the time is in daylight at Paranal, so nights may be split wrongly"
        table.remarks[f"{words}; {likely_mistake(mjd)}"] = by_day
    table.tell()
