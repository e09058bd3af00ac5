"""The random process that ln T² follows within a night, and the calibrators' data as arrays.

All logarithms are in percent.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.base.names import identity
from vinci_jax.calibration.drafts import Draft, bands_of, measured_mu2
from vinci_jax.calibration.grades import assess_scatter, points_by_setup, scatter
from vinci_jax.calibration.spectra import RowBands
from vinci_jax.calibration.trends.terms import Trends
from vinci_jax.instrument.passband import Passband
from vinci_jax.schema.columns import Row

PERCENT = 100.0

_SMALLEST_STACK_SIZE = 16
"""Nights are padded to powers of two from this size up, so that few programs are compiled."""
_ELEMENTS_PER_CALL = 2**14
"""Matrix elements in one call of a program."""

_LEAST_V2 = 1e-4
"""Keeps ln V² finite at a null."""


class Process(NamedTuple):
    """The parameters of the process, which are fitted as logarithms."""

    smooth_percent: Any
    smooth_hours: Any
    rough_percent: Any
    rough_hours: Any
    jitter_percent: Any
    ratio_scatter_percent: Any
    """How far a frame rate's T² departs, on one night, from its usual ratio to the others."""
    common_odds: Any
    """The variance of the drift that frame rates have in common, over that of the rest."""


PRIOR = np.log(Process(1.5, 2.0, 0.5, 3.0, 0.4, 1.0, 4.0))
PRIOR_WIDTH = np.array(Process(1.0, 0.7, 1.0, 0.7, 1.0, 1.0, 1.5))
"""The prior's σ in each logarithm. The prior matters only where there are few nights."""
DRIFT = np.array(Process(1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0))
"""The logarithms that move together on a night that is more or less steady than the others."""


def covariance(logarithms: Any, hours: Any, rate: Any, xp: Any = np) -> Any:
    """The covariance of ln T² within a night, with the jitter. ``xp`` is NumPy or jax.numpy."""
    process = Process(*xp.exp(logarithms))
    lag = xp.abs(hours[:, None] - hours)
    smooth = process.smooth_percent**2 * xp.exp(-((lag / process.smooth_hours) ** 2) / 2)
    drift = smooth + process.rough_percent**2 * xp.exp(-lag / process.rough_hours)
    within = drift + process.ratio_scatter_percent**2
    across = drift * process.common_odds / (1 + process.common_odds)
    jitter = process.jitter_percent**2 * xp.eye(len(hours), dtype=hours.dtype)
    return xp.where(rate[:, None] == rate, within, across) + jitter


class NightStack(NamedTuple):
    """Nights with similar numbers of observations, padded to one shape."""

    nights: np.ndarray
    places: np.ndarray
    """The indices of each night's observations; padding repeats the first."""
    real: np.ndarray
    """False for padding."""

    def take(self, values: np.ndarray, padding: float = 0.0) -> np.ndarray:
        """A value for each observation, laid out by night."""
        return np.where(self.real, values[self.places], padding)

    def put(self, values: np.ndarray, out: np.ndarray) -> None:
        """The reverse of `take`."""
        out[self.places[self.real]] = values[self.real]

    def run(self, program: Callable[..., Any], *arrays: np.ndarray) -> list[np.ndarray]:
        """A program's results for these nights, worked out in float32."""
        count = len(self.nights)
        filled = np.arange(_nights_per_call(self.places.shape[1])) % count
        results = program(*(array.astype(np.float32)[filled] for array in arrays))
        return [np.asarray(result, float)[:count] for result in results]


def stack_nights(members: Sequence[np.ndarray]) -> list[NightStack]:
    """Stack the nights, given the indices of each night's observations."""
    by_size = defaultdict(list)
    for night, index in enumerate(members):
        by_size[max(_SMALLEST_STACK_SIZE, 1 << (len(index) - 1).bit_length())].append(night)
    stacks = []
    for size, nights in by_size.items():
        step = _nights_per_call(size)
        for start in range(0, len(nights), step):
            chosen = nights[start : start + step]
            real = np.arange(size) < np.array([len(members[night]) for night in chosen])[:, None]
            index = np.array([members[night][0] for night in chosen]).repeat(size).reshape(-1, size)
            index[real] = np.concatenate([members[night] for night in chosen])
            stacks.append(NightStack(np.array(chosen), index, real))
    return stacks


