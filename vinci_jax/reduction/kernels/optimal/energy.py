"""The second half of the estimator: each scan's μ², its weight, and the batch's corrections."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import search, shapes
from vinci_jax.reduction.kernels.optimal.aperture import (
    choose_aperture,
    choose_sides,
    core_spectra,
    frequency_and_piston,
    narrow_weights,
    per_bin,
)
from vinci_jax.reduction.kernels.optimal.mixture import Mixture, fit_mixture
from vinci_jax.reduction.kernels.optimal.noise import gradient, model_variance
from vinci_jax.reduction.kernels.optimal.packets import Packets, packet_samples
from vinci_jax.reduction.kernels.optimal.shapes import dot, sums
from vinci_jax.reduction.kernels.selection import Column, Mask
from vinci_jax.reduction.records import Corrections
from vinci_jax.reduction.tuning import OptimalGrid


class Energies(NamedTuple):
    """One value for each scan."""

    mu2: Column
    background: Column
    variance: Column
    probability: Column
    usable: Mask
    glitch: Mask
    centre: Int[Array, " scan"]
    """The sample at the packet."""
    corrections: Corrections


def measure_energies(
    packets: Packets, speed: Float[Array, "2 sample"], grid: OptimalGrid
) -> Energies:
    """``speed`` is the piezo's along a forward and a backward scan."""
    track, found = packets.track, packets.found
    forward, reverse = 1 + dot(speed - 1, grid.to_steps)
    speeds = jnp.where(packets.backward[:, None], reverse[::-1], forward)
    aperture = choose_aperture(packets, grid)
    along = shapes.placed(aperture.window, found.place)
    expected = shapes.placed(aperture.envelope, found.place) * packets.response
    seen = sums(along * expected)
    # A NaN counts as usable, so that a failure shows in μ² and is not taken for a dark scan.
    usable = ~((found.weight <= 0) | (seen <= 1e-3))
    scale = jnp.where(usable, 1 / seen, 0)
    along = along * speeds * scale[:, None]
    narrow, noise = sums(along * track.energy), along * track.cell
    cross = 2 * jnp.maximum(sums(noise * along * expected), 0)
    empty = sums(noise**2) * track.cells_per_step

    def variances(mu2: Scalar, empty: Column, piston: Scalar | float) -> Column:
        mu2 = jnp.maximum(mu2, 0)
        return jnp.where(usable, mu2 * cross + empty + (piston * mu2) ** 2, jnp.inf)

    precision = 1 / variances(dot(found.weight, narrow), empty, constants.PISTON_RANGE[0])
    weight = shapes.summing_to_one(precision)
    cores = core_spectra(packets, aperture, scale * shapes.at_place(speeds, found.place), grid)
    side_width, sides = choose_sides(packets, cores, weight, 1 / precision.sum(), grid)
    frequency, speed_variance = frequency_and_piston(packets, cores, weight, grid)
    outside = dot(cores.excess, sides)
    energy = narrow + outside

    piston = jnp.clip(jnp.sqrt(speed_variance), *constants.PISTON_RANGE)
    log_prior = search.log_prior(found.prior, packets.backward, grid, constants.LOST_FLOOR)
    mixture = fit_mixture(track, search.as_template(found.envelope), log_prior, piston, weight)
    mu2 = dot(weight, energy) / dot(weight, mixture.probability)
    variance = variances(mu2, empty + cores.bin_variance * dot(sides, sides), piston)
    weight = shapes.summing_to_one(1 / variance)
    weight = weight / dot(weight, mixture.probability)
    factor, lost_err = _for_lost_scans(energy, weight, mixture)

    exposure = dot(sums(along * packets.exposure), weight)
    slopes = gradient(narrow_weights(packets, grid), exposure, grid)
    slopes += gradient(sides * per_bin(grid), dot(weight, cores.exposure), grid)
    side_noise = dot(cores.exposure, dot(packets.noise.spectra, sides)) * per_bin(grid)
    corrections = Corrections(
        dispersion_m=-aperture.delay * grid.air_m,
        wavelength_um=grid.centre_um / (frequency * (1 + speed_variance)),
        packet_fringes=search.quartile(found.envelope, grid),
        core_fringes=aperture.half_width,
        side_half_width=side_width,
        side_share=dot(weight, outside) / dot(weight, energy),
        piston_rms=jnp.sqrt(speed_variance),
        lost_share=mixture.lost_share,
        lost_err=lost_err,
        noise_err=jnp.sqrt(model_variance(packets.noise, slopes)),
        noise_misfit=packets.noise.misfit,
    )
    centre = packet_samples(found.place, packets.backward, grid)
    return Energies(
        mu2=energy * factor * (1 - speed_variance),
        background=sums(noise) * track.cells_per_step + side_noise,
        variance=jnp.where(usable, variance, 1),
        probability=jnp.where(usable, mixture.probability, 1),
        usable=usable,
        glitch=~packets.quiet & packets.quiet.any(),
        centre=jnp.minimum(centre, grid.n_recorded.astype(jnp.int32) - 1),
        corrections=corrections,
    )


def _for_lost_scans(energy: Column, weight: Column, mixture: Mixture) -> tuple[Scalar, Scalar]:
    """The factor that unbiases a mean weighted by the probabilities, and what a bootstrap misses.

    A scan's noise has a say in its probability. The sum of all scans' energies over the sum of
    their probabilities is free of that, so the weighted mean is brought to it.
    """
    present = mixture.probability
    total, weighted = dot(weight, energy), dot(weight * present, energy)
    factor = jnp.where(weighted > 0, jnp.clip(total / weighted, 0.5, 2), 1)
    missed = ((weight * (energy - total * present)) ** 2).sum()
    missed -= ((weight * present * (factor * energy - total)) ** 2).sum()
    return factor, jnp.sqrt(jnp.maximum(missed + (mixture.relative_err * total) ** 2, 0))
