"""The joint calibration of a table's rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from vinci_jax.base.devices import start_jax_off_gpu
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.calibration.calibrators import Calibrators, roles_of, star_keys
from vinci_jax.calibration.drafts import Draft, draft_rows, finish_rows, targets_of
from vinci_jax.calibration.trends.terms import quantities_of
from vinci_jax.config import Config
from vinci_jax.instrument.passband import passband
from vinci_jax.schema.columns import Row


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
    from vinci_jax.calibration.joint.summary import describe_calibrators, summarise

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
