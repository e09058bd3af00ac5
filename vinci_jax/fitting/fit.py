"""Fits of the stars in a calibrated table, or in any set of points."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import counted, plural
from vinci_jax.calibration.statement import merged
from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.fitter import Fitter
from vinci_jax.fitting.model_fitters import fitter_for
from vinci_jax.fitting.models import DISK, MODELS, Model
from vinci_jax.fitting.outliers import NO_OUTLIERS, Outliers, may_have_outliers
from vinci_jax.fitting.points import REPEATED, Datum, Points, gather
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.result import SURE_SIGMA, DiameterFit, Outlier
from vinci_jax.fitting.samples import BandAverage
from vinci_jax.fitting.selection import mark_repeats
from vinci_jax.schema.status import COMMON_WARNINGS, DOUBTFUL, WARNINGS, split_status

_MOST_WEIGHT = 0.6
"""The share of a fit's weight that counts as most of it: more than one of two like nights has."""


def with_stated_errors(fit: DiameterFit, data: Sequence[Datum], points: Points) -> DiameterFit:
    """Each of the two errors stays ``None`` if none of the points states it."""
    profiles = [each or fit.profile for each in points.profiles]
    has_darkening = any(profiles[at].error for at in set(points.shape_index.tolist()))
    has_wavelength = any(each.shape.relative_err for each in data)
    if not (has_darkening or has_wavelength):
        return fit
    model, values = fit.function, fit.values
    fitter = Fitter(fit.target, points, model, fit.profile)
    average = BandAverage(model.visibility, points, fit.profile, model.nodes)
    v2, slopes = average.linearised(values, np.ones(len(values), bool))
    free, gain = slopes[fitter.free], np.zeros_like(slopes)
    gain[fitter.free] = Covariance(points, v2, free).response(free, fitter.priors).gain
    wavelength = darkening = [None] * len(values)
    if has_wavelength:
        # V² fixes angles over wavelength. The bands err independently.
        stretch = (values * [name.endswith("_mas") for name in model.ranges]) @ slopes
        keys = [(each.wavenumber_per_cm, each.shape.relative_err) for each in data]
        errors = np.array(
            [[key[1] * (key == band) for key in keys] for band in dict.fromkeys(keys)]
        )
        wavelength = np.linalg.norm(gain @ (errors * stretch).T, axis=1).tolist()
    if has_darkening:
        # The bands move together, as their coefficients come from one model of the atmosphere.
        lows, highs = zip(*(each.neighbours() for each in profiles), strict=True)
        below, above = (fit.predict(points._replace(profiles=each)) for each in (lows, highs))
        shares = [
            own.error and own.error / (high.coefficient - low.coefficient)
            for own, low, high in zip(profiles, lows, highs, strict=True)
        ]
        darkening = np.abs(gain @ ((above - below) * np.take(shares, points.shape_index))).tolist()
    terms = zip(fit.parameters.items(), wavelength, darkening, strict=True)
    return fit.with_parameters(
        {name: x._replace(err_wavelength=a, err_limb_darkening=b) for (name, x), a, b in terms}
    )


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """What is fitted, and to which points."""

    model: Model = DISK
    profile: Profile = UNIFORM
    monochromatic: bool = False
    include_flagged: bool = False
    robust: bool = False
    by_night: bool = False
    survey: bool = False
    """Compare the models, and fit the best in place of ``model``."""


DEFAULT_MODEL = FitOptions()


def nights_of(name: str, data: Sequence[Datum]) -> dict[str, list[Datum]]:
    """A star's points, night by night."""
    nights: dict[str, list[Datum]] = {}
    for datum in mark_repeats(data):
        nights.setdefault(datum.night, []).append(datum)
    if lacking := sum(not each.unusable for each in nights.pop("", ())):
        raise InputError(
            f"{name}: a fit by night needs times, which "
            f"{plural(lacking, 'point lacks', 'points lack')}; give their MJD"
        )
    return dict(sorted(nights.items()))


