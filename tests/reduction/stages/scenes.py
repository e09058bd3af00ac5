"""Observations whose answers are known, and short ways to reduce them."""

from dataclasses import replace

import numpy as np

from vinci_jax import Config, Observation, reduce_observations
from vinci_jax.reduction.planning import make_plan, plan_for
from vinci_jax.reduction.reference import pipeline
from vinci_jax.simulate import THETA_CEN, simulate_observation

STEP_UM = THETA_CEN.opd_step_um
PLAN = make_plan("K", STEP_UM, 512, None, Config())
GRID = PLAN.grid
KAPPA = np.reshape(THETA_CEN.kappa, (2, 2))
K_BAND = np.linspace(1e4 / 2.4, 1e4 / 2.0, 401)[1::2]
H_BAND = np.linspace(1e4 / 1.8, 1e4 / 1.4, 401)[1::2]


def observe(seed=0, **changes):
    """θ Cen, with fewer scans."""
    scene = replace(THETA_CEN, **{"n_scans": 120} | changes)
    return simulate_observation(scene, seed).observation


def reduce(observation, backend="numpy", **sections):
    return reduce_observations([observation], Config().updated(**sections), backend)[0]


def measure(observation):
    return pipeline.measure(observation, plan_for(observation, Config()))


def ramp_um(n_samples=512, step_um=STEP_UM):
    return (np.arange(n_samples) - (n_samples - 1) / 2) * step_um


def packets(opd_um, wavenumbers=K_BAND, response=1.0, n_scans=12):
    """Packets of unit visibility with their phases spread around the circle."""
    weight = np.broadcast_to(response, wavenumbers.shape)
    wave = np.exp(2j * np.pi * 1e-4 * opd_um[..., None] * wavenumbers) @ (weight / weight.sum())
    return (wave * np.exp(2j * np.pi * np.arange(n_scans) / n_scans)[:, None]).real


def with_fringes(fringes, step_um=STEP_UM, band="K", beams=(900.0, 400.0), **keywords):
    """An observation, nearly free of noise, whose calibrated fringes are the given ones."""
    rng = np.random.default_rng(0)

    def batch(p_a, p_b, coherence):
        light = np.stack([p_a + 0 * fringes, p_b + 0 * fringes], axis=1)
        amplitude = 2 * np.sqrt(KAPPA.prod(axis=1)) * [1, -1]
        modulation = amplitude[:, None] * (np.sqrt(light.prod(axis=1)) * coherence)[:, None]
        counts = np.concatenate([KAPPA @ light + modulation, light], axis=1)
        return counts + rng.normal(10, 0.05, counts.shape)

    return Observation.from_arrays(
        on=batch(*beams, fringes),
        off=batch(0, 0, 0),
        beam_a=batch(900, 0, 0),
        beam_b=batch(0, 400, 0),
        opd_step_um=step_um,
        band=band,
        **keywords,
    )
