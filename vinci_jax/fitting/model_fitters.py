"""The fitters of the shipped models: where each starts, what it needs, and its symmetries."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from vinci_jax.fitting import models
from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.disk_fitter import DiskFitter, DiskModel
from vinci_jax.fitting.fitter import Fitter, Minimum
from vinci_jax.fitting.models import DISK, Given, Model
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.instrument.disk import FIRST_NULL, PHASE_PER_MAS_M_PER_CM

_ORDER_PER_MAS = 1e5
"""The weight that keeps an ellipse's minor axis from passing its major one."""
_SIZE_RATIO = 1.12
_LEAST_SIZE_STEPS = 10
_SHORTEST_PERIOD_D = 1.0
_FREQUENCIES_PER_PEAK = 8
_FREQUENCIES_PER_CALL = 256
_MOST_FREQUENCIES = 400_000
_PERIODS = 24


def fitter_for(name: str, points: Points, model: Model, profile: Profile) -> Fitter:
    """Return the fitter that suits a model."""
    kind = DiskFitter if model == DISK else _FITTERS.get(model.visibility, Fitter)
    return kind(name, points, model, profile)


class SizedFitter(Fitter):
    """A model whose first parameter is a size. It starts at the disk's minima, and on a ladder."""

    other_starts: Sequence[Sequence[float]] = ()
    """For each further parameter, the values that are tried with each size."""

    @cached_property
    def disk(self) -> DiskFitter:
        """The plain disk at the same points. Fitters of one star may share it."""
        return DiskFitter(self.name, self.points, DISK, self.profile)

    def _starts(self, found: Sequence[Minimum], tries: int) -> Iterator[np.ndarray]:
        yield from self._best_of(self._trials(self.disk.sizes_mas), tries)

    def _trials(self, sizes_mas: np.ndarray) -> np.ndarray:
        """Return a row of all the parameters for each trial, given the disk's minima."""
        least_mas, most_mas = (
            _LEAST_SIZE_STEPS * self.disk.table.step_mas,
            self.disk.table.limit_mas,
        )
        ladder = np.exp(np.arange(np.log(least_mas), np.log(most_mas), np.log(_SIZE_RATIO)))
        sizes = np.append(np.maximum(sizes_mas, least_mas / 2), ladder)
        return np.array(list(itertools.product(sizes, *self.other_starts)))

    def _order(self, values: np.ndarray) -> float:
        return float(values[0])


class _WithExcess(SizedFitter):
    other_starts = ((0, 0.1, 0.4, 1, 3),)


class _Darkened(SizedFitter):
    other_starts = ((0.02, 0.3, 1.5),)

    def _describe(
        self, best: Minimum, others: Sequence[Minimum], lowest_chi2: float
    ) -> tuple[dict[str, Any], dict[str, bool]]:
        fields, checks = super()._describe(best, others, lowest_chi2)
        has_lobe = has_second_lobe(self.points, fields["parameters"]["diameter_mas"].value)
        return fields, {"no_second_lobe": not (has_lobe or "power" in self.model.given)} | checks


class _Ellipse(SizedFitter):
    other_starts = ((1.03, 1.2), range(0, 180, 30))

    def lack(self) -> str | None:
        points, count = self.points, len(self.points.v2)
        if lacking := np.isnan(points.u_m).sum():
            return f"azimuths, which {lacking} of the {count} points lack; give them, or u and v"
        azimuths = np.unique(np.degrees(np.arctan2(points.u_m, points.v_m)).round() % 180)
        needed = f"{count - self.dof} different azimuths; hold some parameters with --given"
        return needed if len(azimuths) < count - self.dof else None

    def _trials(self, sizes_mas: np.ndarray) -> np.ndarray:
        size, ratio, angle = super()._trials(sizes_mas).T
        return np.column_stack([size * ratio, size / ratio, angle])

    def _disorder(self, values: np.ndarray) -> np.ndarray:
        whole = self.whole(values)
        return _ORDER_PER_MAS * np.maximum(whole[..., 1:2] - whole[..., :1], 0)

    def _minimise(
        self, start: np.ndarray, covariance: Covariance, loss: str = "linear"
    ) -> np.ndarray:
        values = super()._minimise(start, covariance, loss)
        is_turned = not self.model.given and values[1] > values[0]
        return np.array([values[1], values[0], values[2] + 90]) if is_turned else values

    def _tidy(self, values: np.ndarray) -> np.ndarray:
        major, minor, angle = self.whole(values)
        return np.array([max(major, minor), min(major, minor), angle % 180])[self.free]

    def _step(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        is_angle = np.equal(self._names, "angle_deg")
        return np.where(is_angle, (second - first + 90) % 180 - 90, second - first)


class _Pulsating(SizedFitter):
    def lack(self) -> str | None:
        if lacking := np.isnan(mjd := self.points.mjd).sum():
            return f"times, which {lacking} of the {len(mjd)} points lack; give their MJD"
        return super().lack() if np.ptp(mjd) else "points at several times; fit a disk to these"

    def _trials(self, sizes_mas: np.ndarray) -> np.ndarray:
        period, table = self.model.given.get("period_d"), self.disk.table
        return np.vstack([_pulsations(self.points, table, each, period) for each in sizes_mas[:2]])

    def _order(self, values: np.ndarray) -> float:
        """Prefer the longest period, since the others may be its aliases."""
        return -float(self.whole(values)[2]) if self.free[2] else float(values[0])


_FITTERS: dict[object, type[Fitter]] = {
    models.disk: SizedFitter,
    models.darkened: _Darkened,
    models.ellipse: _Ellipse,
    models.halo: _WithExcess,
    models.gaussian: _WithExcess,
    models.pulsating: _Pulsating,
}


def has_second_lobe(points: Points, diameter_mas: float) -> bool:
    """Whether any point lies past the first null of a uniform disk."""
    frequency = (points.wavenumber_per_cm * points.baseline_m).max()
    return bool(PHASE_PER_MAS_M_PER_CM * diameter_mas * frequency > FIRST_NULL)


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
