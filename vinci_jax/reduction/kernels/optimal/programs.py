"""The estimator's compiled programs, each for a stack of observations.

As one program it takes twice as long on a CPU: XLA then works out the costly arrays anew for each
of their uses.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.batches import Batch, Block, Ramps
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.optimal import photometry
from vinci_jax.reduction.kernels.optimal.energy import Energies, measure_energies
from vinci_jax.reduction.kernels.optimal.noise import Lines, Sample, find_lines, sample_dark
from vinci_jax.reduction.kernels.optimal.packets import Packets, find_packets
from vinci_jax.reduction.kernels.optimal.photometry import Combined, Filtered, Spectra
from vinci_jax.reduction.kernels.optimal.shapes import running_median
from vinci_jax.reduction.kernels.selection import Mask
from vinci_jax.reduction.records import Dark, Kappa
from vinci_jax.reduction.tuning import LEAST_VARIANCE, OptimalGrid


class DarkSpectra(NamedTuple):
    """Of the four signals."""

    power: Spectra
    floor: Spectra
    """The same without its lines."""


class Stages(NamedTuple):
    """What the programs give for a block of scans."""

    combined: Combined
    packets: Packets
    energies: Energies


def run_stages(
    blocks: Sequence[Block], off: Batch, dark: Dark, kappa: Kappa, grid: OptimalGrid
) -> Iterator[Stages]:
    """The programs in order. Each block is measured on its own, against the whole dark."""
    sound_off, spectra = dark_spectra(off, dark, kappa, grid)
    for on, ramps in blocks:
        filtered = filter_block(on, dark, kappa, spectra, grid)
        scans = combine_block(on, dark, kappa, *filtered, spectra, grid)
        noise = dark_in_signal(off, sound_off, dark, spectra, scans.mix, scans.leak, grid)
        packets = search_block(scans, *noise, ramps, grid)
        yield Stages(scans, packets, sum_block(packets, ramps.speed, grid))


@Program
def dark_spectra(
    off: Batch, dark: Dark, kappa: Kappa, grid: OptimalGrid
) -> tuple[Mask, DarkSpectra]:
    """The sound off-source scans, and their spectra."""
    sound = photometry.sound_scans(off, dark, kappa.value, grid)
    power = photometry.mean_spectra(photometry.above_dark(off, dark, sound), grid.dark_window, grid)
    return sound, DarkSpectra(power, jnp.maximum(running_median(power), LEAST_VARIANCE))


@Program
def filter_block(
    on: Batch, dark: Dark, kappa: Kappa, spectra: DarkSpectra, grid: OptimalGrid
) -> tuple[Mask, Filtered]:
    """The sound scans, and their filtered photometry."""
    sound = photometry.sound_scans(on, dark, kappa.value, grid)
    light = photometry.above_dark(on, dark, sound)
    return sound, photometry.filter_beams(light, spectra.power - spectra.floor, kappa.value, grid)


@Program
def combine_block(
    on: Batch,
    dark: Dark,
    kappa: Kappa,
    sound: Mask,
    filtered: Filtered,
    spectra: DarkSpectra,
    grid: OptimalGrid,
) -> Combined:
    """One signal for each scan."""
    light = photometry.above_dark(on, dark, sound)
    return photometry.combine(light, filtered, spectra.floor, kappa.value, grid)


@Program
def dark_in_signal(
    off: Batch,
    sound: Mask,
    dark: Dark,
    spectra: DarkSpectra,
    mix: Float[Array, " output"],
    leak: Spectra,
    grid: OptimalGrid,
) -> tuple[Sample, Lines]:
    """The dark and its lines, as that signal has them."""
    unlit = photometry.above_dark(off, dark, sound)
    lines = find_lines(*spectra, unlit, mix, leak, grid)
    return sample_dark(unlit, mix, lines, grid), lines


@Program
def search_block(
    scans: Combined, dark: Sample, lines: Lines, ramps: Ramps, grid: OptimalGrid
) -> Packets:
    """The noise, and the packets' places."""
    return find_packets(scans, dark, lines, ramps.backward > 0, ramps.speed, grid)


sum_block = Program(measure_energies)
