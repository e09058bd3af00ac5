"""The estimator's compiled programs, each for a stack of observations.

As one program it takes twice as long on a CPU: XLA then works out the costly arrays anew for each
of their uses.
"""

from functools import partial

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
from vinci_jax.reduction.records import Dark, Kappa

Spectra = Float[Array, "signal frequency"]


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, 0, None))
def filter_stack(
    on: Batch, off: Batch, dark: Dark, kappa: Kappa, grid: OptimalGrid
) -> tuple[photometry.Filtered, Spectra]:
    """The filtered photometry, and the dark's spectra."""
    power = photometry.dark_spectra(photometry.above_dark(off, dark.level))
    lit = photometry.above_dark(on, dark.level)
    return photometry.filter_beams(lit, power, kappa.value, grid), power


@jax.jit
@partial(jax.vmap, in_axes=(0, 0, 0, 0, 0, 0, None))
def combine_stack(
    on: Batch,
    off: Batch,
    dark: Dark,
    kappa: Kappa,
    filtered: photometry.Filtered,
    power: Spectra,
    grid: OptimalGrid,
) -> tuple[photometry.Combined, Sample, Lines]:
    """One signal for each scan, and the dark and its lines as that signal has them."""
    lit, unlit = (photometry.above_dark(each, dark.level) for each in (on, off))
    floors = running_median(power) + 1e-12
    scans = photometry.combine(lit, filtered, floors, kappa.value, grid)
    lines = find_lines(power, floors, unlit, scans)
    return scans, sample_dark(unlit, scans.mix, lines, grid), lines


search_stack = jax.jit(jax.vmap(find_packets, in_axes=(0, 0, 0, 0, None)))
energy_stack = jax.jit(jax.vmap(measure_energies, in_axes=(0, 0, None)))
