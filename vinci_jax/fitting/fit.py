"""Diameters of the stars in a calibrated table, or in any set of points."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.rows import Row
from vinci_jax.base.status import DOUBTFUL, WARNINGS, split_status
from vinci_jax.base.words import counted
from vinci_jax.config import Config
from vinci_jax.fitting.diameter import DiameterFit, Outlier, fit_points
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.outliers import NO_OUTLIERS, Outliers, find_outliers, may_have_outliers
from vinci_jax.fitting.points import REPEATED, Datum, Points, gather
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.selection import data_of, mark_repeats, measured_stars, stars_of
from vinci_jax.fitting.statement import merged
from vinci_jax.fitting.systematics import darkening_error_mas, wavelength_error_mas


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """What is fitted, and to which points."""

    profile: Profile = UNIFORM
    monochromatic: bool = False
    include_flagged: bool = False
    robust: bool = False


DEFAULT_MODEL = FitOptions()


def fit_rows(
    rows: Iterable[Row],
    config: Config,
    target: str | None = None,
    model: FitOptions = DEFAULT_MODEL,
) -> list[DiameterFit]:
    """The named star, or each star that has a V²."""
    stars = measured_stars(stars_of(rows, config), target)
    return [
        fit_star(star.name, data, model)[0] for star in stars if (data := data_of(star, config))
    ]


def fit_star(
    name: str, data: Sequence[Datum], model: FitOptions = DEFAULT_MODEL
) -> tuple[DiameterFit, Points]:
    """The fit, and the points that it considered, among which are its outliers."""
    data = mark_repeats(data)
    unusable = Counter(each.unusable for each in data if each.unusable)
    usable = [each for each in data if not each.unusable]
    if not usable:
        raise InputError(f"{name}: none of its V² can be used ({counted(unusable)}); leave it out")
    used = [each for each in usable if model.include_flagged or not each.flagged]
    # If all are flagged, use those whose status says why. A foreign flag may mean anything.
    used = used or [each for each in usable if each.status is not None]
    if not used:
        raise InputError(f"{name}: all its V² are flagged; add --include-flagged to fit them")
    points = gather(used, model.monochromatic)
    fitter = _robust_fit if model.robust else _plain_fit
    fit, (places, sigmas) = fitter(name, points, DiskModel(points, model.profile))
    kept = np.delete(np.arange(len(used)), places if model.robust else [])
    fitted = [used[at] for at in kept]
    codes = dict.fromkeys(code for each in fitted for code in split_status(each.status))
    flags = [*fit.flags, *(code for code in codes if code in WARNINGS or code in DOUBTFUL)]
    flags += ["flagged_points"] if any(each.flagged for each in fitted) else []
    own = points if len(fitted) == len(used) else points.at(kept)
    return fit._replace(
        flags=tuple(flags),
        outliers=tuple(
            Outlier(used[at].label(), sigma, at)
            for at, sigma in zip(places.tolist(), sigmas.tolist(), strict=True)
        ),
        n_left_out=len(usable) - len(used),
        n_repeated=unusable.pop(REPEATED, 0),
        n_unusable=unusable.total(),
        err_wavelength_mas=wavelength_error_mas(fitted, own, fit.diameter_mas, model.profile),
        err_limb_darkening_mas=darkening_error_mas(own, fit.diameter_mas, model.profile),
        model=_profile_words(fitted, model.profile),
        statement=merged(each.statement for each in fitted),
    ), points


def _profile_words(data: Sequence[Datum], default: Profile) -> str:
    if all(each.profile is None for each in data):
        return str(default)
    profiles = {each.band: each.profile or default for each in data}
    return "; ".join(f"{band}: {profiles[band]}" for band in sorted(profiles))


def _plain_fit(name: str, points: Points, disk: DiskModel) -> tuple[DiameterFit, Outliers]:
    fit, outliers = fit_points(points, name, disk), NO_OUTLIERS
    if "poor_fit" in fit.flags or may_have_outliers(points, disk, fit.diameter_mas):
        outliers = find_outliers(points, disk)
    if not outliers.places.size:
        return fit, outliers
    if (
        "unresolved" in fit.flags
        and "unresolved" not in _without(outliers, name, points, disk).flags
    ):
        flags = tuple(code for code in fit.flags if code != "unresolved")
        fit = fit._replace(flags=flags, upper_limit_mas=None)
    return fit._replace(flags=(*fit.flags, "outliers_kept")), outliers


def _robust_fit(name: str, points: Points, disk: DiskModel) -> tuple[DiameterFit, Outliers]:
    outliers = find_outliers(points, disk)
    fit = _without(outliers, name, points, disk)
    if outliers.places.size:
        fit = fit._replace(flags=(*fit.flags, "outliers_left_out"))
    if "poor_fit" in fit.flags and fit.chi2_reduced:
        stat_mas = fit.err_stat_mas * math.sqrt(fit.chi2_reduced)
        fit = fit._replace(err_stat_mas=stat_mas, flags=(*fit.flags, "rescaled"))
    return fit, outliers


def _without(outliers: Outliers, name: str, points: Points, disk: DiskModel) -> DiameterFit:
    others = np.delete(np.arange(len(points.v2)), outliers.places)
    return fit_points(points.at(others), name, disk.at(others))
