"""The columns that do not depend on the selection of scans."""

import math
from collections.abc import Mapping

import numpy as np

from vinci_jax.base.columns import KAPPA_ELEMENTS
from vinci_jax.base.rows import Row
from vinci_jax.base.status import join_status
from vinci_jax.config import Config
from vinci_jax.instrument.geometry import night_of
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.records import NOISE_BANDS, Corrections, Dark, Measured

_NUMPY = (np.generic, np.ndarray)


def describe(observation: Observation, plan: Plan, measured: Measured, config: Config) -> Row:
    """Where and how the observation was made, and what its calibration batches gave."""
    meta, kappa = observation.meta, measured.kappa
    times = observation.scan_mjd
    mjd = meta.mjd if meta.mjd is not None or times is None else float(times[0])
    row = {
        "file": meta.file,
        "night": None if mjd is None else night_of(mjd),
        "target": meta.target,
        "mjd": mjd,
        "baseline_m": meta.projected_baseline_m,
        "status": join_status(meta.flags),
        "category": meta.category,
        "ra_deg": meta.ra_deg,
        "dec_deg": meta.dec_deg,
        "mjd_start": mjd,
        "duration_s": None if times is None else np.ptp(times) * 86400,
        **setup_cells(observation),
        "band": observation.band,
        "passband": nominal_passband(observation.band, config.passband).description,
        "opd_step_um": observation.opd_step_um,
        "n_samples": observation.on.shape[2],
        "n_scans": len(observation.on),
        "lower_per_cm": plan.grid.limits_per_cm[0],
        "upper_per_cm": plan.grid.limits_per_cm[1],
        "kappa_mu2_err": kappa.mu2_relative_err,
        "readout_noise": measured.dark.readout_noise.mean(),
        "flux_a": measured.flux[2],
        "flux_b": measured.flux[3],
        "flux_mismatch": _flux_mismatch(measured),
        "simulated": meta.simulated,
    }
    row |= zip(("station_1", "station_2"), meta.stations or (None, None), strict=True)
    row |= zip(("east_m", "north_m", "up_m"), meta.baseline_enu_m or [None] * 3, strict=True)
    for name, value, error in zip(KAPPA_ELEMENTS, kappa.value.flat, kappa.error.flat, strict=True):
        row |= {f"kappa_{name}": value, f"kappa_{name}_err": error}
    row |= (
        measured.corrections._asdict()
        if measured.corrections
        else dict.fromkeys(Corrections._fields)
    )
    return plain(row | _noise_colour(measured.dark, observation.on.shape[2]))


def setup_cells(observation: Observation) -> Row:
    """Band, stations, mode, sampling and frame rate: what the transfer function depends on."""
    meta, band = observation.meta, observation.band
    stations = "-".join(sorted(meta.stations or ()))
    step = f"{observation.opd_step_um:.2g}um"
    frame = f"{meta.sample_period_s * 1e3:.2g}ms" if meta.sample_period_s else ""

    def name(*parts: str | None) -> str:
        return " ".join(filter(None, parts))

    return Row(
        setup=name(band, stations, meta.mode, step, frame),
        setup_any_rate=name(band, stations, meta.mode, step),
        setup_any_stations=name(band, meta.mode, step, frame),
    )


def plain(row: Mapping[str, object]) -> Row:
    """Python values in place of NumPy ones, and ``None`` for NaN, infinity and empty text."""
    cells = {}
    for name, value in row.items():
        if isinstance(value, _NUMPY):
            value = value.item()
        missing = not math.isfinite(value) if type(value) is float else value == ""
        cells[name] = None if missing else value
    return cells


def _flux_mismatch(measured: Measured) -> float:
    outputs, beams = measured.flux[:2], measured.flux[2:]
    return float(np.abs(measured.kappa.value @ beams / outputs - 1).max())


def _noise_colour(dark: Dark, n_samples: int) -> Row:
    # The first band lies under every wavelet, so slow drifts there do no harm.
    bands = dark.spectrum[:, 1:]
    averaged = (dark.n_scans - 1) * (n_samples // 2 // NOISE_BANDS)
    return {
        "noise_colour": np.abs(bands / bands.mean(axis=1, keepdims=True) - 1).max(),
        "noise_colour_err": 1 / np.sqrt(np.float64(averaged)),
    }
