"""The compiled programs in order, for a stack of observations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.reduction.kernels import localisation, photometry
from vinci_jax.reduction.kernels.batches import Batch, Block, Ramps, in_blocks, in_time_order
from vinci_jax.reduction.kernels.compiling import Program, compiled_together
from vinci_jax.reduction.kernels.constants import Constants, Samples, Search
from vinci_jax.reduction.kernels.counts import CountScale, rescale, tapered_moments
from vinci_jax.reduction.kernels.dark_and_kappa import fit_kappa, measure_dark
from vinci_jax.reduction.kernels.measurement import (
    Columns,
    Totals,
    measure_block,
    trim_block,
)
from vinci_jax.reduction.kernels.optimal.energy import Energies
from vinci_jax.reduction.kernels.optimal.programs import run_stages
from vinci_jax.reduction.records import (
    LEAST_FRINGE_PROBABILITY,
    Corrections,
    Dark,
    Kappa,
    Measured,
    Measurements,
    Values,
)


class Stack(NamedTuple):
    """Observations of one padded shape."""

    on: Any
    """The on-source scans, or the ``Trial`` that they are to be made for."""
    off: Values
    beam_a: Values
    beam_b: Values
    ramps: Ramps
    scale: CountScale


@compiled_together
def measure_stack(
    stack: Stack, constants: Constants, *, estimator: str, with_views: bool = False
) -> Measured:
    """Measure every scan. The dark, the flux and the moments are in the unit of ``stack.scale``."""
    stack = with_calibration_rescaled(stack)
    dark, kappa = calibrate(stack.off, stack.beam_a, stack.beam_b, constants.samples)
    blocks = [
        Block(rescale(on, stack.scale), stack.ramps._replace(backward=backward))
        for on, backward in in_blocks((stack.on, stack.ramps.backward))
    ]
    energies = []
    if estimator == "optimal":
        stages = run_stages(blocks, stack.off, dark, kappa, constants.optimal)
        energies = [each.energies for each in stages]
    centres = packet_places(blocks, energies, dark, constants)
    columns, totals = measure_at(blocks, centres, dark, kappa, stack.scale, constants, with_views)
    files = [stack.beam_a], [stack.beam_b], [each.on for each in blocks]
    moments = [[tapered_moments(x, dark.level, constants.samples) for x in each] for each in files]
    return finish(columns, totals, energies, dark, kappa)._replace(moments=tuple(moments))


def with_calibration_rescaled(stack: Stack) -> Stack:
    """Bring the three calibration batches to the stack's scale."""
    names = "off", "beam_a", "beam_b"
    return stack._replace(**{name: rescale(getattr(stack, name), stack.scale) for name in names})


def packet_places(
    blocks: Sequence[Block], energies: Sequence[Energies], dark: Dark, constants: Constants
) -> list[Array]:
    """The sample at each packet: the optimal estimator's if it has run, or else the paper's."""
    if energies:
        return [each.centre for each in energies]
    return [locate_block(each.on, dark, constants.search) for each in blocks]


def measure_at(
    blocks: Sequence[Block],
    centres: Sequence[Array],
    dark: Dark,
    kappa: Kappa,
    scale: CountScale,
    constants: Constants,
    with_views: bool = False,
) -> tuple[list[Columns], Totals]:
    """Make the paper's measurements around these samples. All blocks share the Wiener filters."""
    samples, _, mirror, window, _ = constants
    size, _, n_modes = window.cosines.shape
    totals = Totals._make(np.zeros((size, *x), np.float32) for x in ((), (4,), (2, n_modes), (2,)))
    trimmed = []
    for block, centre in zip(blocks, centres, strict=True):
        scans, totals = trim_block(block, centre, totals, dark, kappa, samples, mirror, window)
        trimmed.append(scans)
    shared = totals, dark.readout_noise, scale.unit, window
    return [measure_block(each, *shared, with_views=with_views) for each in trimmed], totals


def finish(
    columns: list[Columns], totals: Totals, energies: list[Energies], dark: Dark, kappa: Kappa
) -> Measured:
    """The dark stays out of the last program, which then serves every length of scan."""
    return Measured(dark, kappa, **join_blocks(columns, totals, energies))


@Program
def calibrate(off: Batch, beam_a: Batch, beam_b: Batch, samples: Samples) -> tuple[Dark, Kappa]:
    """Dark and κ."""
    dark = measure_dark(off, samples)
    return dark, fit_kappa(beam_a, beam_b, dark, samples)


@Program
def locate_block(on: Batch, dark: Dark, search: Search) -> Int[Array, " scan"]:
    """The sample at each packet, by the paper's search."""
    return jax.vmap(lambda raw: localisation.locate(raw - dark.level, search))(on)


@Program
def join_blocks(columns: list[Columns], totals: Totals, energies: list[Energies]) -> dict[str, Any]:
    """Join the blocks' results, and return them as fields of ``Measured``."""
    scans, metrics, views = in_time_order(columns)
    scans = scans._replace(jump_um=localisation.opd_jumps(scans.position_um, scans.valid))
    corrections = None
    if energies:
        corrections = _mean_corrections(energies)
        joined = Energies._make([*in_time_order([each[:-1] for each in energies]), corrections])
        scans = _with_energies(scans, joined)
    return {
        "flux": totals.flux / totals.n_scans,
        "wiener": photometry.wiener_filters(totals.power, totals.noise),
        "scans": scans,
        "metrics": metrics,
        "corrections": corrections,
        "views": views,
    }


def _with_energies(scans: Measurements, energies: Energies) -> Measurements:
    """The optimal estimator's values and weights, with the paper's measurements as diagnostics."""
    probability = jnp.maximum(energies.probability, LEAST_FRINGE_PROBABILITY)
    return scans._replace(
        valid=scans.valid & ~energies.glitch,
        mu2_white=jnp.where(energies.usable, energies.mu2, 0),
        background=energies.background,
        residual=jnp.zeros_like(energies.mu2),
        weight=jnp.where(energies.usable, probability / energies.variance, 0),
        mu2_sigma=jnp.sqrt(energies.variance),
        fringe_probability=energies.probability,
    )


def _mean_corrections(blocks: Sequence[Energies]) -> Corrections:
    """The blocks share their dark, so their noise errors are taken to go together."""
    weight = jnp.stack([jnp.where(x.usable, x.probability / x.variance, 0).sum() for x in blocks])
    # A block without a sound scan has NaN for everything, and must not spoil the others.
    weight = jnp.where(weight > 0, weight, 0)
    values: Float[Array, "field block"] = jnp.array([each.corrections for each in blocks]).T
    parts = Corrections(*(jnp.where(weight > 0, values * weight, 0) / weight.sum()))
    return Corrections(*map(jnp.sum, parts))._replace(lost_err=jnp.linalg.norm(parts.lost_err))
