"""The joint calibration of a table's rows, and what it says of calibrators and instrument."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.base.devices import start_jax_off_gpu
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.calibration.calibrators import Calibrators, roles_of, star_keys
from vinci_jax.calibration.drafts import Draft, draft_rows, finish_rows, measured_mu2, targets_of
from vinci_jax.calibration.joint.model import PERCENT, JointData, Process
from vinci_jax.calibration.joint.prediction import Causes, linked_rates
from vinci_jax.calibration.joint.solver import BandSolution
from vinci_jax.calibration.joint.trends import describe_trends
from vinci_jax.calibration.transfer import WithErrors, ratio
from vinci_jax.calibration.trends.terms import quantities_of
from vinci_jax.config import Config
from vinci_jax.instrument.passband import passband
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import join_status

_UNCONSTRAINED = 0.9
"""A diameter is unconstrained if its error stays above this fraction of the listed one."""


class Joint(NamedTuple):
    """A joint solution."""

    rows: list[Row]
    """In the order given, with T² and V²."""
    stars: list[dict[str, Any]]
    """For each calibrator and band: target, band, diameter_mas, err_mas, listed_mas,
    listed_err_mas, n_observations and status."""
    summary: dict[str, Any]
    """For each band, the fitted amplitudes, time scales, set-up ratios and trends, fit for JSON."""


def calibrate_jointly(rows: Sequence[Row], calibrators: Calibrators, config: Config) -> Joint:
    """Solve for T² on every night and for every calibrator's diameter at once."""
    return _calibrate(
        draft_rows(rows, *roles_of(rows, calibrators, config.calibration), config), config
    )


def calibrator_as_target(
    rows: Sequence[Row], calibrators: Calibrators, config: Config, name: str
) -> list[Row]:
    """A calibrator's rows, with V² from a solution in which it is a science star."""
    entries, uses = roles_of(rows, calibrators, config.calibration)
    pairs = zip(uses, entries, strict=True)
    named = [identity(name) in star_keys(use.identity, entry) for use, entry in pairs]
    if not any(named):
        raise InputError(f"there is no target {name!r}; give the name of an observed star")
    # Its rows under its other names must not calibrate it.
    own = {entry.name for entry, chosen in zip(entries, named, strict=True) if entry and chosen}
    for at, entry in enumerate(entries):
        named[at] |= entry is not None and entry.name in own
        if named[at]:
            why = "it is measured against the other calibrators"
            uses[at] = uses[at]._replace(calibrator=False, why_science=why, lacks_diameter=False)
    drafts = draft_rows(rows, entries, uses, config)
    chosen = [draft for draft, own_row in zip(drafts, named, strict=True) if own_row]
    _calibrate([draft for draft in drafts if draft.series] + chosen, config)
    return [draft.row for draft in chosen]


def _calibrate(drafts: list[Draft], config: Config) -> Joint:
    # JAX loads here, and not with this module.
    from vinci_jax.calibration.joint.model import joint_data
    from vinci_jax.calibration.joint.outliers import flag_target_outliers
    from vinci_jax.calibration.joint.prediction import calibrate_targets, causes_of
    from vinci_jax.calibration.joint.solver import solve

    start_jax_off_gpu("the joint solution")
    settings, stars, summary = config.calibration, [], {}
    calibrated_nights = {draft.row["night"] for draft in drafts if draft.series}
    for name in sorted({draft.row["band"] for draft in drafts}):
        band = passband(name, config.passband)
        usable = [draft for draft in drafts if draft.row["band"] == name and draft.complete]
        usable.sort(key=lambda draft: (draft.row["mjd"], str(draft.row["file"])))
        unserved = targets = targets_of(usable)
        if known := [draft for draft in usable if draft.series]:
            rows = [draft.row for draft in known + targets]
            values = quantities_of(rows, config) if settings.trends else {}
            of_known = {key: each[: len(known)] for key, each in values.items()}
            of_targets = {key: each[len(known) :] for key, each in values.items()}
            fitted = solve(joint_data(known, band, settings.poor_scatter, of_known))
            problem = fitted.problem
            causes = causes_of(problem, fitted, name, settings.disk_floor)
            unserved = calibrate_targets(
                targets, of_targets, known, problem, fitted, causes, settings
            )
            flag_target_outliers(targets, band)
            stars += describe_calibrators(known, problem, fitted, causes)
            summary[name] = summarise(problem, fitted)
        for draft in unserved:
            served = draft.row["night"] in calibrated_nights
            draft.codes.append("other_setup" if served else "no_calibrator")
    stars += _unused(drafts, stars)
    stars.sort(key=lambda star: (star["target"], star["band"]))
    return Joint(finish_rows(drafts, config), stars, summary)


def _unused(drafts: list[Draft], used: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The calibrators without one usable observation, as listed."""
    seen = {(identity(star["target"]), star["band"]) for star in used}
    listed = {(d.calibrator[0].name, d.row["band"]): d.calibrator for d in drafts if d.calibrator}
    return [
        {"target": name, "band": band, "diameter_mas": size, "err_mas": error}
        | {"listed_mas": size, "listed_err_mas": error}
        | {"n_observations": 0, "status": "unconstrained"}
        for (name, band), (_, size, error) in listed.items()
        if (identity(name), band) not in seen
    ]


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
