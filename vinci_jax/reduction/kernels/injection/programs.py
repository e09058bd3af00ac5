"""The compiled programs of a stack of trials. The scans that they make never leave the device.

A search among scans of pure noise would settle on its highest peaks. So the null is measured where
the packets were put, with the windows and the noise model that the fringes were measured with.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.reduction.kernels import pipeline
from vinci_jax.reduction.kernels.batches import Batch, Block, Ramps, in_blocks
from vinci_jax.reduction.kernels.compiling import Program, compiled_together
from vinci_jax.reduction.kernels.constants import Constants
from vinci_jax.reduction.kernels.injection import scans
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.aperture import narrow_weights
from vinci_jax.reduction.kernels.optimal.energy import Energies
from vinci_jax.reduction.kernels.optimal.packets import Packets, sample_cores
from vinci_jax.reduction.kernels.optimal.photometry import Combined, mixed
from vinci_jax.reduction.kernels.optimal.programs import run_stages
from vinci_jax.reduction.kernels.optimal.shapes import dot, sums
from vinci_jax.reduction.kernels.selection import Column
from vinci_jax.reduction.records import Dark, Kappa, Measured
from vinci_jax.reduction.trial import Made, Trial
from vinci_jax.reduction.tuning import OptimalGrid

_SEED_BITS = 24
"""A trial's seed has this many, and the block's number takes those above."""


class Null(NamedTuple):
    """One value for each scan, as in ``Measurements``."""

    null_mu2: Column
    null_residual: Column
    null_background: Column
    null_weight: Column


def by_optimal(
    fringes: Float[Array, "scan output sample"],
    centre: Int[Array, " scan"],
    scans: Combined,
    packets: Packets,
    energies: Energies,
    grid: OptimalGrid,
) -> Null:
    """The energy in the core and the narrow band, above the modelled noise."""
    signal = scans.signal - mixed(scans.mix, [fringes[:, 0], fringes[:, 1]])
    core = sample_cores(centre, energies.corrections.core_fringes, grid) ** 2
    gain = core * grid.taper**2 / (scans.product + scans.least[:, None])
    band = narrow_weights(packets, grid) / grid.stride
    steady, lit = dot(packets.noise.spectra, band)
    noise = sums(gain * (steady + lit * scans.light))
    response = sums(gain * scans.product) / dot(core, grid.recorded)
    energy = dot(shapes.periodogram(signal * jnp.sqrt(gain)), band)
    weight = jnp.where(energies.usable & (response > 0), 1 / energies.variance, 0)
    return Null((energy - noise) / response, jnp.zeros_like(noise), noise / response, weight)


@compiled_together
def measure_trials(
    stack: pipeline.Stack, constants: Constants, *, estimator: str, with_views: bool = False
) -> Measured:
    """As for real scans. The null, and where each scan came from, stand among the metrics."""
    stack = pipeline.with_calibration_rescaled(stack)
    made, blocks, centres, origins = zip(*make_blocks(stack, constants), strict=True)
    off, grid, energies = made[0].off, constants.optimal, []
    dark, kappa = pipeline.calibrate(off, stack.beam_a, stack.beam_b, constants.samples)
    if estimator == "optimal":
        nulls = []
        for at, stages in enumerate(run_stages(blocks, off, dark, kappa, grid)):
            energies.append(stages.energies)
            nulls.append(optimal_null(made[at].fringes, centres[at], *stages, grid))
    else:
        empty = [
            x._replace(on=without_fringes(x.on, y.fringes))
            for x, y in zip(blocks, made, strict=True)
        ]
        found, _ = pipeline.measure_at(empty, centres, dark, kappa, stack.scale, constants)
        nulls = [Null(x.mu2_white, x.residual, x.background, x.weight) for x, _, _ in found]
    places = pipeline.packet_places(blocks, energies, dark, constants)
    columns, totals = pipeline.measure_at(
        blocks, places, dark, kappa, stack.scale, constants, with_views
    )
    for block, of_null, origin in zip(columns, nulls, origins, strict=True):
        block.others.update(of_null._asdict() | origin)
    return pipeline.finish(columns, totals, energies, dark, kappa)


def make_blocks(
    stack: pipeline.Stack, constants: Constants
) -> list[tuple[Made, Block, Array, dict[str, Array]]]:
    """Make a trial's scans from a stack whose calibration batches are rescaled.

    Return for each block all that was made, its scans, their packets' samples, and their origins.
    """
    batches = stack.off, stack.beam_a, stack.beam_b
    calibration, results = pipeline.calibrate(*batches, constants.samples), []
    for at, (centre, backward) in enumerate(in_blocks((stack.on.centre, stack.ramps.backward))):
        trial, ramps = stack.on._replace(centre=centre), stack.ramps._replace(backward=backward)
        number = np.full(centre.shape[0], at << _SEED_BITS, np.uint32)
        made, centres, origins = make_block(
            batches, *calibration, ramps, trial, number, constants.optimal
        )
        results.append((made, Block(made.on, ramps), centres, origins))
    return results


@Program
def make_block(
    batches: Sequence[Batch],
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    trial: Trial,
    number: Array,
    grid: OptimalGrid,
) -> tuple[Made, Array, dict[str, Array]]:
    """``number`` is added to the seed, so that the blocks of a trial differ."""
    draws = scans.draw(trial.seed.astype(jnp.uint32) + number, len(trial.centre), len(grid.taper))
    made = scans.make_scans(batches, dark, kappa, ramps, trial, draws, grid)
    photon_err = jnp.broadcast_to(made.photon_err, trial.centre.shape)
    return made, scans.packet_centres(trial), {"sources": made.sources.T, "photon_err": photon_err}


@Program
def without_fringes(on: Batch, fringes: Array) -> Batch:
    """The paper's null is measured on these, as the scans themselves are."""
    return on - jnp.pad(fringes, ((0, 0), (0, 2), (0, 0)))


optimal_null = Program(by_optimal)
