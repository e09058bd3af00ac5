"""What the single-beam batches hold: the flux without its noise, and the photon noise."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vinci_jax.instrument import trial as constants
from vinci_jax.instrument.optimal import LEAST_VARIANCE, OptimalGrid
from vinci_jax.reduction.kernels.optimal import cosines, shapes
from vinci_jax.reduction.kernels.optimal.photometry import Light, along_scan, mean_spectra, mixed
from vinci_jax.reduction.kernels.optimal.shapes import (
    Scans,
    Spectrum,
    divided,
    dot,
    indices,
    running_median,
)

Kappa = Float[Array, "2 2"]


class Photon(NamedTuple):
    """The photon noise of one count of light, in the units of a white noise's variance."""

    spectrum: Spectrum
    error: Array
    """Of its mean around the fringes, against its mean over all frequencies."""


def responses(kappa: Kappa, beam: int) -> Float[Array, " signal"]:
    """Each signal's counts for one count of the beam's photometry."""
    return jnp.concatenate([kappa[:, beam], np.eye(2, dtype=np.float32)[beam]])


def mean_flux(light: Light, response: Float[Array, " signal"], grid: OptimalGrid) -> Array:
    """Of a single-beam batch, in counts of its photometric signal."""
    total = mixed((response > 0) / response.sum(), light.counts)
    return dot(light.share, along_scan(total, grid))


def fit_photon_noise(beams: list[Light], off: Light, kappa: Kappa, grid: OptimalGrid) -> Photon:
    """From the two sums of a beam's three signals that hold no flux, however fast it changes.

    The dark's spectrum in the same sums is taken out, so the readout noise is not counted here.
    """
    n_frequencies = off.counts[0].shape[1] // 2 + 1
    angle = 2 * np.pi * np.fft.rfftfreq(off.counts[0].shape[1])
    basis = np.cos(np.outer(angle, np.arange(constants.PHOTON_TERMS))).astype(np.float32)
    smooth = _between_lines(off, grid)
    weight, weighted = jnp.zeros((2, n_frequencies), kappa.dtype)
    for beam, light in enumerate(beams):
        response, (one, two) = responses(kappa, beam), kappa[:, beam]
        outputs = np.array([1, 1, 0, 0], np.float32)
        empty: list[Any] = [
            np.array([1, 0, 0, 0], np.float32) / one - np.array([0, 1, 0, 0], np.float32) / two,
            response * (1 - outputs) - outputs / (one + two),
        ]
        lit, dark = (
            mean_spectra(
                Light([mixed(x, batch.counts) for x in empty], batch.share), grid.dark_window, grid
            )
            for batch in (light, off)
        )
        exposure = dot(jnp.stack(empty) ** 2, response)[:, None] * mean_flux(light, response, grid)
        variance = sum(
            jnp.maximum(dot(power, smooth)[:, None] / smooth.sum(), LEAST_VARIANCE) ** 2
            * batch.share.max()
            for power, batch in ((lit, light), (dark, off))
        )
        precision = smooth * exposure**2 / variance
        weight += precision.sum(axis=0)
        weighted += (precision * (lit - dark) / exposure).sum(axis=0)
    scale = weight.max()
    around = (jnp.abs(grid.frequency - 1) < 0.5).astype(kappa.dtype)
    contrast = dot(around, basis - basis.mean(axis=0)) / around.sum()
    inverse, _ = shapes.inverse(dot(basis.T * (weight / scale), basis))
    terms, covariance = dot(inverse, dot(weighted / scale, basis)), inverse / scale
    covariance *= constants.HANN_BINS * grid.oversampling
    by_chance = constants.COLOUR_SIGMA**2 * (covariance * np.eye(len(inverse), dtype=bool)).sum(
        axis=1
    )
    real = jnp.maximum(1 - divided(by_chance, terms**2), 0)
    terms *= jnp.pad(real[1:], (1, 0), constant_values=1)
    error = jnp.sqrt(dot(contrast, dot(covariance, contrast)))
    return Photon(jnp.maximum(dot(basis, terms), 0), error)


def flux_series(
    light: Light, off: Light, response: Float[Array, " signal"], photon: Photon, grid: OptimalGrid
) -> Scans:
    """A beam's flux in each scan, over its mean.

    The filter is the root of Wiener's, which leaves the flux with all its power and no more.
    """
    weights = (response > 0) / response.sum()
    lit, unlit = (Light([mixed(weights, each.counts)], each.share) for each in (light, off))
    total, dark = (
        dot(grid.smoothing, mean_spectra(each, grid.flux_window, grid)[0]) for each in (lit, unlit)
    )
    noise = dark + photon.spectrum * mean_flux(light, response, grid) / response.sum()
    share = 1 - divided(noise, total)
    gain = jnp.sqrt(jnp.where(share > constants.LEAST_FLUX_SHARE, share, 0))
    flux = cosines.filtered(lit.counts[0], jnp.pad(gain[1:], (1, 0), constant_values=1))
    flux = jnp.maximum(flux, 0)
    return flux / dot(light.share, along_scan(flux, grid))


def _between_lines(off: Light, grid: OptimalGrid) -> Spectrum:
    """1 where the dark's spectrum is smooth. A line's power changes from file to file."""
    power = mean_spectra(off, grid.dark_window, grid)
    excess = (divided(power, running_median(power)) - 1).mean(axis=0)
    bins = indices(len(excess))
    lines = (excess > constants.LINE_SIGMA * jnp.sqrt(off.share.max() / 4)) | (bins == 0)
    near = jnp.abs(bins[:, None] - bins) <= (constants.LINE_BINS * grid.oversampling).astype(
        jnp.int32
    )
    return (~(near & lines).any(axis=1)).astype(power.dtype)
