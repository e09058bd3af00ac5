"""Calibrated rows as an OIFITS 2 file (Duvert et al. 2017, A&A 597, A8)."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from vinci_jax.base.dates import time_of
from vinci_jax.calibration.shared import decode_shared
from vinci_jax.calibration.spectra import passband_of
from vinci_jax.calibration.statement import SEPARATOR, Statement, Statements
from vinci_jax.config import Config
from vinci_jax.instrument.passband import Passband
from vinci_jax.oifits.statement import calibrator_hdu, statement_cards
from vinci_jax.oifits.tables import (
    ARRAY_NAME,
    Cards,
    TableColumn,
    array_hdu,
    primary_hdu,
    stations_of,
    table_hdu,
    target_hdu,
)
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import is_doubtful

PASSBAND_TABLE = "NS_PASSBAND"
_CORRELATIONS = "CALIBRATORS"


def oifits_bytes(rows: Sequence[Row], config: Config, statements: Statements) -> bytes | None:
    """Every row that has a V²; ``None`` if none has, since OIFITS cannot be empty."""
    points = [row for row in rows if row["v2"] is not None]
    if not points:
        return None
    points.sort(key=lambda row: (row["band"], row["night"], row["mjd"]))
    stars: dict[str, Row] = {}
    for row in points:
        if _star(row) not in stars or stars[_star(row)].get("ra_deg") is None:
            stars[_star(row)] = row
    target_ids = {key: index for index, key in enumerate(stars, 1)}
    array, stations = array_hdu(points)
    correlations = _correlation_hdu(points)
    statement = statements.of(points)
    hdus = [_primary(points, list(stars.values()), statement), target_hdu(stars), array]
    names = [_instrument(row, config) for row in points]
    examples = sorted(dict(zip(names, points, strict=True)).items())
    bands = {name: passband_of(row, config) for name, row in examples}
    hdus += [_wavelength_hdu(name, at, band) for at, (name, band) in enumerate(bands.items(), 1)]
    for version, name in enumerate(bands, 1):
        ranks = [rank for rank, each in enumerate(names, 1) if each == name]
        members = [points[rank - 1] for rank in ranks]
        ids = [target_ids[_star(row)] for row in members]
        indices = ranks if correlations else None
        hdus.append(_vis2_hdu(members, name, version, ids, stations, indices, statements))
    return b"".join([*hdus, correlations, _passband_hdu(bands), calibrator_hdu(statement)])


def _instrument(row: Row, config: Config) -> str:
    """A star with its own spectrum has its own effective wavelength, and so its own INSNAME."""
    if not (name := row.get("star_spectrum")):
        return f"VINCI_{row['band']}"
    own = (f"_STAR{at}" for at, star in enumerate(config.stars, 1) if star.name == name)
    return f"VINCI_{row['band']}{next(own, '')}"


def _star(row: Row) -> str:
    return row.get("star") or row["target"] or row["file"]


def _date(mjd: float) -> str:
    return time_of(mjd).isoformat(timespec="seconds")


def _only(values: Sequence[str]) -> str:
    return values[0] if len(set(values)) == 1 else "MULTI"


def _primary(points: Sequence[Row], stars: Sequence[Row], statement: Statement) -> bytes:
    return primary_hdu(
        {
            "ORIGIN": "vinci-jax",
            "DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
            "DATE-OBS": _date(min(row["mjd"] for row in points)),
            "CONTENT": "OIFITS2",
            "TELESCOP": ARRAY_NAME,
            "INSTRUME": "VINCI",
            "OBSERVER": "UNKNOWN",
            "OBJECT": _only([row.get("star") or row["target"] or "UNKNOWN" for row in stars]),
            "INSMODE": _only([row["band"] for row in points]),
            **statement_cards(statement),
        }
    )


def _wavelength_hdu(name: str, version: int, response: Passband) -> bytes:
    wavelength_m = 0.01 / response.centre_per_cm
    fields = [
        TableColumn("EFF_WAVE", "E", [wavelength_m], "m"),
        TableColumn(
            "EFF_BAND", "E", [wavelength_m * response.width_per_cm / response.centre_per_cm], "m"
        ),
    ]
    cards: Cards = {"EXTVER": version, "OI_REVN": 2, "INSNAME": name}
    return table_hdu("OI_WAVELENGTH", cards, fields)


def _passband_hdu(bands: dict[str, Passband]) -> bytes:
    """The response that the broadband model needs, which OI_WAVELENGTH cannot hold."""
    responses = bands.values()
    fields = [
        TableColumn("INSNAME", "A", list(bands)),
        TableColumn("WAVENUMBER", "D", [each.wavenumber_per_cm for each in responses], "cm-1"),
        TableColumn("WEIGHT", "D", [each.weight for each in responses]),
        TableColumn("EFF_WAVE_RELERR", "D", [each.relative_err for each in responses]),
    ]
    return table_hdu(PASSBAND_TABLE, {}, fields)


def _total_error(row: Row) -> float:
    return math.hypot(row["v2_err_stat"], row["v2_err_syst"])


def _vis2_hdu(
    rows: Sequence[Row],
    name: str,
    version: int,
    target_ids: Sequence[int],
    stations: dict[str, int],
    ranks: Sequence[int] | None,
    statements: Statements,
) -> bytes:
    def column(name: str, default: object = None) -> list[object]:
        return [default if (value := row.get(name)) is None else value for row in rows]

    # A table of μ² may give only the baseline's length; it is then laid along u.
    uv = [
        (row["baseline_m"], 0.0) if None in (row["u_m"], row["v_m"]) else (row["u_m"], row["v_m"])
        for row in rows
    ]
    fields = [
        TableColumn("TARGET_ID", "I", target_ids),
        TableColumn("TIME", "D", np.zeros(len(rows)), "s"),
        TableColumn("MJD", "D", column("mjd"), "day"),
        TableColumn("INT_TIME", "D", column("duration_s", math.nan), "s"),
        TableColumn("VIS2DATA", "D", column("v2"), per_channel=True),
        TableColumn("VIS2ERR", "D", [_total_error(row) for row in rows], per_channel=True),
        TableColumn("UCOORD", "D", [u for u, _ in uv], "m"),
        TableColumn("VCOORD", "D", [v for _, v in uv], "m"),
        TableColumn(
            "STA_INDEX", "I", [[stations[name] for name in stations_of(row)] for row in rows]
        ),
        TableColumn("FLAG", "L", [is_doubtful(row["status"]) for row in rows], per_channel=True),
        *([TableColumn("CORRINDX_VIS2DATA", "J", ranks)] if ranks else []),
        TableColumn("NS_FILE", "A", column("file")),
        TableColumn("NS_STATUS", "A", column("status")),
        TableColumn("NS_VIS2ERR_STAT", "D", column("v2_err_stat")),
        TableColumn("NS_VIS2ERR_SYST", "D", column("v2_err_syst")),
        TableColumn("NS_SHARED", "A", column("v2_shared", "{}")),
        TableColumn("NS_CALIBRATORS", "A", column("calibrators", "")),
        TableColumn("NS_SPECTRA", "A", [SEPARATOR.join(statements.spectra([x])) for x in rows]),
    ]
    cards: dict[str, str | int] = {
        "EXTVER": version,
        "OI_REVN": 2,
        "DATE-OBS": _date(min(row["mjd"] for row in rows))[:10],
        "ARRNAME": ARRAY_NAME,
        "INSNAME": name,
    }
    return table_hdu("OI_VIS2", cards | ({"CORRNAME": _CORRELATIONS} if ranks else {}), fields)


def _correlation_hdu(points: Sequence[Row]) -> bytes:
    """Empty if no two points share a calibrator: an OI_CORR with no rows stops some readers."""
    # The points between one pair of calibrator visits have the same cell.
    files = {row["v2_shared"]: row["file"] for row in points}
    decoded = {text: decode_shared(text, file) for text, file in files.items()}
    terms = [decoded[row["v2_shared"]] for row in points]
    causes = {key: index for index, key in enumerate({key: 0 for each in terms for key in each})}
    loadings = np.zeros((len(points), len(causes)))
    for loading, row, each in zip(loadings, points, terms, strict=True):
        error = _total_error(row)
        for key, relative in each.items():
            loading[causes[key]] = relative * row["v2"] / error
    correlation = loadings @ loadings.T
    first, second = np.nonzero(correlation)
    first, second = first[first < second], second[first < second]
    if not len(first):
        return b""
    fields = [
        TableColumn("IINDX", "J", first + 1),
        TableColumn("JINDX", "J", second + 1),
        TableColumn("CORR", "D", correlation[first, second]),
    ]
    cards: Cards = {"OI_REVN": 1, "CORRNAME": _CORRELATIONS, "NDATA": len(points)}
    return table_hdu("OI_CORR", cards, fields)
