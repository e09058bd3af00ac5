"""The targets' V² from a solution."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vinci_jax.calibration.drafts import Draft, measured_mu2
from vinci_jax.calibration.joint.causes import Causes
from vinci_jax.calibration.joint.prediction import Prediction, Predictor
from vinci_jax.calibration.joint.problem import JointData
from vinci_jax.calibration.joint.setups import night_key, rate_name
from vinci_jax.calibration.joint.solver import Fitted
from vinci_jax.calibration.shared import STATISTICAL, encode_shared
from vinci_jax.calibration.visits import SLACK_HOURS
from vinci_jax.config.calibration import CalibrationSettings

_NIGHT_MODES = 8
_TINY = 0.003
"""A term with a smaller share of the statistical or the systematic variance is not listed."""
_DECIMALS = 7
_NAMED_WEIGHT, _FLAGGED_WEIGHT = 0.05, 0.2


def linked_rates(problem: JointData, fitted: Fitted) -> dict[int, int]:
    """For each frame rate, the first of those that a chain of shared nights ties it to."""
    links = {rate: rate for rate in problem.rates.values()}
    sound = ~fitted.outlier
    for rates in {frozenset(problem.rate[at[sound[at]]].tolist()) for at in problem.members}:
        joined = {links[rate] for rate in rates}
        links = {rate: min(joined) if link in joined else link for rate, link in links.items()}
    return links


def calibrate_targets(
    targets: Sequence[Draft],
    calibrators: Sequence[Draft],
    problem: JointData,
    fitted: Fitted,
    causes: Causes,
    settings: CalibrationSettings,
) -> list[Draft]:
    """Fill in the targets of one band. Gives back those that no calibrator's set-up serves."""
    links = linked_rates(problem, fitted)
    sound = [at[~fitted.outlier[at]] for at in problem.members]
    nights, unserved = defaultdict(list), []
    for draft in targets:
        night = problem.nights.get(night_key(draft.row))
        rate = problem.rates.get(rate_name(draft.row))
        if night is None or rate is None or links[rate] != links[problem.rate[sound[night][0]]]:
            unserved.append(draft)
            continue
        hours = 24 * (draft.row["mjd"] - problem.mjd[sound[night]])
        if codes := _timing(hours.tolist(), settings):
            draft.codes += codes
        if "calibrator_too_far" not in codes:
            draft.codes += ["bridged_setup"] * (rate not in problem.rate[sound[night]].tolist())
            nights[night].append((draft, rate))
    predictor = Predictor(problem, fitted, causes)
    doubtful = np.array([bool(draft.series and draft.series.flagged) for draft in calibrators])
    doubtful |= fitted.variable[problem.star]
    for night, pairs in nights.items():
        drafts, rates = zip(*pairs, strict=True)
        mjd = np.array([draft.row["mjd"] for draft in drafts], float)
        prediction = predictor.at(night, mjd, np.array(rates))
        index = problem.members[night]
        stars = np.unique(problem.star[index])
        shares = prediction.weights @ (problem.star[index, None] == stars)
        flagged = np.abs(prediction.weights) @ doubtful[index] > _FLAGGED_WEIGHT
        for draft, share, doubt in zip(drafts, shares, flagged, strict=True):
            order = np.argsort(-share)[: max(1, np.count_nonzero(share > _NAMED_WEIGHT))]
            draft.row["calibrators"] = ",".join(problem.stars[star] for star in stars[order])
            draft.codes += ["flagged_calibrator"] * bool(doubt)
        file = str(calibrators[index[0]].row["file"])
        _add_v2(drafts, prediction, causes, file, problem.unsteady[index[0]])
    return unserved


def _timing(hours: list[float], settings: CalibrationSettings) -> list[str]:
    before = min((each for each in hours if each >= 0), default=math.inf) - SLACK_HOURS
    after = min((-each for each in hours if each < 0), default=math.inf) - SLACK_HOURS
    if max(before, after) <= settings.bracket_hours:
        return []
    return ["one_sided" if min(before, after) <= settings.one_sided_hours else "calibrator_too_far"]


def _add_v2(
    drafts: Sequence[Draft], prediction: Prediction, causes: Causes, file: str, unsteady: float
) -> None:
    squares = prediction.effect**2
    syst = squares @ causes.systematic
    stat = np.diag(prediction.covariance) + squares @ ~causes.systematic + unsteady
    strengths, directions = np.linalg.eigh(prediction.covariance)
    # What every mode has is each row's own.
    modes = (directions * np.sqrt(strengths - strengths[0]))[:, :0:-1][:, :_NIGHT_MODES]
    keys = causes.keys + [f"{STATISTICAL}{file}:mode{rank + 1}" for rank in range(modes.shape[1])]
    systematic = np.concatenate([causes.systematic, np.zeros(modes.shape[1], bool)])
    terms = -np.hstack([prediction.effect, modes])
    terms[terms**2 < _TINY * np.where(systematic, syst[:, None], stat[:, None])] = 0
    # A statistical term that is left out counts as the row's own error. A systematic one must not
    # average down, so the listed ones make up for it.
    listed = terms**2 @ systematic
    terms[:, systematic] *= np.sqrt(syst / np.where(listed > 0, listed, 1))[:, None]
    terms = np.trunc(terms * 10**_DECIMALS) / 10**_DECIMALS
    errors = np.sqrt([stat, terms**2 @ systematic]).T.tolist()
    for draft, log_t2, (err_stat, err_syst), own in zip(
        drafts, prediction.log_t2.tolist(), errors, terms, strict=True
    ):
        row, t2 = draft.row, math.exp(log_t2)
        row["t2"], row["t2_err_stat"], row["t2_err_syst"] = t2, t2 * err_stat, t2 * err_syst
        if max(err_stat, err_syst) > 0.5:
            draft.codes.append("t2_unknown")
            continue
        mu2 = measured_mu2(row)
        row["v2"] = v2 = mu2.value / t2
        row["v2_err_stat"] = math.hypot(mu2.err_stat / t2, v2 * err_stat)
        row["v2_err_syst"] = abs(v2) * err_syst
        kept = np.flatnonzero(own)
        pairs = zip(kept.tolist(), own[kept].tolist(), strict=True)
        row["v2_shared"] = encode_shared({keys[at]: term for at, term in pairs})
