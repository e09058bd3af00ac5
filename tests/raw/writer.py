"""Writes the same light in any layout that the reader claims to take."""

import gzip
import io
from dataclasses import dataclass, replace
from functools import cache

import ncompress
import numpy as np
from astropy.io import fits

from vinci_jax.simulate import THETA_CEN, simulate_observation

TYPES = {"off": "OFF", "beam_a": "BEAMA", "beam_b": "BEAMB", "on": "OBJECT"}
SECONDS = {"d": 86400, "s": 1, "ms": 1e-3, "us": 1e-6, "microseconds": 1e-6}
METRES = {"m": 1, "": 1, "um": 1e-6, "nm": 1e-9}


@dataclass(frozen=True)
class Style:
    rows: str = "frame"
    order: tuple = (0, 1, 2, 3)
    named: bool = True
    labelled: bool = True
    counts: str = "float"
    opd_column: str | None = "LOCALOPD"
    opd_form: str = "pair"
    opd_unit: str = "m"
    idle_column: bool = False
    time_unit: str | None = "d"
    settling: int = 0
    flyback: int = 0
    compression: str = "none"
    table_first: bool = False


def random_style(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    return Style(
        rows=pick("frame", "scan"),
        order=tuple(rng.permutation(4)),
        named=pick(True, False),
        labelled=pick(True, False),
        counts=pick("float", "double", "uint16", "int16", "int32"),
        opd_column=pick("OPD", "LOCALOPD"),
        opd_form=pick("single", "pair", "second", "push-pull", "blocks"),
        opd_unit=pick(*METRES),
        idle_column=pick(True, False),
        time_unit=pick(*SECONDS, None),
        settling=pick(0, 0, 7, 30),
        flyback=pick(0, 0, 5, 40),
        compression=pick("none", "Z", "gz"),
        table_first=pick(True, False),
    )


@cache
def light(seed=0, **changes):
    """A small, bright observation in whole counts, so that every layout holds it exactly."""
    small = {"n_scans": 60, "n_calibration_scans": 20, "flux": 3.0, "stations": ("E0", "G0")}
    simulated = simulate_observation(replace(THETA_CEN, **small | changes), seed)
    rounded = {kind: np.rint(getattr(simulated.observation, kind)) for kind in TYPES}
    return simulated._replace(observation=replace(simulated.observation, **rounded))


def hdus(observation, kind, style=Style(), minutes=None, cards=None):
    """One file. ``minutes`` is its start after the on-source one's; a card of None is left out."""
    meta = observation.meta
    minutes = list(TYPES).index(kind) - 3 if minutes is None else minutes
    mjd = meta.mjd + minutes / 1440
    keywords = {
        "INSTRUME": "VINCI",
        "MJD-OBS": mjd,
        "ARCFILE": f"VINCI.{mjd:.6f}.fits",
        "RA": meta.ra_deg,
        "DEC": meta.dec_deg,
        "ESO OBS TARG NAME": meta.target,
        "ESO DPR CATG": meta.category,
        "ESO DPR TYPE": TYPES[kind] if style.labelled else "OBJECT",
        "ESO INS FILT NAME": observation.band,
        "ESO ISS CONF STATION1": meta.stations[0],
        "ESO ISS CONF STATION2": meta.stations[1],
    } | (cards or {})
    primary = fits.PrimaryHDU()
    for keyword, value in keywords.items():
        if value is not None:
            primary.header[f"HIERARCH {keyword}" if " " in keyword else keyword] = value
    names = [
        ("I1", "I2", "PA", "PB")[i] if style.named else f"DATA{k + 1}"
        for k, i in enumerate(style.order)
    ]
    regions = [
        fits.Column("REGION", "I", array=[1, 2, 3, 4]),
        fits.Column("REGNAME", "8A", array=names),
    ]
    tables = [
        fits.BinTableHDU.from_columns(regions, name="IMAGING_DETECTOR"),
        fits.BinTableHDU.from_columns(_columns(observation, kind, style, mjd), name="IMAGING_DATA"),
    ]
    return fits.HDUList([primary, *(tables[::-1] if style.table_first else tables)])


def encode(hdu_list, compression="none"):
    stream = io.BytesIO()
    hdu_list.writeto(stream)
    compress = {"none": bytes, "Z": ncompress.compress, "gz": lambda data: gzip.compress(data, 1)}
    return compress[compression](stream.getvalue())


def write(folder, observation, style=Style(), kinds=TYPES, minutes=None, cards=None):
    """Returns the paths by kind. The names say nothing of the content, not even its compression."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {}
    for kind in kinds:
        paths[kind] = folder / f"{(37 * len(list(folder.iterdir()))) % 101:03}.fits"
        content = hdus(observation, kind, style, minutes, cards)
        paths[kind].write_bytes(encode(content, style.compression))
    return paths


def _columns(observation, kind, style, mjd):
    counts = getattr(observation, kind)
    n_scans, triangular = len(counts), observation.backward is not None
    opd = observation.opd_ramps_um()[np.arange(n_scans) % (2 if triangular else 1)] * 1e-6
    flyback = 0 if triangular else style.flyback
    back = np.linspace(opd[:, -1], opd[:, 0], flyback + 2, axis=1)[:, 1:-1]
    opd = np.hstack([np.repeat(opd[:, :1], style.settling, axis=1), opd, back])
    counts = np.pad(counts, ((0, 0), (0, 0), (style.settling, flyback)), mode="symmetric")
    length, period = opd.shape[1], observation.meta.sample_period_s
    per_row = length if style.rows == "scan" else 1
    seconds = (
        np.arange(n_scans)[:, None] * (length * period + 0.15) + np.arange(length) * period
    ).ravel()[::per_row]

    def column(name, code, values, **extra):
        cells = np.reshape(values, (len(seconds), -1))
        array = cells if cells.shape[1] > 1 else cells[:, 0]
        return fits.Column(name, f"{cells.shape[1]}{code}", array=array, **extra)

    columns = [column("EXPTIME", "E", np.full(len(seconds), period), unit="s")]
    if unit := style.time_unit:
        times = seconds / SECONDS[unit] + (mjd if unit == "d" else 0)
        whole = SECONDS[unit] == 1e-6
        columns.append(
            column("TIME", "J" if whole else "D", np.rint(times) if whole else times, unit=unit)
        )
    if style.opd_column:
        rest = np.full_like(opd, 2e-3)
        paths = {"single": [opd], "second": [rest, opd], "push-pull": [opd / 2, -opd / 2]}
        stacked = np.stack(paths.get(style.opd_form, [opd, rest]), axis=-1)
        if style.opd_form == "blocks" and per_row > 1:
            stacked = stacked.transpose(0, 2, 1)
        scaled = stacked / METRES[style.opd_unit]
        columns.append(column(style.opd_column, "D", scaled, unit=style.opd_unit))
        if style.idle_column:
            other = "OPD" if style.opd_column == "LOCALOPD" else "LOCALOPD"
            columns.append(column(other, "D", np.full((len(seconds), 2), [1.5, 20]), unit="m"))
    for rank, signal in enumerate(style.order, 1):
        values = counts[:, signal]
        if style.counts == "uint16":
            columns.append(column(f"DATA{rank}", "I", (values + 500).astype("u2"), bzero=32768))
        else:
            code = {"float": "E", "double": "D", "int16": "I", "int32": "J"}[style.counts]
            columns.append(column(f"DATA{rank}", code, values))
    return columns
