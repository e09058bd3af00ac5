"""What T² may depend on, and its value in each row."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import median

import erfa
import numpy as np

from vinci_jax.base.rows import Row, number, positive
from vinci_jax.calibration.wavelength import shown_wavelengths
from vinci_jax.config import Config
from vinci_jax.instrument.geometry import LATITUDE_DEG, LONGITUDE_DEG

POINTING = "pointing"
LABELS = {
    "flux_a": "log10 of beam A's flux",
    "flux_b": "log10 of beam B's flux",
    "flux_ratio": "log10 of flux A over flux B",
    "piston_rms": "piston",
    "delay_m": "delay (m)",
    "packet_offset_um": "the packets' offset in the scan (µm)",
    "wavelength_um": "wavelength (µm)",
    "elevation": "elevation (deg)",
    POINTING: "azimuth (deg)",
}


def quantities_of(rows: Sequence[Row], config: Config) -> dict[str, np.ndarray]:
    """A row of values for each of the rows, NaN if unknown. Pointing is azimuth and elevation."""

    def column(name: str) -> np.ndarray:
        return np.array([number(row, name) for row in rows], float)

    flux_a, flux_b = (
        np.log10(np.where(x > 0, x, np.nan)) for x in map(column, ("flux_a", "flux_b"))
    )
    azimuth, elevation = horizontal_deg(column("ra_deg"), column("dec_deg"), column("mjd"))
    values = {
        "flux_a": flux_a,
        "flux_b": flux_b,
        "flux_ratio": flux_a - flux_b,
        "piston_rms": column("piston_rms"),
        "delay_m": column("delay_m"),
        "packet_offset_um": column("packet_offset_um"),
        "wavelength_um": _wavelengths_um(rows, config),
        "elevation": elevation,
    }
    pointing = np.column_stack([azimuth, elevation])
    return {name: each[:, None] for name, each in values.items()} | {POINTING: pointing}


def horizontal_deg(ra_deg: np.ndarray, dec_deg: np.ndarray, mjd: np.ndarray) -> np.ndarray:
    """Azimuth and elevation, without precession. A star that would not be up has neither."""
    with np.errstate(invalid="ignore"):
        hour_angle = erfa.era00(erfa.DJM0, mjd) + np.radians(LONGITUDE_DEG - ra_deg)
        place = np.degrees(erfa.hd2ae(hour_angle, np.radians(dec_deg), np.radians(LATITUDE_DEG)))
    return np.where(place[1] > 0, place, np.nan)


def _wavelengths_um(rows: Sequence[Row], config: Config) -> np.ndarray:
    """Less the reddening by the star's own disk, for which a target's rough V² will do."""
    t2 = defaultdict(list)
    for row in rows:
        if row["v2_model"] is not None and row["t2"]:
            t2[row["night"]].append(row["t2"])
    values = np.full(len(rows), np.nan)
    for at, row in enumerate(rows):
        if positive(row, "wavelength_um") and (night := t2.get(row["night"])):
            v2 = row["v2_model"] or row["mu2"] / median(night)
            as_calibrator = row | Row(v2_model=v2, t2=night[0], status=None)
            for shown in shown_wavelengths([as_calibrator], config).values():
                values[at] = shown[0]
    return values
