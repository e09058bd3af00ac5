"""The estimator's compiled programs, each for a stack of observations.

As one program it takes twice as long on a CPU: XLA then works out the costly arrays anew for each
of their uses.
"""

from functools import partial
from typing import NamedTuple

import jax
from jaxtyping import Array, Float

from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.kappa import Batch
from vinci_jax.reduction.kernels.optimal import photometry
from vinci_jax.reduction.kernels.optimal.energy import measure_energies
from vinci_jax.reduction.kernels.optimal.lines import Lines, find_lines
from vinci_jax.reduction.kernels.optimal.packets import find_packets
from vinci_jax.reduction.kernels.optimal.shapes import running_median
from vinci_jax.reduction.kernels.optimal.spectra import Sample, sample_dark
from vinci_jax.reduction.kernels.selection import Mask
from vinci_jax.reduction.records import Dark, Kappa

Spectra = Float[Array, "signal frequency"]


class Prepared(NamedTuple):
    """What the first program hands to the second."""

    sound: tuple[Mask, Mask]
    """Of the on-source and the off-source scans."""
    filtered: photometry.Filtered
    dark_power: Spectra
    dark_floor: Spectra
    """The same without its lines."""


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, 0, None))
def filter_stack(on: Batch, off: Batch, dark: Dark, kappa: Kappa, grid: OptimalGrid) -> Prepared:
    """The filtered photometry, and the dark's spectra."""
    lit, unlit = (photometry.sound_scans(each, dark.level, kappa.value) for each in (on, off))
    power = photometry.dark_spectra(photometry.above_dark(off, dark.level, unlit))
    floor = running_median(power) + 1e-12
    light = photometry.above_dark(on, dark.level, lit)
    filtered = photometry.filter_beams(light, power - floor, kappa.value, grid)
    return Prepared((lit, unlit), filtered, power, floor)


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, 0, 0, None))
def combine_stack(
    on: Batch, off: Batch, dark: Dark, kappa: Kappa, prepared: Prepared, grid: OptimalGrid
) -> tuple[photometry.Combined, Sample, Lines]:
    """One signal for each scan, and the dark and its lines as that signal has them."""
    lit = photometry.above_dark(on, dark.level, prepared.sound[0])
    unlit = photometry.above_dark(off, dark.level, prepared.sound[1])
    scans = photometry.combine(lit, prepared.filtered, prepared.dark_floor, kappa.value, grid)
    lines = find_lines(prepared.dark_power, prepared.dark_floor, unlit, scans)
    return scans, sample_dark(unlit, scans.mix, lines, grid), lines


search_stack = jax.jit(jax.vmap(find_packets, in_axes=(0, 0, 0, 0, 0, None)))
energy_stack = jax.jit(jax.vmap(measure_energies, in_axes=(0, 0, None)))
