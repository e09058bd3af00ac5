"""The detector's bend and the background's drift, from an observation's own files.

The unknowns are the rise of each dark level from the off-source file to each of the three others,
the bend b of counts = light − b · light², and crosstalk. They act linearly on a few sums. An
observation cannot measure them all, so they are averaged over a family of priors, by the evidence
for each. ``docs/method/optimal.md`` has the method.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.reduction.records import Measured, Measurements
from vinci_jax.reduction.weights import PARTNER

_LIT = ([2], [3], [2, 3])
"""The photometric signals with light in the beam A, beam B and on-source files."""
_ON, _BEND, _CROSSTALK, _UNKNOWNS = slice(8, 12), 12, [13, 14], 15
_LEAST_SCANS = 20
_SPIKE_SIGMA = 8
_DEEPEST_FADE = 0.25
"""Of a beam's mean flux. In a deeper one the correction's first order no longer holds."""
_MODEL_ERROR = 0.1
"""Of the correction, for its higher orders and for pixels that do not bend alike."""
_FLUX_SLOPE_ERROR = 0.02
"""How much μ² may follow a beam's flux for other reasons, as a drift over that flux."""

# Sizes are in units of the readout noise, which is free of the gain. Each has its probability.
_BENDS = ((0.0, 0.8), (1.5e-4, 0.2))
_CROSSTALKS = ((0.0, 0.8), (0.02, 0.2))
_DRIFTS = (0.06, 0.25, 1.0)
_DRIFT_PROBABILITY = 0.1
_TIMES = np.array([0.25, 0.5, 1.0])
_COURSES = (
    (np.outer(_TIMES, _TIMES) + 0.3 * np.minimum.outer(_TIMES, _TIMES), 0.7),
    (0.5 * np.eye(3), 0.3),
)
"""The covariance between the files of a rough trend, and of unrelated levels."""


class Detector(NamedTuple):
    """``docs/reference/outputs.md`` describes these columns."""

    detector_bias: float
    detector_err: float
    bend_per_adu: float


class _Sums(NamedTuple):
    """Sums that are 0 but for their noise, if the detector is linear and steady."""

    value: Float[np.ndarray, " sum"]
    design: Float[np.ndarray, "sum unknown"]
    covariance: Float[np.ndarray, "sum sum"]


def measure_detector(measured: Measured, estimator: str) -> tuple[Detector, Measurements]:
    """The bias of μ², and the scans: the optimal estimator's have it taken out."""
    scans, unknown = measured.scans, Detector(np.nan, np.nan, np.nan)
    used = scans.valid & (scans.weight > 0) & np.isfinite(scans.mu2_white * scans.weight)
    if measured.moments is None or used.sum() < _LEAST_SCANS:
        return unknown, scans
    # The sums mix several powers of the counts, and can only be solved for in a unit near the flux.
    unit = float(np.abs(measured.flux).mean())
    powers, dark = np.reshape([unit, unit**2], (2, 1, 1, 1)), measured.dark
    dark = dark._replace(level_err=dark.level_err / unit, readout_noise=dark.readout_noise / unit)
    files = [
        _sound(np.concatenate(blocks, axis=1) / powers, measured.kappa.value)
        for blocks in measured.moments
    ]
    measured = measured._replace(dark=dark, flux=measured.flux / unit)
    share = scans.weight[used] / scans.weight[used].sum(dtype=np.float64)
    beams = np.stack([scans.p_a, scans.p_b], axis=1, dtype=np.float64) / unit
    beams = np.fmax(beams, _DEEPEST_FADE * measured.flux[2:])
    try:
        gradient = _gradient(files, beams, measured.kappa.value)
        sums = [_file_sums(x, at) for at, x in enumerate(files) if x.shape[1] >= _LEAST_SCANS]
        if estimator == "optimal":
            sums.append(_flux_sums(scans.mu2_white[used], share, beams[used], gradient[used]))
        if not sums:
            return unknown, scans
        towards = share @ gradient[used]
        state, error = _posterior(sums, measured, towards)
    except np.linalg.LinAlgError:
        return unknown, scans
    # The sums give the curvature of the inverse law at the outputs' level, which is a little more.
    state[_BEND] /= 1 + 6 * np.clip(state[_BEND] * measured.flux[:2].mean(), -0.1, 0.1)
    if not np.isfinite(bias := towards @ state):
        return unknown, scans
    if estimator == "optimal":
        factor = (1 + np.clip(gradient @ state, -0.5, 0.5)).astype(scans.mu2_white.dtype)
        scans = scans._replace(mu2_white=scans.mu2_white / factor)
    return Detector(bias, np.hypot(error, _MODEL_ERROR * bias), state[_BEND] / unit), scans


