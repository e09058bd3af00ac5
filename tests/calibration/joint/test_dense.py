"""The night-by-night float32 algebra against one dense float64 matrix."""

import numpy as np
import pytest

from benchmarks.archives import Survey, simulate_archive
from benchmarks.joint import listed
from vinci_jax.calibration.calibrators import roles_of
from vinci_jax.calibration.drafts import draft_rows
from vinci_jax.calibration.joint.likelihood import linear_step, night_score
from vinci_jax.calibration.joint.model import PRIOR, joint_data
from vinci_jax.calibration.joint.prediction import Predictor, causes_of
from vinci_jax.calibration.joint.solver import solve
from vinci_jax.calibration.trends.terms import quantities_of
from vinci_jax.config import Config
from vinci_jax.instrument.passband import passband


@pytest.fixture(scope="module")
def problem():
    archive = simulate_archive(
        Survey(nights=12, calibrators=12, slow=0.4, spoilt=0.03, losses=("knee",) * 4), 1
    )
    rows, config = archive.rows[5:], Config()
    drafts = draft_rows(rows, *roles_of(rows, listed(archive), config.calibration), config)
    known = [draft for draft in drafts if draft.series]
    values = quantities_of([draft.row for draft in known], config)
    values = {name: values[name] for name in ("flux_a", "delay_m")}
    return joint_data(known, passband("K"), config.calibration.poor_scatter, values)


def dense_process(nightly, night, mjd, rate):
    smooth, long, rough, short, jitter, scatter, odds = np.exp(nightly[night]).T
    lag, same = 24 * np.abs(mjd[:, None] - mjd), rate[:, None] == rate
    drift = smooth**2 * np.exp(-0.5 * (lag / long) ** 2) + rough**2 * np.exp(-lag / short)
    within = drift * np.where(same, 1, odds / (1 + odds)) + same * scatter**2
    return within * (night[:, None] == night) + np.diag(jitter**2)


def dense_fit(problem, parameters, prior_err, matrix):
    """The nights' means are parameters here, after the others."""
    residual, slope = problem.residuals(parameters)
    count, nights = len(parameters), len(problem.members)
    unit = np.eye(count + nights)
    design = slope[:, None] * unit[problem.star] + unit[problem.rate] + unit[count + problem.night]
    design[:, count - problem.trends.count : count] = problem.terms
    prior = np.r_[prior_err**-2.0, np.zeros(nights)]
    offset = np.zeros(count + nights)
    offset[:count] = np.r_[problem.listed_mas, np.zeros(count - len(problem.stars))] - parameters
    weight = np.linalg.inv(matrix)
    normal = design.T @ weight @ design + np.diag(prior)
    change = np.linalg.solve(normal, design.T @ weight @ residual + prior * offset)
    left = residual - design @ change
    chi2 = left @ weight @ left + prior @ (change - offset) ** 2
    cost = (chi2 + np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(normal)[1]) / 2
    return change, np.linalg.inv(normal), design, left, cost


def test_the_step_the_likelihood_and_its_gradient(problem):
    parameters = np.r_[problem.listed_mas, 0, 0, np.zeros(problem.trends.count)]
    prior_err = np.r_[problem.listed_err_mas, 100, 100, np.full(problem.trends.count, 0.5)]
    nightly, count = np.tile(PRIOR, (len(problem.members), 1)), len(parameters)

    def dense(logarithms, errors=prior_err):
        matrix = dense_process(logarithms, problem.night, problem.mjd, problem.rate)
        return dense_fit(problem, parameters, errors, matrix + np.diag(problem.variance))

    step = linear_step(problem, parameters, prior_err, nightly, problem.variance)
    change, covariance, *_ = dense(nightly)
    errors = np.sqrt(np.diag(covariance))[:count]
    assert np.abs((step.change - change[:count]) / errors).max() < 1e-3
    assert (
        np.abs((step.covariance - covariance[:count, :count]) / errors / errors[:, None]).max()
        < 1e-4
    )
    fixed = dense(nightly, np.full(count, 1e-8))[-1] + count * np.log(1e-8)
    assert step.cost == pytest.approx(fixed, rel=1e-5)
    ((stack, _, _, restricted, pull),) = step.blocks
    times = nightly, stack.take(problem.hours), stack.take(problem.rate)
    score = stack.run(night_score, *times, restricted, pull)[0].sum(axis=0)
    nudges = 1e-4 * np.eye(len(PRIOR))
    slopes = [(dense(nightly - each)[-1] - dense(nightly + each)[-1]) / 2e-4 for each in nudges]
    assert score == pytest.approx(slopes, rel=1e-3, abs=1e-2)


def test_t2_and_its_covariance_across_nights(problem):
    fitted = solve(problem)
    problem = fitted.problem
    predictor = Predictor(problem, fitted, causes_of(problem, fitted, "K", 0.0))
    night, rate = np.array([1, 1, 4, 4]), np.array([*problem.rates.values()] * 2)
    mjd = 52000 + night + np.array([0.1, 0.13, 0.2, 0.4])
    terms = problem.terms[[3, 30, 60, 90]]
    assert fitted.priors.free.any()
    parts = [predictor.at(x, mjd[night == x], rate[night == x], terms[night == x]) for x in (1, 4)]
    effect = np.vstack([part.effect for part in parts])
    ours = effect @ effect.T
    ours[:2, :2] += parts[0].covariance
    ours[2:, 2:] += parts[1].covariance

    every = np.r_[problem.night, night], np.r_[problem.mjd, mjd], np.r_[problem.rate, rate]
    whole = dense_process(fitted.amplitudes.nightly, *every)
    matrix, cross = whole[:-4, :-4] + np.diag(fitted.variance), whole[-4:, :-4]
    change, spread, design, left, _ = dense_fit(
        problem, fitted.parameters, fitted.prior_err, matrix
    )
    unit, gain = np.eye(len(change)), cross @ np.linalg.inv(matrix)
    wanted = unit[rate] + unit[len(fitted.parameters) + night]
    wanted[:, problem.coefficients.start : len(fitted.parameters)] = terms
    log_t2 = wanted[:, : len(fitted.parameters)] @ fitted.parameters + wanted @ change + gain @ left
    lever = wanted - gain @ design
    theirs = whole[-4:, -4:] - gain @ cross.T + lever @ spread @ lever.T
    assert 100 * np.concatenate([part.log_t2 for part in parts]) == pytest.approx(log_t2, abs=2e-3)
    assert 1e4 * ours == pytest.approx(theirs, rel=2e-3, abs=1e-3)
