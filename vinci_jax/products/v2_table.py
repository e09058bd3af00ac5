"""A star's V² as the lines of a table, and that table as CSV."""

import csv
import io
import math
import re
from typing import Any

from vinci_jax.base.dates import JD_LESS_MJD
from vinci_jax.base.words import ascii_text
from vinci_jax.calibration.spectra import passband_of
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.calibration.statement import Statements
from vinci_jax.config import Config
from vinci_jax.schema.columns import V2_COLUMNS, Row
from vinci_jax.schema.status import DOUBTFUL, MEANINGS, WARNINGS, is_doubtful, split_status

_NAMES = [column.name for column in V2_COLUMNS]
CSV_MARK = ",".join(_NAMES[: _NAMES.index("notes")]).encode()
"""The first headings, which the tables of earlier releases have too."""
# A spreadsheet set up for decimal commas starts a new cell at each semicolon, even in this file.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[=+\-@＝＋－＠])""")
_APOSTROPHE = re.compile(r"""(?:^|(?<=;))'(?=[\s"]*[=+\-@＝＋－＠])""")


def points_of(star: Star) -> list[Row]:
    """Its rows that have a V², in order of time."""
    return sorted((row for row in star.rows if row["v2"] is not None), key=lambda row: row["mjd"])


def cautions_of(row: Row) -> list[str]:
    """The codes that a reader of the point should know of."""
    return [code for code in split_status(row["status"]) if code in DOUBTFUL or code in WARNINGS]


def measurement(row: Row) -> dict[str, Any]:
    """The cells of ``V2_COLUMNS`` that are the point's own. What is not known is ``None``."""
    copied = ("night", "mjd", "band", "baseline_m", "v2", "v2_err_stat", "v2_err_syst")
    stations, east_m, north_m = (row["station_1"], row["station_2"]), row["u_m"], row["v_m"]
    has_angle = east_m is not None and north_m is not None and (east_m or north_m)
    return {name: row.get(name) for name in (*copied, "calibrators", "status", "file")} | {
        "jd": row["mjd"] + JD_LESS_MJD,
        "stations": "-".join(stations) if all(stations) else None,
        "n_scans": row["n_used"],
        "azimuth_deg": math.degrees(math.atan2(east_m, north_m)) % 180 if has_angle else None,
        "v2_err_total": math.hypot(row["v2_err_stat"], row["v2_err_syst"]),
        "flagged": is_doubtful(row["status"]),
    }


def csv_bytes(star: Star, config: Config, statements: Statements) -> bytes | None:
    """In UTF-8; ``None`` if it has no V². Each line has its own statement."""
    if not (points := points_of(star)):
        return None
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_NAMES)
    common = {"target": star.name, "n_without_v2": len(star.rows) - len(points)}
    for row in points:
        notes = " ".join(map(_note, cautions_of(row)))
        cells = common | measurement(row) | statements.of([row]).cells() | {"notes": notes}
        cells["wavelength_um"] = 1e4 / passband_of(row, config).centre_per_cm
        cells["v2_shared"] = row.get("v2_shared")
        writer.writerow(_as_text(x) if isinstance(x, str) else x for x in map(cells.get, _NAMES))
    return text.getvalue().encode()


def _note(code: str) -> str:
    """In ASCII, which every spreadsheet reads alike."""
    return f"{code}: {ascii_text(MEANINGS[code].replace('²', '2'))}"


def _as_text(cell: str) -> str:
    """An apostrophe is the spreadsheets' own sign that what follows is no formula."""
    return _FORMULA.sub("'", cell)


def without_apostrophes(cell: str) -> str:
    """The text that a cell of ours was made from."""
    return _APOSTROPHE.sub("", cell)
