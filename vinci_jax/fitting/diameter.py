"""The disk that best fits a set of points. See ``docs/method/fitting.md``.

With one parameter the search can be exhaustive, and the errors and limits can follow χ² itself.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import with_errors
from vinci_jax.fitting.covariance import MAX_REWEIGHTINGS, Covariance, without_self_calibration
from vinci_jax.fitting.minima import (
    AMBIGUOUS_RISE,
    EQUAL_RISE,
    REPORTED_RISE,
    Curve,
    descend,
    distance_to_rise,
    low_grid_minima,
)
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.result import DiameterFit, Parameter

_REFINED_RISE = 100.0
"""Wide, since a minimum's χ² changes under its own covariance."""
POOR_FIT_PROBABILITY = 1e-3
_TOLERANCE_STEPS = 1e-5
"""Reweighting ends when the diameter moves by less than this many steps of the search grid."""
_LINEAR_RATIO = 0.8
"""The linear error holds if it and the distance to Δχ² = 1 agree within this ratio."""
_SCREENING_POINTS = 16
"""Points, spread over the baselines, that rule out most diameters."""


class _Minimum(NamedTuple):
    diameter_mas: float
    chi2: float
    covariance: Covariance


def fit_points(points: Points, target: str, model: DiskModel | None = None) -> DiameterFit:
    """Generalised least squares, searched over every lobe up to the model's limit."""
    model = model or DiskModel(points)
    count = len(points.v2)
    minima = _minima(points, model)
    if not minima:
        raise InputError(f"{target}: no diameter gives a finite χ²; check V² and its errors")
    lowest, unit = _lowest(minima, count)
    # Equally good minima come first, in order of diameter.
    minima.sort(key=lambda each: (max(each.chi2, lowest + EQUAL_RISE * unit), each.diameter_mas))
    best, *others = (each for each in minima if each.chi2 <= lowest + REPORTED_RISE * unit)
    chi2 = _curve(points, model, best.covariance)
    stat, syst, linear = _errors(model, best, chi2)
    diameter_mas, limit_mas = best.diameter_mas, None
    # This rise is not scaled: points that disagree are no evidence for a point source.
    if chi2(np.array(0.0)) <= lowest + AMBIGUOUS_RISE:
        rise = AMBIGUOUS_RISE * unit
        limit_mas = diameter_mas + distance_to_rise(
            lambda x: chi2(x) / rise, diameter_mas, model.limit_mas
        )
    elif linear and (
        refit := without_self_calibration(
            points, model.linearised, np.array([diameter_mas]), (0, model.limit_mas)
        )
    ):
        diameter_mas, (stat, syst) = refit[0].item(), refit[1].errors.ravel().tolist()
        # V² falls as θ² at first, so that is what has to stand 3σ from zero.
        reach = 6 * math.hypot(stat, syst)
        limit_mas = (
            math.sqrt(diameter_mas * (diameter_mas + reach)) if diameter_mas < reach else None
        )
    checks = {
        "ambiguous": any(each.chi2 <= lowest + AMBIGUOUS_RISE * unit for each in others),
        "unresolved": limit_mas is not None,
        "poor_fit": chdtrc(max(count - 1, 1), best.chi2) < POOR_FIT_PROBABILITY,
        "nonlinear_error": not linear,
        "at_search_limit": diameter_mas + math.hypot(stat, syst) > 0.999 * model.limit_mas,
    }
    return DiameterFit(
        target=target,
        diameter_mas=diameter_mas,
        err_stat_mas=stat,
        err_syst_mas=syst,
        chi2_reduced=best.chi2 / (count - 1) if count > 1 else None,
        n_points=count,
        other_minima=tuple((each.diameter_mas, each.chi2) for each in others),
        flags=tuple(code for code, found in checks.items() if found),
        parameters={"diameter_mas": Parameter(diameter_mas, stat, syst)},
        upper_limit_mas=limit_mas,
    )


def disk_minima_mas(points: Points, model: DiskModel) -> list[float]:
    """The diameters of the lowest minima, best first, as starts for other models."""
    found = _search(points, model, Covariance(points, points.v2))
    return [each.diameter_mas for each in sorted(found, key=lambda each: each.chi2)[:8]]


def _curve(points: Points, model: DiskModel, covariance: Covariance) -> Curve:
    return lambda diameter_mas: covariance.chi2(points.v2 - model.v2(diameter_mas))


def _residuals(points: Points, model: DiskModel, covariance: Covariance) -> Curve:
    return lambda diameter_mas: covariance.whiten(points.v2 - model.v2(diameter_mas))


