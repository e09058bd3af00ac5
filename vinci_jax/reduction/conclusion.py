"""An observation's columns: those that describe it, and those that follow from the selection."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from vinci_jax.config import Config
from vinci_jax.instrument.geometry import night_of, projected_uvw_m
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.quality import quality_flags, reason_for_no_mu2
from vinci_jax.reduction.records import (
    NOISE_BANDS,
    Corrections,
    Dark,
    Estimate,
    Measured,
    Measurements,
)
from vinci_jax.reduction.reference.power import full_width
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.twin import Plan
from vinci_jax.schema.columns import KAPPA_ELEMENTS, Row, rejection_column
from vinci_jax.schema.status import COMPUTING, READING, Rejection, join_status, split_status

_NUMPY = (np.generic, np.ndarray)

_PERCENTILES = np.array([0.5, 2.5, 16, 84, 97.5, 99.5])
_COUNT_COLUMNS = {int(reason): rejection_column(reason) for reason in Rejection}
_FADE_ERROR = 0.004
"""Relative error of the correction for fades, over the flux's relative variance in a packet."""
_LOSS_OVER_WIDENING = 0.2
"""Share of μ² that vibration takes past the limits, over the peak's relative widening."""
_BEYOND_OVER_WINGS = 0.7
"""Energy past the window over that in its outer third: 2 for wings of 1/x², 0.4 for a chirp."""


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


@np.errstate(all="ignore")
def conclude(
    description: Row,
    scans: Measurements,
    scan_mjd: Float[np.ndarray, " scan"] | None,
    estimate: Estimate,
    plan: Plan,
    config: Config,
) -> Reduction:
    """Complete a row. Where a check shows that μ² would mean nothing, it is masked."""
    kept = estimate.rejection == 0
    weight = scans.weight[kept]
    variation = scans.flux_variation[kept] @ weight / weight.sum()
    if description["noise_err"] is not None:
        description = description | plain(
            {"fade_err": _FADE_ERROR * variation**2 * abs(estimate.mu2)}
        )
    if description["estimator"] == "optimal":
        estimate = _with_other_errors(estimate, description)
    values = _errors(estimate) | _extended(estimate, plan.grid)
    if description["estimator"] == "paper":
        values |= _packet_shape(scans, kept, plan)
        widening = values["peak_fwhm_per_cm"] / plan.unit_fwhm_per_cm - 1
        values["band_loss"] = _LOSS_OVER_WIDENING * widening
    values_of_batch: Row = {
        "flux_variation": variation,
        "skewness": estimate.skewness,
        "kurtosis": estimate.kurtosis,
    }
    values_of_batch |= _counts(scans, estimate.rejection) | _peaks(scans, kept, plan)
    values_of_batch |= _geometry(description, scan_mjd, np.where(kept, scans.weight, 0))
    row: Row = {"window_loss": None, "band_loss": None, "fade_err": None}
    row |= description | plain(values | values_of_batch)
    flags = [code for code in split_status(description["status"]) if code in READING | COMPUTING]
    if row["estimator"] == "optimal" and row.get("detector_err") is not None:
        flags = [code for code in flags if code != "dark_drift"]
    if reason := reason_for_no_mu2(row, plan, config):
        row |= dict.fromkeys(values)
        flags.append(reason)
    else:
        flags += quality_flags(row, scans, kept, plan, config)
    row["status"] = join_status(flags)
    columns = {
        "scan": np.arange(len(kept), dtype=np.int32),
        "mjd": np.full(len(kept), np.nan) if scan_mjd is None else scan_mjd,
        "mu2": scans.mu2_white - np.nan_to_num(estimate.residual),
        "rejection": estimate.rejection,
    }
    columns |= scans._asdict()
    del columns["cut"]
    return Reduction(row, estimate.draws, columns)


def shared_error(row: Row, mu2: float) -> float:
    """What the optimal estimator adds to its bootstrap: the errors that all scans share."""
    if row["estimator"] != "optimal":
        return 0.0
    others = (each or 0 for each in (row["noise_err"], row["lost_err"], row.get("fade_err")))
    relative = math.hypot(row["kappa_mu2_err"] or 0, row.get("detector_err") or 0)
    return math.hypot(relative * mu2, *others)


def _with_other_errors(estimate: Estimate, row: Row) -> Estimate:
    """Spread the draws about μ² until their variance includes what all scans share."""
    departures = estimate.draws.astype(np.float64) - estimate.mu2
    known = departures[np.isfinite(departures)]
    ratio = shared_error(row, estimate.mu2) ** 2 * len(known) / (known @ known)
    return estimate._replace(draws=estimate.mu2 + departures * np.sqrt(1 + np.nan_to_num(ratio)))


