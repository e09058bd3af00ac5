"""The values from which the search for a model's minima sets out."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.models import Given, Model
from vinci_jax.fitting.points import Points

_SIZE_RATIO = 1.12
_LEAST_SIZE_STEPS = 10
_SCATTERED = 8192
_RANKED = 64
_SHORTEST_PERIOD_D = 1.0
_FREQUENCIES_PER_PEAK = 8
_FREQUENCIES_PER_CALL = 256
_MOST_FREQUENCIES = 400_000
_PERIODS = 24


def candidates(
    model: Model, points: Points, disk: DiskModel, diameters_mas: Sequence[float]
) -> np.ndarray:
    """For a shipped model, a row for each set of values. The diameters are the disk's minima."""
    if model.name == "pulsating":
        period = model.given.get("period_d")
        return np.vstack([_pulsations(points, disk, each, period) for each in diameters_mas[:2]])
    least_mas = _LEAST_SIZE_STEPS * disk.step_mas
    ladder = np.exp(np.arange(np.log(least_mas), np.log(disk.limit_mas), np.log(_SIZE_RATIO)))
    sizes = np.append(np.maximum(diameters_mas, least_mas / 2), ladder)
    if model.name == "ellipse":
        grid = itertools.product(sizes, (1.03, 1.2), range(0, 180, 30))
        return np.array([(size * ratio, size / ratio, angle) for size, ratio, angle in grid])
    others = {"disk": [], "darkened": [(0.02, 0.3, 1.5)]}.get(model.name, [(0, 0.1, 0.4, 1, 3)])
    return np.array(list(itertools.product(sizes, *others)))


def scattered(model: Model, best: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Values from all over the ranges. Each row keeps about half of the best so far."""
    values = rng.uniform(model.bounds[0], model.bounds[1], (_SCATTERED, len(model.ranges)))
    return values if best is None else np.where(rng.random(values.shape) < 0.5, best, values)


def distinct_starts(
    values: np.ndarray, chi2: Callable[[np.ndarray], np.ndarray], count: int
) -> list[np.ndarray]:
    """The best rows that lie in different valleys: χ² rises between any two of them."""
    values = np.unique(values, axis=0)
    heights, starts = chi2(values), list[np.ndarray]()
    ranks = np.argsort(heights)[:_RANKED]
    ranks = ranks[np.isfinite(heights[ranks])]
    while ranks.size and len(starts) < count:
        starts.append(values[ranks[0]])
        if (ranks := ranks[1:]).size:
            ranks = ranks[chi2((values[ranks] + starts[-1]) / 2) > heights[ranks]]
    return starts


def _frequencies_per_d(span_d: float, period: Given | None) -> np.ndarray:
    """Periods run from a day, or a tenth of the span, to twice the span; or 4σ about a prior."""
    shortest_d, longest_d = min(_SHORTEST_PERIOD_D, span_d / 10), 2 * span_d
    if period:
        shortest_d = max(period.value - 4 * period.error, min(shortest_d, period.value / 2))
        longest_d = period.value + 4 * period.error
    count = (1 / shortest_d - 1 / longest_d) * span_d * _FREQUENCIES_PER_PEAK
    if period and count < 1:
        return np.array([1 / period.value])
    return np.linspace(1 / longest_d, 1 / shortest_d, min(int(count) + 2, _MOST_FREQUENCIES))


def _pulsations(
    points: Points, disk: DiskModel, diameter_mas: float, period: Given | None
) -> np.ndarray:
    """The highest peaks of the periodogram of the disk's residuals, as sine waves."""
    diameter_mas = max(diameter_mas, disk.step_mas)
    v2, slope = disk.v2(diameter_mas), disk.slope_per_mas(diameter_mas)
    covariance, middle = Covariance(points, v2), points.mjd.mean()
    residual, steady = covariance.whiten(np.array([points.v2 - v2, slope]))
    frequencies = _frequencies_per_d(float(np.ptp(points.mjd)), period)
    gains, amounts = [], []
    for part in np.split(frequencies, range(0, len(frequencies), _FREQUENCIES_PER_CALL)[1:]):
        phase = 2 * np.pi * np.outer(part, points.mjd - middle)
        waves = covariance.whiten(slope * np.array([np.cos(phase), np.sin(phase)]))
        design = np.stack([np.broadcast_to(steady, phase.shape), *waves], axis=1)
        # The ridge keeps a wave that the times barely sample from having a huge amplitude.
        normal = design @ design.mT + np.eye(3) / (0.3 * diameter_mas) ** 2
        amounts.append(np.linalg.solve(normal, (design @ residual)[..., None])[..., 0])
        gains.append(np.vecdot(amounts[-1], design @ residual))
    gain = np.pad(np.concatenate(gains), 1)
    peaks = np.flatnonzero((gain[1:-1] >= gain[:-2]) & (gain[1:-1] >= gain[2:]))
    peaks = peaks[np.argsort(-gain[peaks + 1])[:_PERIODS]]
    (shift, cosine, sine), period_d = np.vstack(amounts)[peaks].T, 1 / frequencies[peaks]
    swing = np.hypot(cosine, sine) / diameter_mas
    maximum_mjd = middle + period_d * np.arctan2(sine, cosine) / (2 * np.pi)
    harmonics = np.zeros((len(peaks), 4))
    return np.column_stack([diameter_mas + shift, swing, period_d, maximum_mjd, harmonics])
