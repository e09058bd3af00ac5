"""A set-up's grid, with what a packet of unit visibility gives on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from vinci_jax.config import Config
from vinci_jax.instrument.grid import Grid, make_grid
from vinci_jax.instrument.optimal import OptimalGrid, make_optimal_grid
from vinci_jax.instrument.packet import reference_packet
from vinci_jax.instrument.passband import passband
from vinci_jax.observation import Observation
from vinci_jax.records import Peak
from vinci_jax.reference.peak import full_width, measure_peak
from vinci_jax.reference.power import linear_residual, remove_white, wing_energy
from vinci_jax.reference.wavelet import window_power


@dataclass(frozen=True, eq=False)
class Plan:
    """The constants that both twins need. Observations with the same plan can share a stack."""

    grid: Grid
    unit_peak: Peak
    unit_energy: float
    """Energy of the reference packet within the limits, after the white level is removed."""
    unit_residual: float
    """The part of a sloping residual that is only the packet's own wings, for μ² = 1."""
    unit_wings: float
    """The share of its energy that lies near the ends of the window."""
    unit_centroid_per_cm: float
    unit_fwhm_per_cm: float
    """Of its wavelet spectrum."""
    unit_power: np.ndarray
    """The reference packet's wavelet power, as ``(step, scale)``."""
    optimal: OptimalGrid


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


def plan_for_row(row: Mapping[str, Any], config: Config) -> Plan:
    """The plan that a stored observation was reduced with."""
    enu_m = (row["east_m"], row["north_m"], row["up_m"])
    baseline_m = None if None in enu_m else round(math.hypot(*enu_m))
    return make_plan(row["band"], row["opd_step_um"], row["n_samples"], baseline_m, config)


@lru_cache(maxsize=32)
def make_plan(
    band: str, opd_step_um: float, n_samples: int, ground_baseline_m: float | None, config: Config
) -> Plan:
    """Send the reference packet through the same apodisation, wavelets, window and background."""
    grid = make_grid(band, opd_step_um, n_samples, ground_baseline_m, config)
    opd_um = grid.trimmed_opd_um
    response = passband(band, config.passband)
    in_quadrature = np.stack([reference_packet(response, opd_um, p) for p in (0, np.pi / 2)])
    power = window_power(in_quadrature * grid.apodisation, grid).mean(axis=0, keepdims=True)
    spectrum, white = remove_white(power, grid)
    energy = float(spectrum[0] @ grid.inside)
    with np.errstate(all="ignore"):
        peak = Peak(*(value[0] for value in measure_peak(power, grid)))
    residual = float(linear_residual(spectrum, grid)[0]) / energy
    wings = float(wing_energy(power, white, grid)[0]) / energy
    centroid = float(spectrum[0] @ (grid.inside * grid.wavenumber_per_cm)) / energy
    density = spectrum / grid.cell_per_cm
    width = float(full_width(density, density.argmax(axis=1), grid.wavenumber_per_cm)[0])
    optimal = make_optimal_grid(grid, response, config.optimal)
    return Plan(grid, peak, energy, residual, wings, centroid, width, power[0], optimal)