def _lowest(minima: list[_Minimum], count: int) -> tuple[float, float]:
    """The lowest χ², and the rise that counts as 1 given how well the disk fits."""
    lowest = min(each.chi2 for each in minima)
    return lowest, _rise_unit(lowest, count)


def _rise_unit(lowest: float, count: int) -> float:
    return max(1.0, lowest / max(count - 1, 1))


def _minima(points: Points, model: DiskModel) -> list[_Minimum]:
    """The distinct minima, each under the covariance of its own model."""
    if not (np.isfinite(points.v2).all() and (points.own_err > 0).all()):
        return []
    # With no model yet the data scale the shared errors. That only chooses where to start.
    first = _search(points, model, Covariance(points, points.v2))
    if not first:
        return []
    seed = _settle(points, model, min(first, key=lambda each: each.chi2).diameter_mas)
    found = _search(points, model, seed.covariance)
    lowest, unit = _lowest(found, len(points.v2))
    minima = [seed]
    for start in found:
        if start.chi2 <= lowest + _REFINED_RISE * unit and _is_new(start, minima, model):
            settled = _settle(points, model, start.diameter_mas)
            if _is_new(settled, minima, model):
                minima.append(settled)
    return minima


def _is_new(found: _Minimum, known: list[_Minimum], model: DiskModel) -> bool:
    return all(abs(found.diameter_mas - each.diameter_mas) > model.step_mas / 2 for each in known)


def _search(points: Points, model: DiskModel, covariance: Covariance) -> list[_Minimum]:
    """The minima that are low enough to be refined, and perhaps some others."""
    count = len(points.v2)
    white = white_of_few = _residuals(points, model, covariance)
    if count > _SCREENING_POINTS:
        by_length = np.argsort(points.baseline_m * points.wavenumber_per_cm)
        chosen = by_length[np.linspace(0, count - 1, _SCREENING_POINTS).astype(int)]
        few = points.at(chosen)
        white_of_few = _residuals(
            few, model.at(chosen), Covariance(few, covariance.scale_v2[chosen])
        )

    def ceiling(lowest: float) -> float:
        return lowest + _REFINED_RISE * _rise_unit(lowest, count)

    starts = low_grid_minima(white, white_of_few, model.step_mas, model.limit_mas, ceiling)
    return [_minimise(points, model, covariance, float(start)) for start in starts]


def _minimise(points: Points, model: DiskModel, fixed: Covariance, start_mas: float) -> _Minimum:
    chi2 = _curve(points, model, fixed)
    diameter_mas = descend(chi2, start_mas, model.step_mas, model.limit_mas)
    return _Minimum(diameter_mas, float(chi2(np.array(diameter_mas))), fixed)


def settled_diameter(points: Points, model: DiskModel, start_mas: float) -> float:
    """The diameter at the minimum of χ² that lies downhill of a start."""
    return _settle(points, model, start_mas).diameter_mas


def _settle(points: Points, model: DiskModel, diameter_mas: float) -> _Minimum:
    """Minimise under a fixed covariance, rescale that by the model found, and repeat."""
    for _ in range(MAX_REWEIGHTINGS):
        found = _minimise(points, model, Covariance(points, model.v2(diameter_mas)), diameter_mas)
        if abs(found.diameter_mas - diameter_mas) < _TOLERANCE_STEPS * model.step_mas:
            break
        diameter_mas = found.diameter_mas
    return found


def _errors(model: DiskModel, best: _Minimum, chi2: Curve) -> tuple[float, float, bool]:
    """The statistical and systematic errors, and whether the linear estimate of them holds."""
    centre = best.diameter_mas
    stat, syst = _errors_by(model.slope_per_mas(centre), best.covariance)
    down, up = (distance_to_rise(chi2, centre, end) for end in (0.0, model.limit_mas))
    reach = max(down, up)
    if _LINEAR_RATIO < reach / math.hypot(stat, syst) < 1 / _LINEAR_RATIO:
        return stat, syst, True
    # At zero diameter and at a lobe's top or bottom the slope vanishes, so a chord stands for it.
    end = centre + up if up >= down else max(centre - down, 0.0)
    stat, syst = _errors_by(model.v2(end) - model.v2(centre), best.covariance)
    scale = reach / math.hypot(stat, syst)
    return stat * scale, syst * scale, False


def _errors_by(slope: np.ndarray, covariance: Covariance) -> list[float]:
    return covariance.response(slope[None]).errors.ravel().tolist()


def diameter_text(fit: DiameterFit) -> str:
    """In mas: the value with its errors, or the upper limit of an unresolved star."""
    if fit.upper_limit_mas is not None:
        return f"< {fit.upper_limit_mas:.3g} (3σ)"
    return with_errors(fit.diameter_mas, *fit.errors_mas)
