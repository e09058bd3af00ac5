"""T² at the times of the targets, and their V², with the errors that they share."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.base.names import identity
from vinci_jax.calibration.drafts import Draft, measured_mu2
from vinci_jax.calibration.joint.model import PERCENT, JointData, covariance, night_key, rate_name
from vinci_jax.calibration.joint.solver import BandSolution
from vinci_jax.calibration.joint.trends import doubts_of
from vinci_jax.calibration.shared import STATISTICAL, SYSTEMATIC, encode_shared
from vinci_jax.calibration.transfer import SLACK_HOURS, inverse_correction
from vinci_jax.config.calibration import CalibrationSettings

_DIAMETER_MODES = 4

_NIGHT_MODES = 8
_LEAST_LISTED_SHARE = 0.003
"""A term with a smaller share of the statistical or the systematic variance is not listed."""
_DECIMALS = 7
_NAMED_WEIGHT = 0.05
"""A calibrator with more weight than this in a target's T² is named in its row."""
_FLAGGED_WEIGHT = 0.2
"""A target is flagged when flagged or variable calibrators have more weight than this."""
_LARGEST_RELATIVE_ERR = 0.5
"""A T² with a larger error gives no V²."""


class Causes(NamedTuple):
    """The parameters' covariance as independent causes, of which each V² feels only a few.

    ``effect`` times its transpose is the covariance, with the floor on the diameters.
    """

    keys: list[str]
    """As in ``v2_shared``."""
    effect: np.ndarray
    """The change of each parameter for 1σ of each cause."""
    systematic: np.ndarray


def causes_of(problem: JointData, fitted: BandSolution, band: str, floor: float) -> Causes:
    """A few modes that move many diameters, then a cause for each star, trend and frame rate."""
    stars = len(problem.stars)
    covariance = fitted.covariance[:stars, :stars]
    least = np.minimum(floor * fitted.parameters[:stars], fitted.prior_err[:stars]) ** 2
    covariance = covariance + np.diag(np.maximum(least - np.diag(covariance), 0))
    # The unit of each diameter is the error that it would have if the others were known.
    unit = np.diag(np.linalg.inv(covariance))[:, None] ** -0.5
    strengths, directions = np.linalg.eigh(covariance / unit / unit.T)
    modes = min(_DIAMETER_MODES, stars - 1)
    rest = np.clip(strengths, 0, strengths[-1 - modes])
    directions *= np.where(directions.sum(axis=0) < 0, -1, 1)
    common = (directions * np.sqrt(np.maximum(strengths - rest, 0)))[:, ::-1][:, :modes]
    diameters = unit * np.hstack([common, directions * np.sqrt(rest) @ directions.T])
    rest_of = np.linalg.inv(fitted.normal[stars:, stars:])
    following = -rest_of @ fitted.normal[stars:, :stars] @ diameters
    trends = _trend_modes(problem, fitted, rest_of)
    offsets = slice(stars, problem.coefficients.start)
    strengths, directions = np.linalg.eigh(fitted.normal[offsets, offsets])
    rates = np.zeros((len(rest_of), len(strengths)))
    rates[: len(strengths)] = directions / np.sqrt(strengths) @ directions.T
    keys = [f"{SYSTEMATIC}mode:{band}{rank + 1}" for rank in range(modes)]
    keys += [SYSTEMATIC + identity(name) for name in problem.stars]
    keys += [f"{SYSTEMATIC}trend:{band}{rank + 1}" for rank in range(trends.shape[1])]
    keys += [f"{STATISTICAL}ratio:{band}:{name}" for name in problem.rates]
    unmoved = np.zeros((stars, len(keys) - modes - stars))
    effect = np.block([[diameters, unmoved], [following, trends, rates]])
    return Causes(keys, effect, np.arange(len(keys)) < len(keys) - len(problem.rates))


def _trend_modes(problem: JointData, fitted: BandSolution, covariance: np.ndarray) -> np.ndarray:
    """The causes that move the trends at fixed diameters, in order of their effect on T².

    ``covariance`` is that of the frame rates' offsets and the coefficients.
    """
    free = len(problem.rates) + np.flatnonzero(fitted.priors.free)
    effect = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(free, free)]), covariance[free]).T
    changes = problem.terms @ effect[len(problem.rates) :]
    return effect @ np.linalg.eigh(changes.T @ changes)[1][:, ::-1]


