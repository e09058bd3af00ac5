"""The plan of a set-up, made by sending the reference packet through the NumPy twin."""

import math
from functools import lru_cache

import numpy as np

from vinci_jax.config import Config
from vinci_jax.instrument.disk import null_threshold_v2
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import Passband, nominal_passband
from vinci_jax.reduction.grid import Grid, make_grid
from vinci_jax.reduction.records import Peak
from vinci_jax.reduction.reference.power import (
    full_width,
    linear_residual,
    measure_peak,
    remove_white,
    window_power,
    wing_energy,
)
from vinci_jax.reduction.tuning import make_optimal_grid
from vinci_jax.reduction.twin import Plan
from vinci_jax.reduction.wavelets import reference_packet
from vinci_jax.schema.columns import Row


def plan_for(observation: Observation, config: Config) -> Plan:
    """The plan of an observation's set-up."""
    baseline_m = observation.meta.ground_baseline_m
    return make_plan(
        observation.band,
        observation.opd_step_um,
        observation.on.shape[2],
        None if baseline_m is None else round(baseline_m),
        config,
    )


def plan_for_row(row: Row, config: Config) -> Plan:
    """The plan that a stored observation was reduced with."""
    enu_m = (row["east_m"], row["north_m"], row["up_m"])
    baseline_m = None if None in enu_m else round(math.hypot(*enu_m))
    return make_plan(row["band"], row["opd_step_um"], row["n_samples"], baseline_m, config)


def packet_power(response: Passband, grid: Grid) -> np.ndarray:
    """The wavelet power of one packet of unit visibility, averaged over its phase."""
    opd_um = grid.trimmed_opd_um
    in_quadrature = np.stack([reference_packet(response, opd_um, p) for p in (0, np.pi / 2)])
    return window_power(in_quadrature * grid.apodisation, grid).mean(axis=0, keepdims=True)


@lru_cache(maxsize=32)
def make_plan(
    band: str, opd_step_um: float, n_samples: int, ground_baseline_m: float | None, config: Config
) -> Plan:
    """Send the reference packet through the same apodisation, wavelets, window and background."""
    grid = make_grid(band, opd_step_um, n_samples, ground_baseline_m, config)
    response = nominal_passband(band, config.passband)
    power = packet_power(response, grid)
    spectrum, white = remove_white(power, grid)
    energy = float(spectrum[0] @ grid.inside)
    with np.errstate(all="ignore"):
        peak = Peak(*(value[0] for value in measure_peak(power, grid)))
    residual = float(linear_residual(spectrum, grid)[0]) / energy
    weights = linear_residual(np.eye(len(grid.inside)), grid) - residual * grid.inside
    wings = float(wing_energy(power, white, grid)[0]) / energy
    centroid = float(spectrum[0] @ (grid.inside * grid.wavenumber_per_cm)) / energy
    density = spectrum / grid.cell_per_cm
    width = float(full_width(density, density.argmax(axis=1), grid.wavenumber_per_cm)[0])
    optimal = make_optimal_grid(grid, response, config.optimal)
    null_v2 = null_threshold_v2(response)
    return Plan(
        grid, peak, energy, residual, weights, wings, centroid, width, power[0], null_v2, optimal
    )
