"""What a solution says of the calibrators and of the instrument."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vinci_jax.calibration.drafts import Draft, measured_mu2
from vinci_jax.calibration.joint.model import PERCENT, JointData, Process
from vinci_jax.calibration.joint.prediction import Causes, linked_rates
from vinci_jax.calibration.joint.solver import BandSolution
from vinci_jax.calibration.joint.trends import describe_trends
from vinci_jax.calibration.transfer import WithErrors, ratio
from vinci_jax.schema.status import join_status

_UNCONSTRAINED = 0.9
"""A diameter is unconstrained if its error stays above this fraction of the listed one."""


def describe_calibrators(
    drafts: Sequence[Draft], problem: JointData, fitted: BandSolution, causes: Causes
) -> list[dict[str, Any]]:
    """A line for each star. Its rows get their codes, and T² from the fitted diameter."""
    stars = len(problem.stars)
    errors = np.linalg.norm(causes.effect[:stars], axis=1)
    flags = {"variable": fitted.variable, "discrepant": fitted.discrepant}
    codes = [[code for code, found in flags.items() if found[star]] for star in range(stars)]
    v2, slope = problem.bands.disk_v2_and_slope(fitted.parameters[problem.star], problem.baseline_m)
    shifts = np.minimum(np.abs(slope) * errors[problem.star], v2 / 2)
    for draft, star, outlier, model, shift in zip(
        drafts, problem.star, fitted.outlier.tolist(), v2.tolist(), shifts.tolist(), strict=True
    ):
        row = draft.row
        row["v2_model"] = model
        t2 = ratio(measured_mu2(row), WithErrors(model, 0.0, shift))
        row["t2"], row["t2_err_stat"], row["t2_err_syst"] = t2
        draft.codes += codes[star]
        if outlier:
            draft.codes.append("outlier")
    counts = np.bincount(problem.star)
    unconstrained = (errors > _UNCONSTRAINED * problem.listed_err_mas) & ~fitted.discrepant
    for star in np.flatnonzero(unconstrained):
        codes[star].append("unconstrained")
    return [
        {
            "target": name,
            "band": drafts[0].row["band"],
            "diameter_mas": float(fitted.parameters[star]),
            "err_mas": float(errors[star]),
            "listed_mas": float(problem.listed_mas[star]),
            "listed_err_mas": float(problem.listed_err_mas[star]),
            "n_observations": int(counts[star]),
            "status": join_status(codes[star]),
        }
        for star, name in enumerate(problem.stars)
    ]


def summarise(problem: JointData, fitted: BandSolution) -> dict[str, Any]:
    """The process, the ratios of T² between frame rates, the trends, and how the iteration went."""
    process = Process(*np.exp(fitted.amplitudes.common).tolist())._asdict()
    odds = process.pop("common_odds")
    names = {rate: name for name, rate in problem.rates.items()}
    ratios = []
    for rate, first in linked_rates(problem, fitted).items():
        if rate != first:
            pair, signs = [rate, first], np.array([1, -1]) / PERCENT
            value = math.exp(signs @ fitted.parameters[pair])
            error = value * math.sqrt(signs @ fitted.covariance[np.ix_(pair, pair)] @ signs)
            ratios.append(
                {"setup": names[rate], "over": names[first], "ratio": value, "err": error}
            )
    at = problem.coefficients
    trends = describe_trends(
        problem.trends, fitted.priors, fitted.parameters[at], fitted.covariance[at, at]
    )
    return process | {
        "common_share": odds / (1 + odds),
        "night_spread": fitted.amplitudes.spread,
        "setup_ratios": ratios,
        "trends": trends,
        "n_observations": len(problem.star),
        "n_outliers": int(fitted.outlier.sum()),
        "minus_log_likelihood": fitted.cost,
        "steps": fitted.steps,
        "converged": fitted.converged,
    }