def _nights_per_call(size: int) -> int:
    return max(1, _ELEMENTS_PER_CALL // size**2)


class JointData(NamedTuple):
    """The parameters are the diameters, each frame rate's offset of ln T², and the trends'."""

    bands: RowBands
    mu2: np.ndarray
    mu2_err: np.ndarray
    expected_mu2: np.ndarray
    """About which ln μ² is expanded. Weights from the measured μ² would favour high values."""
    unsteady: np.ndarray
    """The part of ``variance`` that is a poor night's scatter, as a squared fraction."""
    baseline_m: np.ndarray
    mjd: np.ndarray
    hours: np.ndarray
    """Since the night's first calibrator."""
    star: np.ndarray
    rate: np.ndarray
    """Like ``star``, the index of a parameter."""
    night: np.ndarray
    stars: list[str]
    listed_mas: np.ndarray
    listed_err_mas: np.ndarray
    rates: dict[str, int]
    nights: dict[tuple[str, str], int]
    members: list[np.ndarray]
    """Each night's observations, in order of time."""
    stacks: list[NightStack]
    quantities: Mapping[str, np.ndarray]
    """Each observation's values of what T² may follow."""
    trends: Trends
    terms: np.ndarray
    """The change of each observation's ln T² with each of the trends' coefficients."""

    @property
    def coefficients(self) -> slice:
        """Where the trends' are among the parameters."""
        return slice(len(self.stars) + len(self.rates), None)

    @property
    def log_mu2(self) -> np.ndarray:
        """To first order in the noise, whose mean therefore stays zero."""
        return PERCENT * (np.log(self.expected_mu2) + self.mu2 / self.expected_mu2 - 1)

    @property
    def noise(self) -> np.ndarray:
        """The variance of `log_mu2` that the error bars give."""
        return (PERCENT * self.mu2_err / self.expected_mu2) ** 2

    @property
    def variance(self) -> np.ndarray:
        """With a poor night's scatter."""
        return self.noise + PERCENT**2 * self.unsteady

    def expecting(self, pull: np.ndarray) -> "JointData":
        """Expanded about the μ² that a fit with these weighted residuals predicts."""
        change = self.mu2 / self.expected_mu2 - 1 - self.noise * pull / PERCENT
        return self._replace(expected_mu2=self.expected_mu2 * np.exp(np.clip(change, -1, 1)))

    def residuals(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln T² less the frame rate's offset and the trends; the slope of ln V² in the diameter."""
        v2, slope = self.bands.disk_v2_and_slope(parameters[self.star], self.baseline_m)
        v2 = np.maximum(v2, _LEAST_V2)
        offset = parameters[self.rate] + self.terms @ parameters[self.coefficients]
        return self.log_mu2 - PERCENT * np.log(v2) - offset, PERCENT * slope / v2


def joint_data(
    drafts: Sequence[Draft],
    band: Passband,
    poor_scatter: float,
    quantities: Mapping[str, np.ndarray],
) -> JointData:
    """The arrays of one band, from the drafts of its usable calibrators in order of time."""
    known = [draft.calibrator for draft in drafts if draft.calibrator]
    keys = [identity(entry.name) for entry, _, _ in known]
    listed = dict(zip(keys, known, strict=True))
    stars = {key: rank for rank, key in enumerate(listed)}
    names = [rate_name(draft.row) for draft in drafts]
    rates = {name: rank for rank, name in enumerate(sorted(set(names)), len(stars))}
    by_night = defaultdict(list)
    for at, draft in enumerate(drafts):
        by_night[night_key(draft.row)].append(at)
    members = [np.array(index) for index in by_night.values()]
    night = np.empty(len(drafts), int)
    for rank, index in enumerate(members):
        night[index] = rank
    mu2, error, _ = np.array([measured_mu2(draft.row) for draft in drafts]).T
    mjd = np.array([draft.row["mjd"] for draft in drafts], float)
    unsteady = unsteady_variance(drafts, members, poor_scatter)
    trends = Trends(quantities)
    return JointData(
        bands=bands_of(drafts, band),
        mu2=mu2,
        mu2_err=error,
        expected_mu2=mu2,
        unsteady=unsteady,
        baseline_m=np.array([draft.row["baseline_m"] for draft in drafts], float),
        mjd=mjd,
        hours=24 * (mjd - mjd[[index[0] for index in members]][night]),
        star=np.array([stars[key] for key in keys]),
        rate=np.array([rates[name] for name in names]),
        night=night,
        stars=[entry.name for entry, _, _ in listed.values()],
        listed_mas=np.array([size for _, size, _ in listed.values()], float),
        listed_err_mas=np.array([error for _, _, error in listed.values()], float),
        rates=rates,
        nights={key: rank for rank, key in enumerate(by_night)},
        members=members,
        stacks=stack_nights(members),
        quantities=quantities,
        trends=trends,
        terms=trends.terms(quantities, len(drafts)),
    )


def unsteady_variance(
    drafts: Sequence[Draft], members: Sequence[np.ndarray], limit: float
) -> np.ndarray:
    """The variance of ln T² that each observation gains from a poor night, and 0 on other nights.

    Without it, a night whose T² jumps would make its calibrators look variable.
    The diameters are yet to be solved, so a night is judged with each star at a level of its own.
    """
    variance = np.zeros(len(drafts))
    for index in members:
        for points in points_by_setup(drafts[at].row for at in index).values():
            if assess_scatter(
                [each._replace(diameter_shift=1.0) for each in points], limit
            ).too_large:
                variance[index] = np.maximum(variance[index], scatter(points) ** 2)
    return variance


def night_key(row: Row) -> tuple[str, str]:
    """Rows of one band with the same key share a drift: the night, and all but the frame rate."""
    return row["night"], row["setup_any_rate"] or ""


def rate_name(row: Row) -> str:
    """The set-up less its stations: a ratio learnt on one baseline serves the others."""
    return row["setup_any_stations"] or ""