def fit_night(
    name: str, night: str, data: Sequence[Datum], model: FitOptions
) -> tuple[DiameterFit, Points]:
    """`fit_star` for one of `nights_of`."""
    fit, points = fit_star(f"{name} on {night}", data, model)
    return fit._replace(target=name, night=night), points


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
    survey = mean = None
    if model.survey:
        # This imports SciPy's optimisers, which only a fit need wait for.
        from vinci_jax.fitting.survey import survey_star

        survey, mean = survey_star(name, points, model.profile)
        model = replace(model, model=MODELS.get(survey.best_model, DISK), survey=False)
        if survey.best_model == "varying":
            nights = nights_of(name, [each for each in used if each.night]).items()
            survey = survey._replace(nights=tuple(fit_night(name, *x, model)[0] for x in nights))
    fitter = fitter_for(name, points, model.model, model.profile)
    if mean:
        # To leave a steady disk makes no point of a varying star an outlier.
        fit, (places, sigmas) = fitter.fit().with_parameters(mean), NO_OUTLIERS
    else:
        fit, (places, sigmas) = _robust_fit(fitter) if model.robust else _plain_fit(fitter)
    if survey and survey.best_model == "disk" and "poor_fit" in fit.flags:
        # Either the errors are too small or the star is no disk, and nothing tells which.
        survey = survey._replace(sigma=SURE_SIGMA)
    kept = np.delete(np.arange(len(used)), places if model.robust else [])
    fitted = [used[at] for at in kept]
    own = points if len(fitted) == len(used) else points.at(kept)
    flags = [*fit.flags, *_warnings_of_points(fitted, kept, fitter, fit.values)]
    words = _profile_words(fitted, model.profile)
    fit = with_stated_errors(fit._replace(profile=model.profile, survey=survey), fitted, own)
    return fit._replace(
        flags=tuple(flags),
        outliers=tuple(
            Outlier(used[at].label(), sigma, at)
            for at, sigma in zip(places.tolist(), sigmas.tolist(), strict=True)
        ),
        n_left_out=len(usable) - len(used),
        n_repeated=unusable.pop(REPEATED, 0),
        n_unusable=unusable.total(),
        model=words if fit.function.visibility is DISK.visibility else fit.function.name,
        limb_darkening=words,
        statement=merged(each.statement for each in fitted),
    ), points


def _warnings_of_points(
    fitted: Sequence[Datum], places: np.ndarray, fitter: Fitter, values: np.ndarray
) -> list[str]:
    """Return the codes of the fitted points that put the fit in doubt.

    ``places`` are those points' indices among the fitter's.
    """
    carriers: dict[str, list[int]] = {}
    for at, datum in enumerate(fitted):
        for code in split_status(datum.status):
            # A null in the band biases the paper's estimator alone.
            is_harmless = code == "null_in_band" and datum.row.get("estimator") == "optimal"
            if (code in WARNINGS or code in DOUBTFUL) and not is_harmless:
                carriers.setdefault(code, []).append(at)
    if common := COMMON_WARNINGS.intersection(carriers):
        changes = fitter.freedom(values[fitter.free])[1][:, places]
        weights = np.sum((changes / [datum.err_stat for datum in fitted]) ** 2, axis=0)
        for code in common:
            if weights[carriers[code]].sum() < _MOST_WEIGHT * weights.sum():
                del carriers[code]
    return [*carriers, *(["flagged_points"] if any(datum.flagged for datum in fitted) else [])]


def _profile_words(data: Sequence[Datum], default: Profile) -> str:
    if all(each.profile is None for each in data):
        return str(default)
    profiles = {each.band: each.profile or default for each in data}
    return "; ".join(f"{band}: {profiles[band]}" for band in sorted(profiles))


def _plain_fit(fitter: Fitter) -> tuple[DiameterFit, Outliers]:
    fit, outliers = fitter.fit(), NO_OUTLIERS
    if "poor_fit" in fit.flags or may_have_outliers(
        fitter.points, fitter.v2(fit.values[fitter.free])
    ):
        outliers = fitter.outliers()
    if not outliers.places.size:
        return fit, outliers
    if "unresolved" in fit.flags and "unresolved" not in _without(outliers, fitter).flags:
        flags = tuple(code for code in fit.flags if code != "unresolved")
        fit = fit._replace(flags=flags, upper_limit_mas=None)
    return fit._replace(flags=(*fit.flags, "outliers_kept")), outliers


def _robust_fit(fitter: Fitter) -> tuple[DiameterFit, Outliers]:
    outliers = fitter.outliers()
    fit = _without(outliers, fitter)
    if outliers.places.size:
        fit = fit._replace(flags=(*fit.flags, "outliers_left_out"))
    if "poor_fit" in fit.flags and fit.chi2_reduced:
        scale = math.sqrt(fit.chi2_reduced)
        wider = {
            name: x._replace(err_stat=scale * x.err_stat) for name, x in fit.parameters.items()
        }
        fit = fit.with_parameters(wider)._replace(flags=(*fit.flags, "rescaled"))
    return fit, outliers


def _without(outliers: Outliers, fitter: Fitter) -> DiameterFit:
    return fitter.at(np.delete(np.arange(len(fitter.points.v2)), outliers.places)).fit()
