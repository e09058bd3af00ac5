"""The fitter of a disk with nothing given. See ``docs/method/fitting.md``.

With one parameter the search can be exhaustive, and the errors and limits can follow χ² itself.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vinci_jax.fitting.covariance import Covariance, total_errors, without_self_calibration
from vinci_jax.fitting.fitter import AMBIGUOUS_RISE, Fitter, Minimum
from vinci_jax.fitting.models import Model
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.result import Parameter
from vinci_jax.instrument.disk import PHASE_PER_MAS_M_PER_CM
from vinci_jax.instrument.passband import Passband

_PHASE_STEP = 0.02
"""The step of the table and the search in x = π θ B σ. Cubic interpolation errs by under 1e-9."""
_FIFTH_NULL = 16.47
_MAX_PHASE = 400.0
"""The search ends at the shortest baseline's fifth null, or at this x on the longest."""
_CELLS_PER_BLOCK = 256
_REFINED_RISE = 100.0
"""Wide, since a minimum's χ² changes under its own covariance."""
_LINEAR_RATIO = 0.8
"""The linear error holds if it and the distance to Δχ² = 1 agree within this ratio."""
_SCREENING_POINTS = 16
"""Points, spread over the baselines, that rule out most diameters."""
_TRIMMED_POINTS = 48
"""The most points, spread over the baselines, that the trimmed fit searches with."""
_DIAMETER_PRIOR_CHORDS = 30
"""The width of a prior on the diameter, in chords of two grid steps, so wide as to be free."""
_DIAMETERS_PER_BLOCK = 1024
_OUTWARDS = np.append(0, np.geomspace(1e-9, 1, 255))
_OFFSETS = np.linspace(-1, 1, 17)
_CENTRE = len(_OFFSETS) // 2
_ZOOMS = 8
_GRID_REACH = 128
"""How many grid steps to each side of a promising node are worked out in one call."""
_STRIDE = 8
"""A coarse pass takes one value in this many."""
_TRIALS_PER_CALL = 48
_NO_RISE_YET = 0.99
"""χ² has not begun to rise while it is more than this below the level of Δχ² = 1."""

Curve = Callable[[np.ndarray], np.ndarray]


