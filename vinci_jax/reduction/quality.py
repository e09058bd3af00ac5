"""Quality control of a reduced batch."""

import math

import numpy as np

from vinci_jax.config import Config
from vinci_jax.config.reduction import QualitySettings
from vinci_jax.reduction.records import Measurements
from vinci_jax.reduction.twin import Plan
from vinci_jax.schema.columns import KAPPA_ELEMENTS, Row

_PAPER_SCANS = 500
_NOTABLE_SHARE = 0.01
_LARGEST_CORRECTION = 0.25
"""For the detector, since it is of the first order."""
_LONGEST_PACKET = 0.19
"""Over the scan's length: the wings of a longer packet are not recorded."""


def reason_for_no_mu2(row: Row, plan: Plan, config: Config) -> str | None:
    """The first check, from the detector onwards, that leaves μ² without meaning."""
    limits = config.quality
    for element in KAPPA_ELEMENTS:
        value, error = row.get(f"kappa_{element}"), row.get(f"kappa_{element}_err")
        if value is None or error is None or value <= limits.min_kappa_snr * error:
            return "bad_kappa"
    if row["n_scans"] - row["n_bad_samples"] < limits.min_scans:
        return "too_few_scans"
    if row["flux_mismatch"] is None or row["flux_mismatch"] > limits.max_flux_mismatch:
        return "wrong_flux"
    is_optimal = row["estimator"] == "optimal"
    peaks_are_real = row["peak_snr"] is not None and row["peak_snr"] >= limits.detection_snr
    if row["peak_snr"] is not None and not (peaks_are_real or is_optimal):
        return "no_fringes"
    if peaks_are_real:
        offset = row["peak_per_cm"] / plan.unit_peak.wavenumber_per_cm - 1
        if abs(offset) > limits.max_frequency_offset:
            return "wrong_frequency"
    if row["n_used"] < limits.min_scans or row["mu2"] is None:
        return "too_few_scans"
    if is_optimal and not row["mu2"] > config.optimal.detection_sigma * (row["mu2_err"] or 0):
        return "no_fringes"
    return None


def quality_flags(
    row: Row, scans: Measurements, kept: np.ndarray, plan: Plan, config: Config
) -> list[str]:
    """The doubts that hang over a μ² that is given."""
    limits, n_used = config.quality, row["n_used"]
    colour_limit = max(
        limits.max_noise_colour, limits.colour_sigma * (row["noise_colour_err"] or 0)
    )
    selects_by_shape = row["estimator"] == "paper" or config.optimal.shape_cuts
    own = config.optimal if row["estimator"] == "optimal" else limits
    checks = {
        "few_scans": n_used < limits.few_scans,
        "faint_fringes": (row["peak_snr"] or 0)
        < (limits if selects_by_shape else config.optimal).faint_snr,
        "deep_fades": row["flux_variation"] > own.max_flux_variation,
        "bad_samples": row["n_bad_samples"] > 0,
        "many_bad_samples": row["n_bad_samples"] > limits.max_bad_share * row["n_scans"],
        "coloured_noise": (row["noise_colour"] or 0) > colour_limit,
        "poor_kappa": row["kappa_mu2_err"] > limits.max_kappa_error,
        "flux_mismatch": row["flux_mismatch"] > limits.flux_mismatch,
        "frequency_offset": _is_off_frequency(row, scans.peak_position[kept], plan, config),
        "flux_dependent": _depends_on_flux(row, scans, kept, limits),
        "power_outside_limits": _matters(row["mu2_extended"] - row["mu2"], row, limits),
        "steep_background": _matters(_uncorrected(row, scans, kept), row, limits),
        "skewed": abs(row["skewness"] or 0) > limits.skewness_sigma * math.sqrt(6 / n_used),
        "kurtosis": abs(row["kurtosis"] or 0)
        > limits.max_kurtosis * math.sqrt(_PAPER_SCANS / n_used),
        "null_possible": row["mu2"] < plan.null_v2,
    }
    bias = abs(row.get("detector_bias") or 0)
    if row["estimator"] == "paper":
        # A drift that is seen but cannot be followed to the on-source file is as much a doubt.
        doubt = math.hypot(bias, row.get("detector_err") or 0)
        least = max(_NOTABLE_SHARE, 1.5 * row["mu2_err"] / abs(row["mu2"] or 1))
        checks["detector_bias"] = doubt > least
        checks["window_loss"] = checks["null_possible"] or _loses_energy(row, scans, kept)
        # Half the error, since that of κ comes on top.
        least = max(limits.extended_fraction / 4 * row["mu2"], row["mu2_err"] / 2)
        checks["power_outside_limits"] |= (row["band_loss"] or 0) * row["mu2"] > least
    else:  # It keeps scans of very different noise, on purpose.
        del checks["skewed"], checks["kurtosis"]
        checks["detector_corrected"] = bias > _NOTABLE_SHARE
        checks["detector_bias"] = bias > _LARGEST_CORRECTION
    if row["noise_err"] is not None:
        checks |= _after_corrections(row, checks, config)
    return [code for code, raised in checks.items() if raised]


