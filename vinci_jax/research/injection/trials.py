"""An observation's trials, and the row of ``injection.ecsv`` that they give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vinci_jax.base.rejection import Rejection
from vinci_jax.base.status import BY_REFERENCE, MEANINGS, NO_MU2, split_status
from vinci_jax.base.words import plural
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.reduction.reduce import reduce_on
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.twin import Twin
from vinci_jax.research.injection.packets import Packet, injected, matched
from vinci_jax.research.injection.table import Result

N_TRIALS = 4
"""Even, so that each half of the off-source scans supplies the noise as often as the other."""
LEAST_SCANS = 10
_NO_LIGHT = int(Rejection.BAD_SAMPLES | Rejection.LOW_PHOTOMETRY)


def try_observations(
    twin: Twin, observations: Sequence[Observation], config: Config, estimator: str
) -> list[Result]:
    """A row for each. It depends on the observation and the seed alone."""
    # The user's metrics and model belong to the estimator under test.
    plain = replace(config, metrics=(), selection=replace(config.selection, model=""))

    def one(observation: Observation, real: Reduction) -> Result:
        row: Result = {name: real.row.get(name) for name in ("file", "night", "target")}
        row |= {"estimator": estimator, "simulated": observation.meta.simulated}
        if problem := _why_untestable(observation, real):
            return row | {"problem": problem}

        def reduced(packet: Packet, ranks: range, config: Config, method: str) -> list[Reduction]:
            trials = [injected(observation, real, packet, rank, config) for rank in ranks]
            return reduce_on(twin, trials, config, method)

        band = nominal_passband(observation.band, config.passband)
        spare = range(N_TRIALS, N_TRIALS + 1)
        packet = matched(real.row, band, lambda each: reduced(each, spare, plain, "optimal")[0].row)
        trials = reduced(packet, range(N_TRIALS), config, estimator)
        return row | _injected_columns(real, packet) | _recovered_columns(trials, packet, config)

    return list(map(one, observations, reduce_on(twin, observations, plain, "optimal")))


def _why_untestable(observation: Observation, real: Reduction) -> str:
    if reasons := [code for code in split_status(real.status) if code in NO_MU2]:
        return f"it has no fringes to imitate. {MEANINGS[reasons[0]]}"
    if BY_REFERENCE in split_status(real.status):
        return "JAX gives no finite result for it, and only JAX can make trials; run `selftest`"
    batches = {"off-source": observation.off, "A": observation.beam_a, "B": observation.beam_b}
    for name, batch in batches.items():
        if (count := np.isfinite(batch.sum(axis=(1, 2))).sum()) < LEAST_SCANS:
            held = plural(count, "complete scan")
            return f"its {name} batch has {held}, and {LEAST_SCANS} are needed"
    return ""


def _injected_columns(real: Reduction, packet: Packet) -> Result:
    return {
        "mu2_injected": packet.mu2,
        "flux": abs(real.row["flux_a"] * real.row["flux_b"]) ** 0.5,
        "dispersion_m": packet.dispersion_m,
        "piston_rms": packet.piston_rms,
        "lost_share": real.row["lost_share"],
    }


def _recovered_columns(trials: Sequence[Reduction], packet: Packet, config: Config) -> Result:
    row: Result = {"status": trials[0].status}
    if null := _null_mu2(trials, config.selection.max_residual):
        row |= {"null_mu2": null.mean, "null_mu2_err": null.error}
    value = _recovered_mu2(trials)
    if value is None:
        reason = next(x for each in trials for x in split_status(each.status) if x in NO_MU2)
        return row | {"problem": f"the estimator lost the injected fringes. {MEANINGS[reason]}"}
    return row | {
        "mu2_recovered": value.mean,
        "mu2_recovered_err": value.error,
        "bias": value.mean / packet.mu2 - 1,
        "bias_err": value.error / packet.mu2,
        "quoted_err": float(np.nanmean([each.mu2_err for each in trials])) / packet.mu2,
    }


class _Estimate(NamedTuple):
    """A μ² with its error."""

    mean: float
    error: float


class _Batch(NamedTuple):
    mu2: float
    contributions: np.ndarray
    """Each scan's part in the departure of μ² from its expectation."""
    sources: np.ndarray
    common_err: float
    """The error that all the trials share."""
    own_err: float = 0.0
    """The error of the corrections that the estimator measured on this trial."""


def _recovered_mu2(trials: Sequence[Reduction]) -> _Estimate | None:
    """The mean of the trials that gave a μ², if at least half did."""
    given = [each for each in trials if each.row["mu2"] is not None]
    if 2 * len(given) < len(trials):
        return None
    batches = []
    for each in given:
        scans = each.scan_columns
        kept = scans["rejection"] == 0
        values = (scans[name] for name in ("mu2_white", "residual", "background", "weight"))
        batch = _batch(scans, kept, *values, max_residual=np.inf)
        common_err = np.hypot(batch.common_err, each.row["fade_err"] or 0)
        own_err = np.hypot(each.row["noise_err"] or 0, each.row["lost_err"] or 0)
        batches.append(batch._replace(mu2=each.mu2, common_err=common_err, own_err=own_err))
    return _pooled(batches)


def _null_mu2(trials: Sequence[Reduction], max_residual: float) -> _Estimate | None:
    """μ² without fringes, over all scans with light: a cut on shape would select on noise."""
    batches = []
    for each in trials:
        scans = each.scan_columns
        values = [scans[f"null_{name}"] for name in ("mu2", "residual", "background", "weight")]
        kept = (scans["rejection"] & _NO_LIGHT == 0) & np.isfinite(sum(values)) & (values[3] > 0)
        if kept.sum() > 1:
            batch = _batch(scans, kept, *values, max_residual=max_residual)
            batches.append(batch._replace(own_err=each.row["noise_err"] or 0))
    return _pooled(batches) if batches else None


def _batch(
    scans: dict[str, np.ndarray], kept: np.ndarray, *columns: np.ndarray, max_residual: float
) -> _Batch:
    mu2, residual, background, weight = (each[kept].astype(float) for each in columns)
    weight /= weight.sum()
    level = abs(weight @ background)
    slope = weight @ residual
    bounded = float(np.clip(slope, -max_residual * level, max_residual * level)) if level else 0.0
    values = mu2 - (residual if bounded == slope else bounded)
    mean = float(weight @ values)
    photon_err = level * scans["photon_err"][0]
    return _Batch(mean, weight * (values - mean), scans["sources"][kept], photon_err)


def _pooled(batches: Sequence[_Batch]) -> _Estimate:
    """Scans made from one real scan share its noise or flux, so their errors add coherently."""
    contributions = np.concatenate([each.contributions for each in batches]) / len(batches)
    sources = np.concatenate([each.sources for each in batches]).T
    alone = contributions @ contributions
    shared = sum(np.square(np.bincount(each, contributions)).sum() - alone for each in sources)
    common = np.mean([each.common_err for each in batches]) ** 2
    own = sum(each.own_err**2 for each in batches) / len(batches) ** 2
    error = np.sqrt(alone + max(shared, 0) + common + own)
    return _Estimate(float(np.mean([each.mu2 for each in batches])), float(error))
