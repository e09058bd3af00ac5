"""An observation to its row of ``injection.ecsv``, wherever it runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vinci_jax.base.rows import cell
from vinci_jax.base.status import MEANINGS, NO_MU2, split_status
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.reduction.reduce import reduce_on
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.twin import Twin
from vinci_jax.research.injection import matching, recovery
from vinci_jax.research.injection.packets import Packet, injected
from vinci_jax.research.injection.table import Result

N_TRIALS = 4
"""Even, so that each half of the off-source scans supplies the noise as often as the other."""
LEAST_SCANS = 10


def try_observations(
    twin: Twin, observations: Sequence[Observation], config: Config, estimator: str
) -> list[Result]:
    """A row for each. It depends on the observation and the seed alone."""
    # The user's metrics and model belong to the estimator under test.
    plain = replace(config, metrics=(), selection=replace(config.selection, model=""))

    def one(observation: Observation, real: Reduction) -> Result:
        row: Result = {name: cell(real.row, name) for name in ("file", "night", "target")}
        row["estimator"] = estimator
        if problem := _obstacle(observation, real):
            return row | {"problem": problem}

        def reduced(packet: Packet, ranks: range, config: Config, method: str) -> list[Reduction]:
            trials = [injected(observation, real, packet, rank, config) for rank in ranks]
            return reduce_on(twin, trials, config, method)

        band = nominal_passband(observation.band, config.passband)
        spare = range(N_TRIALS, N_TRIALS + 1)
        packet = matching.matched(
            real.row, band, lambda each: reduced(each, spare, plain, "optimal")[0].row
        )
        trials = reduced(packet, range(N_TRIALS), config, estimator)
        return row | _what_went_in(real, packet) | _what_came_back(trials, packet, config)

    return list(map(one, observations, reduce_on(twin, observations, plain, "optimal")))


def _obstacle(observation: Observation, real: Reduction) -> str:
    if reasons := [code for code in split_status(real.status) if code in NO_MU2]:
        return f"it has no fringes to imitate. {MEANINGS[reasons[0]]}"
    batches = {"off-source": observation.off, "A": observation.beam_a, "B": observation.beam_b}
    for name, batch in batches.items():
        if (count := np.isfinite(batch.sum(axis=(1, 2))).sum()) < LEAST_SCANS:
            return f"its {name} batch has {count} complete scans, and {LEAST_SCANS} are needed"
    return ""


def _what_went_in(real: Reduction, packet: Packet) -> Result:
    return {
        "mu2_injected": packet.mu2,
        "flux": abs(real.row["flux_a"] * real.row["flux_b"]) ** 0.5,
        "dispersion_m": packet.dispersion_m,
        "piston_rms": packet.piston_rms,
        "lost_share": real.row["lost_share"],
    }


def _what_came_back(trials: Sequence[Reduction], packet: Packet, config: Config) -> Result:
    row: Result = {"status": trials[0].status}
    if null := recovery.null(trials, config.selection.max_residual):
        row |= {"null_mu2": null.mean, "null_mu2_err": null.error}
    value = recovery.recovered(trials)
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