def _errors(estimate: Estimate) -> Row:
    mu2 = float(estimate.mu2)
    draws = np.sort(estimate.draws).astype(np.float64)
    if not np.isfinite(draws[0] + draws[-1]):
        draws = draws[np.isfinite(draws)] if np.isfinite(draws).any() else np.array([np.nan])
    ranks = _PERCENTILES / 100 * (len(draws) - 1)
    below = ranks.astype(int)
    low, high = draws[below], draws[np.minimum(below + 1, len(draws) - 1)]
    p0_5, p2_5, p16, p84, p97_5, p99_5 = (low + (high - low) * (ranks - below)).tolist()
    variance = np.mean((draws - mu2) ** 2)
    return {
        "mu2": mu2,
        "mu2_err": np.sqrt(variance),
        "mu2_err_minus": mu2 - p16,
        "mu2_err_plus": p84 - mu2,
        "mu2_p0_5": p0_5,
        "mu2_p2_5": p2_5,
        "mu2_p97_5": p97_5,
        "mu2_p99_5": p99_5,
        "mu2_variance": variance,
        "mu2_bias": draws.mean() - mu2,
        "mu2_residual": estimate.residual,
    }


def _extended(estimate: Estimate, grid: Grid) -> Row:
    """Widen the limits to wherever the co-added peak comes down to the background."""
    density = estimate.coadded / grid.cell_per_cm
    top = int(np.where(grid.inside > 0, density, -np.inf).argmax())
    at_background = np.flatnonzero(~(density > 0))
    first = at_background[at_background < top].max(initial=-1) + 1
    last = at_background[at_background > top].min(initial=len(density)) - 1
    share = grid.inside.copy()
    share[first : last + 1] = 1
    wavenumber = grid.wavenumber_per_cm
    return {
        "mu2_extended": estimate.mu2 + estimate.coadded @ share - estimate.spectrum @ grid.inside,
        "extended_lower_per_cm": min(wavenumber[first], grid.limits_per_cm[0]),
        "extended_upper_per_cm": max(wavenumber[last], grid.limits_per_cm[1]),
        "peak_fwhm_per_cm": full_width(density[None], np.array([top]), wavenumber)[0],
    }


def _packet_shape(scans: Measurements, kept: np.ndarray, plan: Plan) -> Row:
    """The mean wavelength, and what the window misses beyond what it does of the reference."""
    weight = scans.weight[kept].astype(np.float64)
    total, wings, shift = (
        weight @ x[kept] for x in (scans.mu2_white, scans.mu2_wings, scans.mu2_shift)
    )
    return {
        "wavelength_um": 1e4 / plan.grid.centre_per_cm / (1 + shift / total),
        "window_loss": _BEYOND_OVER_WINGS * (wings / total - plan.unit_wings),
    }


def _counts(scans: Measurements, rejection: np.ndarray) -> Row:
    first_reason = np.bincount(rejection & -rejection, minlength=max(_COUNT_COLUMNS) + 1)
    counts = {name: first_reason[bit] for bit, name in _COUNT_COLUMNS.items()}
    fallen_back = np.count_nonzero(scans.mean_normalised & (rejection == 0))
    return (counts) | {"n_used": first_reason[0], "n_mean_normalised": fallen_back}


def _peaks(scans: Measurements, kept: np.ndarray, plan: Plan) -> Row:
    """Medians over the kept scans; if few are kept, over all lit ones, to show absent fringes."""
    lit = scans.valid & (scans.weight > 0) & ~np.isnan(scans.peak_snr)
    if not lit.any():
        return {
            "peak_per_cm": None,
            "peak_snr": None,
            "packet_width": None,
            "packet_offset_um": None,
        }
    # A noise-free scan has no background, or a rounding error of either sign.
    snr = np.minimum(np.abs(scans.peak_snr), 1e9)
    among = kept if kept.sum() >= lit.sum() / 4 else lit
    return {
        "peak_per_cm": _median(scans.peak_position[among]) * plan.unit_peak.wavenumber_per_cm,
        "peak_snr": _median(snr[among]),
        "packet_width": _median(scans.packet_width[among]),
        "packet_offset_um": _median(scans.position_um[among]),
    }


def _median(values: np.ndarray) -> float:
    return float(np.median(values.astype(np.float64)))


def _geometry(row: Row, scan_mjd: np.ndarray | None, weight: np.ndarray) -> Row:
    if scan_mjd is None and row["mjd_start"] is None:
        return {"u_m": None, "v_m": None, "delay_m": None}
    times = np.full(len(weight), row["mjd_start"]) if scan_mjd is None else scan_mjd
    share = weight.astype(np.float64) if weight.any() else np.ones(len(weight))
    share /= share.sum()
    result: Row = {
        "mjd": times[0] + share @ (times - times[0]),
        "u_m": None,
        "v_m": None,
        "delay_m": None,
    }
    baseline_enu_m = (row["east_m"], row["north_m"], row["up_m"])
    if None in (*baseline_enu_m, row["ra_deg"], row["dec_deg"]):
        return result
    u, v, w = projected_uvw_m(baseline_enu_m, row["ra_deg"], row["dec_deg"], times)
    return result | {
        "u_m": share @ u,
        "v_m": share @ v,
        "delay_m": share @ w,
        "baseline_m": share @ np.hypot(u, v),
    }