def _sound(moments: np.ndarray, kappa: np.ndarray) -> Float[np.ndarray, "power scan taper signal"]:
    """The complete scans whose outputs follow their photometry. A spike would pass for a bend."""
    moments = moments.transpose(0, 1, 3, 2).astype(np.float64, order="C")
    excess = moments[0].reshape(-1, 4) @ np.vstack([np.eye(2), -kappa.T])
    size = np.sqrt((excess**2).reshape(-1, 8).sum(axis=1))
    usual = np.sort(size)[np.isfinite(size).sum() // 2]
    return moments[:, size <= _SPIKE_SIGMA * usual]


def _file_sums(moments: np.ndarray, place: int) -> _Sums:
    """The intercept and curvature of the other signals against the lit photometry.

    Each taper is weighted by its partner's values, so that the photometry's noise biases nothing.
    """
    lit, n_scans = _LIT[place], moments.shape[1]
    others = [each for each in range(4) if each not in lit]
    (means, squares), partner = moments.reshape(2, -1, 4), moments[:, :, PARTNER].reshape(2, -1, 4)
    basis = np.ones((len(means), 2))
    basis[:, 1] = partner[1, :, 0] + partner[1, :, 1]
    beams, instrument = means[:, lit], partner[0][:, lit]
    leverage = instrument @ np.linalg.inv(beams.T @ instrument)
    weights = basis - leverage @ (beams.T @ basis)
    # Each row takes one of the other signals, less its share of the photometry.
    mix = np.eye(4)[others]
    mix[:, lit] = -(means.T @ leverage)[others]
    residual = means @ mix.T
    value = residual.T @ weights
    design = np.zeros((len(others), 2, _UNKNOWNS))
    design[..., 4 * place : 4 * place + 4] = mix[:, None] * (basis[:, 0] @ weights)[:, None]
    design[..., _BEND] = -mix @ (squares.T @ weights)

    # The noise is pooled, since the few bright scans that show a curvature cannot measure theirs.
    noise = residual - weights @ np.linalg.solve(weights.T @ weights, value.T)
    by_scan = np.ones(4) @ noise.reshape(n_scans, 4, -1)
    variance = by_scan.T @ by_scan / (4 * (n_scans - 10))
    brightness = np.maximum(means[:, :1] / means[:, 0].mean(), 1)
    signal, weight = np.divmod(np.arange(value.size), 2)
    if len(lit) == 1:
        # Without crosstalk the unlit signal's slope is a drift too, and the most precise measure.
        weights, weight[-1] = np.hstack([weights, leverage]), 2
        value[-1, -1], design[-1, -1] = -mix[-1, lit[0]], 0
        design[-1, -1, [_CROSSTALK[place], 4 * place + others[-1]]] = 1, leverage.sum()
    overlap = weights.T @ (brightness * weights)
    covariance = variance[signal][:, signal] * overlap[weight][:, weight]
    return _Sums(value.ravel(), design.reshape(-1, _UNKNOWNS), covariance)


def _flux_sums(
    mu2: np.ndarray, share: np.ndarray, beams: np.ndarray, gradient: np.ndarray
) -> _Sums:
    """The slopes of μ² against 1 / PA and 1 / PB: nothing else shows light from the fibres."""
    weights = share[:, None] * (1 / beams - share @ (1 / beams))
    by_scan = weights * (mu2 / (share @ mu2) - 1)[:, None]
    floor = weights.T @ (1 / beams) * _FLUX_SLOPE_ERROR * (share @ beams)
    return _Sums(by_scan.sum(axis=0), weights.T @ gradient, by_scan.T @ by_scan + floor @ floor.T)


def _gradient(
    files: list[np.ndarray], beams: Float[np.ndarray, "scan beam"], kappa: np.ndarray
) -> Float[np.ndarray, "scan unknown"]:
    """Of each scan's ln μ²: through the fringes' gain, through the photometry, and through κ."""
    gradient = np.zeros((len(beams), _UNKNOWNS))
    gradient[:, _ON][:, 2:] = -1 / beams
    gradient[:, _BEND] = beams @ (1 - 2 * kappa.sum(axis=0))
    mix = np.hstack([np.eye(2), -kappa])
    for beam, moments in enumerate(files[:2]):
        means, squares = (moments[:, :, ::2] + moments[:, :, 1::2]) / 2
        other_half = means[:, ::-1, 2 + beam]
        leverage = (other_half / (other_half * means[..., 2 + beam]).sum()).ravel()
        by_signal = -0.5 / kappa[:, beam] @ mix
        gradient[:, 4 * beam : 4 * beam + 4] += by_signal * leverage.sum()
        gradient[:, _BEND] -= leverage @ squares.reshape(-1, 4) @ by_signal
    return gradient


def _posterior(
    sums: list[_Sums], measured: Measured, towards: Float[np.ndarray, " unknown"]
) -> tuple[Float[np.ndarray, " unknown"], float]:
    """The mean of the unknowns, and the standard deviation of ``towards`` times them."""
    values, designs, covariances = zip(*sums, strict=True)
    design = np.concatenate(designs)
    # The dark's own error is common to the three files, and κ's error already counts it.
    from_dark = design[:, :_BEND].reshape(-1, 3, 4).sum(axis=1) * measured.dark.level_err
    covariance, start = from_dark @ from_dark.T, 0
    for each in covariances:
        covariance[start : start + len(each), start : start + len(each)] += each
        start += len(each)
    weighted = np.linalg.solve(covariance, design).T
    information, pull = weighted @ design, weighted @ np.concatenate(values)

    priors, log_probability = _priors(measured)
    system = np.eye(_UNKNOWNS) + priors @ information
    solved = np.linalg.solve(system, priors @ np.column_stack([pull, towards]))
    means, variances = solved[..., 0], solved[..., 1] @ towards
    evidence = log_probability + (means @ pull - np.linalg.slogdet(system)[1]) / 2
    probability = np.exp(evidence - evidence.max())
    probability /= probability.sum()
    mean = probability @ means
    return mean, np.sqrt(probability @ (variances + ((means - mean) @ towards) ** 2))


def _priors(measured: Measured) -> tuple[Float[np.ndarray, "prior unknown unknown"], np.ndarray]:
    """The electronics move the four levels together. Light moves the outputs by κ times PA, PB."""
    noise = max(measured.dark.readout_noise.mean(), 1e-3 * measured.flux.mean())
    through = np.vstack([measured.kappa.value, np.eye(2)])
    through *= measured.flux[2:] / measured.flux[2:].mean()
    electronic, light = 0.9 + 0.1 * np.eye(4), through @ (0.9 + 0.1 * np.eye(2)) @ through.T
    kinds = np.stack([electronic, light + 0.1 * electronic])
    kind, courses, bends, crosstalk, log_probability = _family()
    priors = np.zeros((len(kind), _UNKNOWNS, _UNKNOWNS))
    drifts = courses[:, :, None, :, None] * kinds[kind, None, :, None, :]
    priors[:, :_BEND, :_BEND] = drifts.reshape(-1, _BEND, _BEND) * noise**2
    priors[:, _BEND, _BEND] = (bends / noise) ** 2
    priors[:, _CROSSTALK, _CROSSTALK] = crosstalk[:, None] ** 2
    return priors, log_probability


@cache
def _family() -> tuple[np.ndarray, ...]:
    """For each prior: its kind of drift, course, bend, crosstalk and log probability."""
    drifts = [(0, np.zeros((3, 3)), 1 - _DRIFT_PROBABILITY)]
    drifts += [
        (kind, size**2 * course, _DRIFT_PROBABILITY * likely / (2 * len(_DRIFTS)))
        for kind in range(2)
        for size in _DRIFTS
        for course, likely in _COURSES
    ]
    rows = [
        (*drift, bend, crosstalk, np.log(p * q * r))
        for (*drift, p), (bend, q), (crosstalk, r) in product(drifts, _BENDS, _CROSSTALKS)
    ]
    return tuple(map(np.array, zip(*rows, strict=True)))