def _after_corrections(row: Row, checks: dict[str, bool], config: Config) -> dict[str, bool]:
    """What the optimal estimator has corrected is recorded. Only what it could not is a doubt."""
    scan_fringes = row["n_samples"] * row["opd_step_um"] / row["wavelength_um"]
    return {
        "noise_corrected": checks["coloured_noise"],
        "fades_corrected": row["flux_variation"] > config.quality.max_flux_variation,
        "lost_corrected": (row["lost_share"] or 0) > _NOTABLE_SHARE,
        "side_bands_corrected": (row["side_share"] or 0) * row["mu2"]
        > max(_NOTABLE_SHARE * row["mu2"], 2 * row["mu2_err"]),
        "coloured_noise": row["noise_misfit"] > config.quality.colour_sigma
        and row["noise_misfit"] * row["noise_err"] > _NOTABLE_SHARE * row["mu2"],
        "power_outside_limits": row["packet_fringes"] > _LONGEST_PACKET * scan_fringes,
    }


def _loses_energy(row: Row, scans: Measurements, kept: np.ndarray) -> bool:
    """Whether the packets' wings differ from the reference's by more than μ²'s error can bear."""
    if row["window_loss"] is None:
        return False
    weight, wings = scans.weight[kept] / scans.weight[kept].sum(), scans.mu2_wings[kept]
    error = np.sqrt(weight**2 @ (wings - weight @ wings) ** 2)
    return bool(abs(row["window_loss"] * row["mu2"]) > max(row["mu2_err"], 2 * error))


def _is_off_frequency(row: Row, positions: np.ndarray, plan: Plan, config: Config) -> bool:
    """Near a null the star's own colour moves the peak, so nothing can be said there."""
    limits = config.quality
    if row["mu2"] < 2 * plan.null_v2:
        return False
    error = positions.std() / len(positions) ** 0.5
    return bool(
        abs(positions.mean() - 1) > max(limits.frequency_offset, limits.trend_sigma * error)
    )


def _depends_on_flux(
    row: Row, scans: Measurements, kept: np.ndarray, limits: QualitySettings
) -> bool:
    """The paper's plot of μ² against photometry, as a test on the two halves of the batch."""
    ranked = np.flatnonzero(kept)[np.argsort((scans.p_a * scans.p_b)[kept])]
    means, variance = [], 0.0
    for half in (ranked[: len(ranked) // 2], ranked[len(ranked) // 2 :]):
        weight, mu2 = scans.weight[half] / scans.weight[half].sum(), scans.mu2_white[half]
        means.append(weight @ mu2)
        variance += weight**2 @ (mu2 - means[-1]) ** 2
    least = max(limits.flux_dependence * abs(row["mu2"]), limits.trend_sigma * variance**0.5)
    return bool(abs(means[1] - means[0]) > least)


def _matters(change: float, row: Row, limits: QualitySettings) -> bool:
    least = max(limits.extended_sigma * row["mu2_err"], limits.extended_fraction * abs(row["mu2"]))
    return bool(abs(change) > least)


def _uncorrected(row: Row, scans: Measurements, kept: np.ndarray) -> float:
    """The part of the sloping background that its bound left in μ²."""
    return float(np.average(scans.residual[kept], weights=scans.weight[kept])) - row["mu2_residual"]