class Prediction(NamedTuple):
    """The predicted ln T², not in percent. Each array has a row for each target."""

    log_t2: np.ndarray
    weights: np.ndarray
    """The weight of each of the night's calibrator observations."""
    covariance: np.ndarray
    """From the drift, the jitter and the calibrators' noise."""
    effect: np.ndarray
    """The change for 1σ of each of the `Causes`."""
    noise: np.ndarray
    """The part of the variance that the calibrators' error bars give."""


class Predictor:
    """Kriging with a free mean, in float64."""

    def __init__(self, problem: JointData, fitted: BandSolution, causes: Causes) -> None:
        self._problem, self._fitted, self._effect = problem, fitted, causes.effect
        self._residual, self._slope = problem.residuals(fitted.parameters)
        self._free = np.flatnonzero(fitted.priors.free)
        self._trend_effect = causes.effect[problem.coefficients][self._free]
        self._nightly = fitted.amplitudes.nightly
        self._noise = problem.noise / PERCENT**2

    def at(self, night: int, mjd: np.ndarray, rate: np.ndarray, terms: np.ndarray) -> Prediction:
        """Predict ln T² at some times, frame rates and terms of the trends on one night."""
        problem, index = self._problem, self._problem.members[night]
        count = len(index)
        hours = 24 * (np.concatenate([problem.mjd[index], mjd]) - problem.mjd[index[0]])
        whole = covariance(self._nightly[night], hours, np.concatenate([problem.rate[index], rate]))
        system = np.ones((count + 1, count + 1))
        system[:count, :count] = whole[:count, :count] + np.diag(self._fitted.variance[index])
        system[count, count] = 0
        cross = np.vstack([whole[:count, count:], np.ones(len(mjd))])
        solved = np.linalg.solve(system, cross)
        weights = solved[:count].T
        model = self._slope[index, None] * self._effect[problem.star[index]]
        model += self._effect[problem.rate[index]]
        parameters = self._fitted.parameters
        offset = parameters[rate] + terms @ parameters[problem.coefficients]
        trend = (terms - weights @ problem.terms[index])[:, self._free] @ self._trend_effect
        return Prediction(
            log_t2=(weights @ self._residual[index] + offset) / PERCENT,
            weights=weights,
            covariance=(whole[count:, count:] - cross.T @ solved) / PERCENT**2,
            effect=(self._effect[rate] + trend - weights @ model) / PERCENT,
            noise=weights**2 @ self._noise[index],
        )


def linked_rates(problem: JointData, fitted: BandSolution) -> dict[int, int]:
    """For each frame rate, the first of those that a chain of shared nights ties it to."""
    links = {rate: rate for rate in problem.rates.values()}
    sound = ~fitted.outlier
    for rates in {frozenset(problem.rate[at[sound[at]]].tolist()) for at in problem.members}:
        joined = {links[rate] for rate in rates}
        links = {rate: min(joined) if link in joined else link for rate, link in links.items()}
    return links


def calibrate_targets(
    targets: Sequence[Draft],
    quantities: Mapping[str, np.ndarray],
    calibrators: Sequence[Draft],
    problem: JointData,
    fitted: BandSolution,
    causes: Causes,
    settings: CalibrationSettings,
) -> list[Draft]:
    """Fill in the targets of one band. Gives back those that no calibrator's set-up serves."""
    links = linked_rates(problem, fitted)
    sound = [at[~fitted.outlier[at]] for at in problem.members]
    nights, unserved = defaultdict(list), []
    for at, draft in enumerate(targets):
        night = problem.nights.get(night_key(draft.row))
        rate = problem.rates.get(rate_name(draft.row))
        if night is None or rate is None or links[rate] != links[problem.rate[sound[night][0]]]:
            unserved.append(draft)
            continue
        hours = 24 * (draft.row["mjd"] - problem.mjd[sound[night]])
        codes = _timing_codes(hours.tolist(), settings)
        draft.codes += codes
        if "calibrator_too_far" not in codes:
            if rate not in problem.rate[sound[night]].tolist():
                draft.codes.append("bridged_setup")
            nights[night].append((draft, rate, at))
    predictor = Predictor(problem, fitted, causes)
    terms = problem.trends.terms(quantities, len(targets))
    coefficients = fitted.parameters[problem.coefficients]
    doubts = doubts_of(problem.trends, coefficients, quantities, len(targets))
    band = calibrators[0].row["band"]
    keys = causes.keys + [f"{SYSTEMATIC}trend:{band}:{name}" for name in doubts.errors]
    systematic = np.r_[causes.systematic, np.ones(len(doubts.errors), bool)]
    uncovered = np.column_stack([np.zeros((len(targets), 0)), *doubts.errors.values()]) / PERCENT
    doubtful = np.array([bool(draft.series and draft.series.flagged) for draft in calibrators])
    doubtful |= fitted.variable[problem.star]
    for night, pairs in nights.items():
        drafts, rates, ranks = zip(*pairs, strict=True)
        mjd = np.array([draft.row["mjd"] for draft in drafts], float)
        chosen = list(ranks)
        prediction = predictor.at(night, mjd, np.array(rates), terms[chosen])
        prediction = prediction._replace(effect=np.hstack([prediction.effect, uncovered[chosen]]))
        for at in chosen:
            if doubts.outside[at]:
                targets[at].codes.append("outside_trend")
        index = problem.members[night]
        stars = np.unique(problem.star[index])
        shares = prediction.weights @ (problem.star[index, None] == stars)
        flagged = np.abs(prediction.weights) @ doubtful[index] > _FLAGGED_WEIGHT
        for draft, share, is_flagged in zip(drafts, shares, flagged, strict=True):
            order = np.argsort(-share)[: max(1, np.count_nonzero(share > _NAMED_WEIGHT))]
            draft.name_calibrators(problem.stars[star] for star in stars[order])
            if is_flagged:
                draft.codes.append("flagged_calibrator")
        file = str(calibrators[index[0]].row["file"])
        # What a trend leaves unknown may be the same in a star's rows, or differ: both count.
        own = problem.unsteady[index[0]] + np.sum(uncovered[chosen] ** 2, axis=1)
        _add_v2(drafts, prediction, causes._replace(keys=keys, systematic=systematic), file, own)
    return unserved