class DiskModel:
    """V² depends on diameter times baseline alone, so one table serves each shape of band."""

    def __init__(
        self, points: Points, profile: Profile = UNIFORM, limit_mas: float | None = None
    ) -> None:
        """``profile`` serves the points that have none of their own."""
        phase_per_mas = PHASE_PER_MAS_M_PER_CM * points.wavenumber_per_cm * points.baseline_m
        finest, coarsest = float(phase_per_mas.max()), float(phase_per_mas.min())
        self.step_mas = _PHASE_STEP / finest
        widest_mas = min(_FIFTH_NULL / coarsest, _MAX_PHASE / finest)
        self.limit_mas = widest_mas if limit_mas is None else limit_mas
        self._steps_per_mas = phase_per_mas / _PHASE_STEP
        blocks = range(int(self.limit_mas / self.step_mas + 2) // _CELLS_PER_BLOCK + 1)
        kinds = zip(points.shapes, points.profiles, strict=True)
        self._cubic = np.hstack([_table(shape, own or profile, blocks) for shape, own in kinds])
        self._first_cell = points.shape_index * len(blocks) * _CELLS_PER_BLOCK

    def at(self, chosen: np.ndarray) -> "DiskModel":
        """The same model at some of its points."""
        model = copy(self)
        model._steps_per_mas = self._steps_per_mas[chosen]
        model._first_cell = self._first_cell[chosen]
        return model

    def v2(self, diameter_mas: ArrayLike) -> np.ndarray:
        """V² for diameters from 0 to ``limit_mas``, with the points on a new last axis."""
        (a, b, c, d), t = self._locate(diameter_mas)
        for coefficient in (c, b, a):
            d *= t
            d += coefficient
        return d

    def slope_per_mas(self, diameter_mas: ArrayLike) -> np.ndarray:
        """The derivative of `v2`."""
        (_, b, c, d), t = self._locate(diameter_mas)
        return (b + t * (2 * c + 3 * t * d)) * self._steps_per_mas

    def _locate(self, diameter_mas: ArrayLike) -> tuple[list[np.ndarray], np.ndarray]:
        position = np.multiply.outer(diameter_mas, self._steps_per_mas)
        cell = position.astype(int)
        position -= cell
        cell += self._first_cell
        return [each.take(cell) for each in self._cubic], position


def _table(shape: Passband, profile: Profile, blocks: range) -> np.ndarray:
    band = shape.wavenumber_per_cm.tobytes(), shape.weight.tobytes()
    first, *others = (
        weight * np.hstack([_cubics(*band, term, at) for at in blocks])
        for weight, term in profile.terms()
    )
    return sum(others, first)


@lru_cache(maxsize=1024)
def _cubics(wavenumbers: bytes, weights: bytes, profile: Profile, block: int) -> np.ndarray:
    """Part of a band's table: the single-wavelength one, stretched to each wavenumber and averaged.

    The band comes as the bytes of its arrays, which can be hashed, so that all stars share it.
    Without the cache, fitting an archive takes over twice as long.
    """
    band = Passband(np.frombuffer(wavenumbers), np.frombuffer(weights), "")
    stretch = band.wavenumber_per_cm / band.centre_per_cm
    position = np.outer(block * _CELLS_PER_BLOCK + np.arange(_CELLS_PER_BLOCK + 1), stretch)
    cell = position.astype(int)
    table = _single_wavelength(profile, 1 << int(cell.max() + 2).bit_length())
    a, b, c, d = table.take(cell, axis=1)
    t = position - cell
    v2 = (a + t * (b + t * (c + t * d))) @ band.power_weight
    return _hermite(v2, (b + t * (2 * c + 3 * t * d)) @ (stretch * band.power_weight))


@lru_cache(maxsize=16)
def _single_wavelength(profile: Profile, length: int) -> np.ndarray:
    """The table at one wavelength. Caching its Bessel functions saves nearly a tenth of ``fit``."""
    visibility, slope = profile.visibility(_PHASE_STEP * np.arange(length))
    return _hermite(visibility**2, 2 * visibility * slope * _PHASE_STEP)


def _hermite(v2: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Coefficients of the cubics that match V² and its slope at both ends of each step."""
    rise, left, right = np.diff(v2), slope[:-1], slope[1:]
    return np.stack([v2[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


class DiskFitter(Fitter):
    """Searches every lobe up to the limit of its table of V²."""

    settled_chi2 = 1e-9

    def __init__(self, name: str, points: Points, model: Model, profile: Profile) -> None:
        super().__init__(name, points, model, profile)
        self.table = DiskModel(points, profile)
        self._high = np.array([self.table.limit_mas])

    def at(self, chosen: np.ndarray) -> Self:
        """Return the same disk at some of the points. Its search keeps its limit."""
        part = copy(self)
        part.points, part.table = self.points.at(chosen), self.table.at(chosen)
        vars(part).pop("sizes_mas", None)
        return part

    def v2(self, values: np.ndarray) -> np.ndarray:
        """Return V² from the table."""
        return self.table.v2(values[..., 0])

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return V² and its slope from the table."""
        return self.v2(values), self.table.slope_per_mas(values)

    def freedom(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return V² and a chord, which stands for the slope that a point source lacks."""
        ends = np.clip(values + self.table.step_mas * np.array([[-1], [1]]), 0, self._high)
        return self.v2(values), _DIAMETER_PRIOR_CHORDS * np.diff(self.v2(ends), axis=0)

    @cached_property
    def sizes_mas(self) -> np.ndarray:
        """The diameters of the lowest minima on the grid, best first."""
        is_sound = np.isfinite(self.points.v2).all() and (self.points.own_err > 0).all()
        return (
            self._search(Covariance(self.points, self.points.v2))[:8, 0]
            if is_sound
            else np.zeros(0)
        )

    def _starts(self, found: Sequence[Minimum], tries: int) -> Iterator[np.ndarray]:
        """Search under the data's own covariance, and then under that of the best model."""
        yield from self.sizes_mas[:1, None]
        for start in self._search(found[0].covariance) if found else ():
            if all(abs(start - each.values) > self.table.step_mas for each in found):
                yield start

    def _search(self, covariance: Covariance) -> np.ndarray:
        """Return the grid's minima that are low enough to be refined, lowest first, as rows."""
        chosen = self._spread(_SCREENING_POINTS)
        few = self.at(chosen)
        of_few = Covariance(few.points, covariance.scale_v2[chosen])
        starts = low_grid_minima(
            lambda mas: covariance.whiten(self.points.v2 - self.table.v2(mas)),
            lambda mas: of_few.whiten(few.points.v2 - few.table.v2(mas)),
            self.table.step_mas,
            self.table.limit_mas,
            lambda lowest: lowest + _REFINED_RISE * self.rise_unit(lowest),
        )[:, None]
        return starts[np.argsort(self._chi2(starts, covariance))] if starts.size else starts

    def _spread(self, most: int) -> np.ndarray:
        """Choose at most so many points, spread over the baselines."""
        by_length = np.argsort(self.points.baseline_m * self.points.wavenumber_per_cm)
        return by_length[np.linspace(0, len(by_length) - 1, min(len(by_length), most)).astype(int)]

    def _minimise(
        self, start: np.ndarray, covariance: Covariance, loss: str = "linear"
    ) -> np.ndarray:
        """Walk downhill on grids that close in. A long step could leave the start's own lobe."""
        at, step, limit = float(start[0]), self.table.step_mas, self.table.limit_mas
        zooms, lowest = 0, np.inf
        while zooms < _ZOOMS:
            trial = np.clip(at + step * _OFFSETS, 0, limit)
            chi2 = covariance.chi2(self.points.v2 - self.table.v2(trial))
            # Rounding depends on a value's place in the batch. Unless a move has to beat every
            # value seen so far, the grid can step back and forth for ever on a flat bottom.
            least = int(chi2.argmin())
            best = least if chi2[least] < min(lowest, chi2[_CENTRE]) else _CENTRE
            at, lowest = float(trial[best]), min(lowest, chi2[least])
            if 0 < best < len(trial) - 1 or at in (0, limit):
                step, zooms = step / _CENTRE, zooms + 1
        return np.array([at])

    def _differ(self, first: Minimum, second: Minimum) -> bool:
        return bool(abs(first.values - second.values) > self.table.step_mas / 2)

    def _order(self, values: np.ndarray) -> float:
        return float(values[0])

    def _describe(
        self, best: Minimum, others: Sequence[Minimum], lowest_chi2: float
    ) -> tuple[dict[str, Any], dict[str, bool]]:
        def chi2(diameter_mas: np.ndarray) -> np.ndarray:
            return best.covariance.chi2(self.points.v2 - self.table.v2(diameter_mas))

        diameter_mas, end_mas, limit_mas = float(best.values[0]), self.table.limit_mas, None
        stat, syst, is_linear = self._errors(diameter_mas, best.covariance, chi2)
        # This rise is not scaled: points that disagree are no evidence for a point source.
        if chi2(np.array(0.0)) <= lowest_chi2 + AMBIGUOUS_RISE:
            rise = AMBIGUOUS_RISE * self.rise_unit(lowest_chi2)
            limit_mas = diameter_mas + distance_to_rise(
                lambda x: chi2(x) / rise, diameter_mas, end_mas
            )
        elif is_linear and (
            refit := without_self_calibration(
                self.points, self.linearised, best.values, (0, end_mas)
            )
        ):
            diameter_mas, (stat, syst) = refit[0].item(), refit[1].errors.ravel().tolist()
            # V² falls as θ² at first, so that is what has to stand 3σ from zero.
            if diameter_mas < (reach := 6 * math.hypot(stat, syst)):
                limit_mas = math.sqrt(diameter_mas * (diameter_mas + reach))
        fields = {
            "parameters": {"diameter_mas": Parameter(diameter_mas, stat, syst)},
            "other_minima": tuple((float(each.values[0]), each.chi2) for each in others),
            "upper_limit_mas": limit_mas,
        }
        return fields, {
            "unresolved": limit_mas is not None,
            "nonlinear_error": not is_linear,
            "at_search_limit": diameter_mas + math.hypot(stat, syst) > 0.999 * end_mas,
        }

    def _errors(
        self, centre: float, covariance: Covariance, chi2: Curve
    ) -> tuple[float, float, bool]:
        """Return the statistical and systematic errors, and whether their linear estimate holds."""
        table = self.table
        stat, syst = covariance.response(table.slope_per_mas([centre])).errors.ravel().tolist()
        down, up = (distance_to_rise(chi2, centre, end) for end in (0.0, table.limit_mas))
        reach = max(down, up)
        if _LINEAR_RATIO < reach / math.hypot(stat, syst) < 1 / _LINEAR_RATIO:
            return stat, syst, True
        # At zero diameter and at a lobe's top or bottom the slope vanishes, so a chord is used.
        end = centre + up if up >= down else max(centre - down, 0.0)
        stat, syst = covariance.response(table.v2([end]) - table.v2(centre)).errors.ravel().tolist()
        scale = reach / math.hypot(stat, syst)
        return stat * scale, syst * scale, False

    def _robust_start(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the diameter that best fits just over half of the points, and a mask of those.

        Least trimmed squares on the search grid, with errors widened by the grid's coarseness.
        """
        points, model, count = self.points, self.table, len(self.points.v2)
        sample = self._spread(_TRIMMED_POINTS)
        variance = total_errors(points) ** 2

        def squares(sizes_mas: np.ndarray, step_mas: float, at: np.ndarray) -> np.ndarray:
            part = model.at(at)
            slack = part.slope_per_mas(sizes_mas) * step_mas / 2
            return (points.v2[at] - part.v2(sizes_mas)) ** 2 / (variance[at] + slack**2)

        def trimmed(sizes_mas: np.ndarray, step_mas: float) -> np.ndarray:
            ordered = np.sort(squares(sizes_mas, step_mas, sample))
            return ordered[:, : len(sample) // 2 + 1].sum(axis=1)

        grid = np.arange(0, model.limit_mas, model.step_mas)
        blocks = np.split(grid, range(_DIAMETERS_PER_BLOCK, len(grid), _DIAMETERS_PER_BLOCK))
        costs = np.concatenate([trimmed(block, model.step_mas) for block in blocks])
        best = grid[costs.argmin()]
        fine = np.clip(best + model.step_mas * np.linspace(-1, 1, 65), 0, model.limit_mas)
        best = fine[trimmed(fine, model.step_mas / 32).argmin()]
        kept = np.zeros(count, bool)
        kept[np.argsort(squares(best, 0, np.arange(count)))[: count // 2 + 1]] = True
        return np.array([best]), kept


def low_grid_minima(
    white: Curve, white_of_few: Curve, step: float, limit: float, ceiling: Callable[[float], float]
) -> np.ndarray:
    """A grid's local minima, ends included, that can descend to the ``ceiling`` of the lowest χ².

    χ² is the squared length of ``white``. A few of the points never have a higher χ² than all of
    them, so theirs, on a coarse grid, rules out most diameters at a small share of the cost.
    """
    grid = np.linspace(0, limit, int(limit / step) + 2)
    nodes = np.append(np.arange(0, len(grid) - 1, _STRIDE), len(grid) - 1)
    coarse, floors = _with_floor(white_of_few(grid[nodes]))
    values, floor = np.full(len(grid), np.nan), np.full(len(grid), np.inf)
    waiting, level = np.ones(len(nodes), bool), np.inf
    first = int(coarse.argmin())
    while waiting[first] and floors[first] <= level:
        # The run of nodes that may still matter. The first is short: it only sets a level.
        reach = _GRID_REACH // _STRIDE if level < np.inf else 1
        near = np.arange(max(first - reach, 0), min(first + reach + 1, len(nodes)))
        near = near[waiting[near] & (floors[near] <= level)]
        waiting[near[0] : near[-1] + 1] = False
        margin = _STRIDE // 2 + 1
        span = slice(max(nodes[near[0]] - margin, 0), nodes[near[-1]] + margin + 1)
        values[span], own_floor = _with_floor(white(grid[span]))
        floor[span] = np.minimum(floor[span], own_floor)
        level = min(level, ceiling(float(values[span].min())))
        first = int(np.where(waiting, floors, np.inf).argmin())
    return grid[_is_minimum(values) & (floor <= level)]


def _with_floor(white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """χ² at each node, and a floor for it as far as the nodes next to it.

    The residuals are smooth on the scale of a step, so between nodes their length cannot fall by
    more than the distance that they move. Twice that is allowed for.
    """
    chi2, moves = np.fmin(np.vecdot(white, white), np.inf), np.diff(white, axis=0)
    move = np.concatenate([[0], np.sqrt(np.vecdot(moves, moves)), [0]])
    with np.errstate(invalid="ignore"):
        return chi2, np.fmax(np.sqrt(chi2) - 2 * np.maximum(move[:-1], move[1:]), 0) ** 2


def _is_minimum(values: np.ndarray) -> np.ndarray:
    """Local minima. There is none beside a NaN, which is a value that was not worked out."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    return (values < padded[:-2]) & (values <= padded[2:])


def distance_to_rise(chi2: Curve, start: float, end: float) -> float:
    """How far towards ``end`` χ² first stands 1 above its value at ``start``; at most, to it."""
    level = chi2(np.array(start)) + 1
    trial = start + (end - start) * _OUTWARDS
    # Close to the start χ² grows as a power of the distance, so every eighth value finds where.
    risen = np.flatnonzero(chi2(trial[_STRIDE::_STRIDE]) >= level - _NO_RISE_YET)
    first = _STRIDE * int(risen[0]) if risen.size else len(trial) - _STRIDE
    for at in range(first, len(trial), _TRIALS_PER_CALL):
        if (above := at + np.flatnonzero(chi2(trial[at : at + _TRIALS_PER_CALL]) >= level)).size:
            break
    for _ in range(2):
        if above.size:
            trial = np.linspace(trial[max(above[0] - 1, 0)], trial[above[0]], 33)
            above = np.flatnonzero(chi2(trial) >= level)
    if above.size:
        trial = trial[: above[0] + 1]
    return abs(float(trial[-1]) - start)
