"""Each stage, and the whole reduction, against the NumPy reference."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import vinci_jax
from benchmarks.speed.timing import Timing, in_turns, timed
from vinci_jax.reduction import reference
from vinci_jax.reduction.kernels import localisation, peak, pipeline, stacking, wavelet, wiener
from vinci_jax.reduction.kernels.sizing import current_device
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.records import Thresholds
from vinci_jax.reduction.reduce import ESTIMATORS
from vinci_jax.reduction.reference import backend
from vinci_jax.simulate import THETA_CEN, simulate_observation

STACK_SIZES = (1, 4, 16)
WHOLE_SIZES = (1, 4, 32)
N_SCANS = THETA_CEN.n_scans


def whole() -> dict[str, dict[int, Timing]]:
    """Through ``reduce_observations``: from arrays in memory to results on the host."""
    sample = [simulate_observation(THETA_CEN, seed).observation for seed in range(max(WHOLE_SIZES))]
    timings: dict[str, dict[int, Timing]] = {}
    for size in WHOLE_SIZES:
        reduce = partial(vinci_jax.reduce_observations, sample[:size])
        runs = {f"jax {each}": partial(reduce, estimator=each) for each in ESTIMATORS}
        if size < max(WHOLE_SIZES):  # It takes one observation at a time anyway.
            runs["numpy paper"] = partial(reduce, backend="numpy")
        for name, timing in in_turns(runs, size * N_SCANS, rounds=5).items():
            timings.setdefault(name, {})[size] = timing
    return timings


def stages() -> dict[str, dict[str, Any]]:
    """Each stage alone, on inputs that are already on the device."""
    config = vinci_jax.Config()
    observation = simulate_observation(THETA_CEN).observation
    plan, limits = plan_for(observation, config), Thresholds.from_settings(config.selection)
    grid, constants = plan.grid, stacking.device_constants(plan, current_device())
    done = reference.pipeline.calibrate(observation, grid)
    power = reference.wavelet.window_power(done.fringes, grid)
    scans = backend.measure([observation], [plan])[0].scans
    counts = stacking.device_counts(N_SCANS, config.bootstrap, current_device())
    batches = (observation.off, observation.beam_a, observation.beam_b)

    def each_scan(function: Callable[..., Any]) -> Callable[..., Any]:
        return jax.jit(jax.vmap(jax.vmap(lambda scan: function(scan, constants))))

    def locate(scan: jax.Array, constants: Any) -> jax.Array:
        return localisation.trim(scan, localisation.locate(scan, constants), constants)

    def smooth(beams: jax.Array, constants: Any) -> Any:
        modes, noise = wiener.cosine_modes(beams, constants)
        return wiener.smooth(modes, done.wiener.astype(np.float32), constants), noise

    pairs = {
        "dark and κ": (
            pipeline.calibrate_stack,
            batches,
            lambda: reference.kappa.fit_kappa(
                *batches[1:], reference.dark.measure_dark(batches[0].astype(float))
            ),
        ),
        "localisation": (
            each_scan(locate),
            (done.on,),
            lambda: reference.localisation.trim(
                done.on, reference.localisation.locate(done.on, grid), grid
            ),
        ),
        "Wiener filters": (
            each_scan(smooth),
            (done.trimmed[:, 2:],),
            lambda: reference.wiener.smooth(
                reference.wiener.cosine_modes(done.trimmed[:, 2:]), done.wiener
            ),
        ),
        "wavelet power": (
            each_scan(wavelet.window_power),
            (done.fringes,),
            lambda: reference.wavelet.window_power(done.fringes, grid),
        ),
        "peak": (
            each_scan(peak.measure_peak),
            (power,),
            lambda: reference.peak.measure_peak(power, grid),
        ),
        "selection and bootstrap": (
            lambda stack: pipeline.estimate_stack(stack, limits, counts),
            (scans,),
            lambda: backend.estimate([scans], limits, config.bootstrap),
        ),
    }
    return {
        name: {
            "jax": {
                size: timed(partial(kernel, *stacked(inputs, size)), size * N_SCANS)
                for size in STACK_SIZES
            },
            "numpy": timed(plain, N_SCANS),
        }
        for name, (kernel, inputs, plain) in pairs.items()
    }


def stacked(tree: Any, size: int) -> Any:
    return jax.device_put(jax.tree.map(lambda leaf: np.stack([leaf] * size), tree))
