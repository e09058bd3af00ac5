"""The evidence that a star's diameter changes smoothly or periodically from night to night.

`survey` needs it where each night has few points. Then only the order in time tells a change of the
star from errors that are stated too small. See ``docs/method/fitting.md``.
"""

import numpy as np
from scipy.special import logsumexp

_SHORTEST_PERIOD_D = 2.0
"""Nightly points see a shorter period as one of its aliases."""
_LONGEST_PERIOD_SPANS = 4.0
_FREQUENCIES_PER_PEAK = 10
_FREQUENCIES_PER_CALL = 4096
_SECOND_HARMONIC = 0.2
"""Its typical size beside the first, since a Cepheid swells faster than it shrinks."""
_TIME_SCALES = 8
_RUN_GAPS_D = np.array([4.0, 10.0, 30.0])
"""The gaps that are tried as the end of an observing run."""
_SIGNAL_TO_NOISE = np.geomspace(1, 16, 7)
"""The sizes of the change that are tried, over a typical night's error."""
_FEWEST_NIGHTS = 6
_RANK_TOLERANCE = 1e-9


def log_evidence_of_variation(
    residual: np.ndarray, growth: np.ndarray, loss: np.ndarray, mjd: np.ndarray
) -> float:
    """Return ln of the Bayes factor of an orderly change of diameter, over errors of any size.

    ``residual`` is the whitened V² minus the steady disk. ``growth`` has a row for each night: the
    whitened change of V² when that night's diameter grows. ``loss`` is the same for an error of
    that night's calibration. ``mjd`` has the nights' times.
    """
    steady = growth.sum(axis=0)
    steady /= max(np.linalg.norm(steady), 1e-150)
    growth = growth - np.outer(growth @ steady, steady)
    # These combinations of the nights are independent, and blind to the mean diameter.
    information, directions = np.linalg.eigh(growth @ growth.T)
    is_measured = information > _RANK_TOLERANCE * information[-1]
    days = mjd - mjd.mean()
    if is_measured.sum() < _FEWEST_NIGHTS - 1 or np.ptp(days) < _SHORTEST_PERIOD_D:
        return -np.inf
    basis = growth.T @ directions[:, is_measured] / np.sqrt(information[is_measured])
    offsets = residual @ basis
    offsets /= max(np.linalg.norm(offsets), 1e-150)
    growth, loss = (x / np.sqrt(np.mean(x**2) * len(x)) for x in (growth @ basis, loss @ basis))
    scales = np.geomspace(_SHORTEST_PERIOD_D, np.ptp(days), _TIME_SCALES)[:, None, None]
    smooth = _random_curve(offsets, growth, np.exp(-(((days[:, None] - days) / scales) ** 2) / 2))
    # The nights of a run share their set-up and calibrators, so their errors can look orderly too.
    by_run = _random_curve(offsets, loss, _in_one_run(days))
    return float(np.logaddexp(_periodic(offsets, growth, days), smooth) - np.logaddexp(0, by_run))


def _in_one_run(days: np.ndarray) -> np.ndarray:
    """Tell for each of the gaps, and each pair of nights, whether no such gap lies between them."""
    ordered = np.sort(days)
    starts = np.diff(ordered, prepend=ordered[0]) > _RUN_GAPS_D[:, None]
    run = np.cumsum(starts, axis=1)[:, np.searchsorted(ordered, days)]
    return run[:, :, None] == run[:, None]


def _periodic(offsets: np.ndarray, response: np.ndarray, days: np.ndarray) -> float:
    """Return ln of the Bayes factor of a pulsation, whose period has a prior flat in its log."""
    span = np.ptp(days)
    lowest, step = 1 / (_LONGEST_PERIOD_SPANS * span), 1 / (_FREQUENCIES_PER_PEAK * span)
    frequencies, factors = np.arange(lowest, 1 / _SHORTEST_PERIOD_D, step), []
    for start in range(0, len(frequencies), _FREQUENCIES_PER_CALL):
        phase = 2 * np.pi * np.outer(frequencies[start : start + _FREQUENCIES_PER_CALL], days)
        first = np.exp(1j * phase)
        second = _SECOND_HARMONIC * first**2
        waves = np.stack([first.real, first.imag, second.real, second.imag], axis=1) @ response
        strengths, mixes = np.linalg.eigh(waves @ waves.mT)
        overlaps = np.vecdot(mixes.mT, (waves @ offsets)[:, None])
        factors.append(_log_factor(strengths, overlaps, len(offsets)))
    return float(logsumexp(np.concatenate(factors), b=1 / frequencies / np.sum(1 / frequencies)))


def _random_curve(offsets: np.ndarray, response: np.ndarray, covariances: np.ndarray) -> float:
    """Return ln of the Bayes factor of a random curve with any of these nightly covariances."""
    strengths, modes = np.linalg.eigh(response.T @ covariances @ response)
    strengths = np.maximum(strengths, 0)
    factors = _log_factor(strengths, np.sqrt(strengths) * (offsets @ modes), len(offsets))
    return float(logsumexp(factors, b=1 / len(covariances)))


def _log_factor(strengths: np.ndarray, overlaps: np.ndarray, count: int) -> np.ndarray:
    """Return ln of the Bayes factor of each set of orthogonal patterns with random amplitudes.

    On the last axis, ``strengths`` are the patterns' squared lengths, and ``overlaps`` their
    products with the ``count`` offsets, which have unit length. The noise's size is integrated out.
    """
    variance = _SIGNAL_TO_NOISE[:, None, None] ** 2
    widening = 1 + variance * strengths
    unexplained = 1 - np.sum(variance * overlaps**2 / widening, axis=-1)
    factors = -(np.log(widening).sum(axis=-1) + count * np.log(np.maximum(unexplained, 1e-12))) / 2
    return logsumexp(factors, axis=0) - np.log(len(_SIGNAL_TO_NOISE))
