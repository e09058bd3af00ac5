"""The second half of the estimator: each scan's μ², its weight, and the batch's corrections."""

from typing import NamedTuple

import numpy as np

from vinci_jax.reduction import tuning as constants
from vinci_jax.reduction.records import Corrections
from vinci_jax.reduction.reference.optimal import search, shapes
from vinci_jax.reduction.reference.optimal.aperture import (
    choose_aperture,
    choose_sides,
    core_spectra,
    frequency_and_piston,
    narrow_weights,
    per_bin,
)
from vinci_jax.reduction.reference.optimal.mixture import Mixture, fit_mixture
from vinci_jax.reduction.reference.optimal.noise import gradient, model_variance
from vinci_jax.reduction.reference.optimal.packets import Packets, packet_samples
from vinci_jax.reduction.reference.optimal.shapes import Column, Mask, Places
from vinci_jax.reduction.tuning import OptimalGrid


class Energies(NamedTuple):
    """One value for each complete scan."""

    mu2: Column
    background: Column
    variance: Column
    probability: Column
    usable: Mask
    glitch: Mask
    centre: Places
    """The sample at the packet."""
    corrections: Corrections


def measure_energies(packets: Packets, speed: np.ndarray, grid: OptimalGrid) -> Energies:
    """``speed`` is the piezo's along a forward and a backward scan."""
    track, found, backward = packets.track, packets.found, packets.backward
    at_steps = 1 + (speed - 1) @ grid.to_steps[: speed.shape[1]]
    speeds = search.by_opd(at_steps[backward.astype(int)], backward)
    aperture = choose_aperture(packets, grid)
    along = shapes.placed(aperture.window, found.place)
    expected = shapes.placed(aperture.envelope, found.place) * packets.response
    seen = (along * expected).sum(axis=1)
    usable = (found.weight > 0) & (seen > 1e-3)
    scale = np.where(usable, 1 / seen, 0)
    along = along * speeds * scale[:, None]
    narrow, noise = (along * track.energy).sum(axis=1), along * track.cell
    cross = 2 * np.maximum((noise * along * expected).sum(axis=1), 0)
    empty = (noise**2).sum(axis=1) * track.cells_per_step

    def variances(mu2: float, empty: Column, piston: float) -> Column:
        return np.where(usable, max(mu2, 0) * (cross + piston**2 * mu2) + empty, np.inf)

    precision = 1 / variances(found.weight @ narrow, empty, constants.PISTON_RANGE[0])
    weight = precision / precision.sum()
    to_mu2 = scale * shapes.at_place(speeds, found.place)
    cores = core_spectra(packets, aperture, to_mu2, grid)
    side_width, sides = choose_sides(packets, cores, weight, 1 / precision.sum(), grid)
    frequency, speed_variance = frequency_and_piston(packets, cores, weight, grid)
    energy = narrow + cores.excess @ sides

    piston = np.clip(np.sqrt(speed_variance), *constants.PISTON_RANGE)
    log_prior = search.log_prior(found.prior, backward, grid, constants.LOST_FLOOR)
    mixture = fit_mixture(track, search.as_template(found.envelope), log_prior, piston, weight)
    mu2 = weight @ energy / (weight @ mixture.probability)
    variance = variances(mu2, empty + cores.bin_variance * (sides @ sides), piston)
    weight = 1 / variance / (mixture.probability / variance).sum()
    factor, lost_err = _for_lost_scans(energy, weight, mixture)

    exposure = (along * packets.exposure).sum(axis=2) @ weight
    slopes = gradient(narrow_weights(packets, grid), exposure, grid)
    slopes += gradient(sides * per_bin(grid), weight @ cores.exposure, grid)
    side_noise = cores.exposure @ packets.noise.spectra @ sides * per_bin(grid)
    corrections = Corrections(
        dispersion_m=-aperture.delay * grid.air_m,
        wavelength_um=grid.centre_um / (frequency * (1 + speed_variance)),
        packet_fringes=search.quartile(found.envelope, grid),
        core_fringes=aperture.half_width,
        side_half_width=side_width,
        side_share=1 - weight @ narrow / (weight @ energy),
        piston_rms=np.sqrt(speed_variance),
        lost_share=mixture.lost_share,
        lost_err=lost_err,
        noise_err=np.sqrt(model_variance(packets.noise, slopes)),
        noise_misfit=packets.noise.misfit,
    )
    return Energies(
        mu2=energy * factor * (1 - speed_variance),
        background=noise.sum(axis=1) * track.cells_per_step + side_noise,
        variance=np.where(usable, variance, 1),
        probability=np.where(usable, mixture.probability, 1),
        usable=usable,
        glitch=~packets.quiet & packets.quiet.any(),
        centre=np.minimum(packet_samples(found.place, backward, grid), speed.shape[1] - 1),
        corrections=corrections,
    )


def _for_lost_scans(energy: Column, weight: Column, mixture: Mixture) -> tuple[float, float]:
    """The factor that unbiases a mean weighted by the probabilities, and what a bootstrap misses.

    A scan's noise has a say in its probability. The sum of all scans' energies over the sum of
    their probabilities is free of that, so the weighted mean is brought to it.
    """
    present = mixture.probability
    total, weighted = weight @ energy, (weight * present) @ energy
    factor = np.clip(total / weighted, 0.5, 2) if weighted > 0 else 1.0
    missed = weight**2 @ (
        (energy - total * present) ** 2 - (present * (factor * energy - total)) ** 2
    )
    return factor, np.sqrt(max(missed + (mixture.relative_err * total) ** 2, 0))