def _timing_codes(hours: list[float], settings: CalibrationSettings) -> list[str]:
    before = min((each for each in hours if each >= 0), default=math.inf) - SLACK_HOURS
    after = min((-each for each in hours if each < 0), default=math.inf) - SLACK_HOURS
    if max(before, after) <= settings.bracket_hours:
        return []
    return ["one_sided" if min(before, after) <= settings.one_sided_hours else "calibrator_too_far"]


def _add_v2(
    drafts: Sequence[Draft], prediction: Prediction, causes: Causes, file: str, unsteady: np.ndarray
) -> None:
    squares = prediction.effect**2
    syst = squares @ causes.systematic
    stat = np.diag(prediction.covariance) + squares @ ~causes.systematic + unsteady
    strengths, directions = np.linalg.eigh(prediction.covariance)
    # The smallest eigenvalue is a variance that no two rows share, so the modes leave it out.
    unshared = strengths[0] if len(drafts) > 1 else 0.0
    modes = (directions * np.sqrt(strengths - unshared))[:, ::-1][:, :_NIGHT_MODES]
    keys = causes.keys + [f"{STATISTICAL}{file}:mode{rank + 1}" for rank in range(modes.shape[1])]
    systematic = np.concatenate([causes.systematic, np.zeros(modes.shape[1], bool)])
    terms = -np.hstack([prediction.effect, modes])
    terms[terms**2 < _LEAST_LISTED_SHARE * np.where(systematic, syst[:, None], stat[:, None])] = 0
    # A statistical term that is left out counts as the row's own error. A systematic one must not
    # average down, so the listed ones make up for it.
    listed = terms**2 @ systematic
    terms[:, systematic] *= np.sqrt(syst / np.where(listed > 0, listed, 1))[:, None]
    terms = np.trunc(terms * 10**_DECIMALS) / 10**_DECIMALS
    errors = np.sqrt([stat, terms**2 @ systematic]).T.tolist()
    for draft, log_t2, noise, (err_stat, err_syst), own in zip(
        drafts, prediction.log_t2.tolist(), prediction.noise.tolist(), errors, terms, strict=True
    ):
        row, t2 = draft.row, math.exp(log_t2)
        row["t2"], row["t2_err_stat"], row["t2_err_syst"] = t2, t2 * err_stat, t2 * err_syst
        if max(err_stat, err_syst) > _LARGEST_RELATIVE_ERR:
            draft.codes.append("t2_unknown")
            continue
        mu2 = measured_mu2(row)
        row["v2"] = v2 = mu2.value / t2 * inverse_correction(noise)
        row["v2_err_stat"] = math.hypot(mu2.err_stat / t2, v2 * err_stat)
        row["v2_err_syst"] = abs(v2) * err_syst
        kept = np.flatnonzero(own)
        pairs = zip(kept.tolist(), own[kept].tolist(), strict=True)
        row["v2_shared"] = encode_shared({keys[at]: term for at, term in pairs})
