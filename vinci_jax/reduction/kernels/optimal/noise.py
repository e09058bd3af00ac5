"""The model of the signal's noise spectrum: smooth, and as simple as the spectra allow."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.kernels.optimal import shapes
from vinci_jax.reduction.kernels.optimal.photometry import Combined
from vinci_jax.reduction.kernels.optimal.search import Band
from vinci_jax.reduction.kernels.optimal.shapes import Spectrum, dot
from vinci_jax.reduction.kernels.optimal.spectra import Sample

Pair = Float[Array, "2 frequency"]


class Noise(NamedTuple):
    """The noise at a sample is ``spectra[0] + light · spectra[1]``."""

    spectra: Pair
    covariance: Float[Array, "term term"]
    misfit: Scalar
    """How far the worst stretch of the spectra is from the model, in σ."""


def fit_noise(
    dark: Sample, lit: Sample, whole: Sample, scans: Combined, band: Band, grid: OptimalGrid
) -> Noise:
    """From ``dark`` at every frequency, and from ``lit`` outside the narrow band.

    The blanked scans keep the packets' wings, which have the side bands of the ``whole`` scans.
    Those are taken out with the last model of the noise, and then the model is made anew.
    """
    narrow = shapes.band(grid.frequency, *band)
    free = 1 - shapes.band(grid.frequency, band.centre, band.half_width + constants.EDGE / 2)
    used = jnp.stack([grid.fitted, grid.fitted * free])
    known = _at(lit.light, scans.passed_noise)
    in_lines, counts = jnp.stack([dark.lines, lit.lines]), jnp.stack([dark.n_scans, lit.n_scans])
    spectra = scans.rough_noise[:, None] + scans.passed_noise
    for final in (False, True):
        wings, fringes = (x.power - x.lines - _at(x.light, spectra) for x in (lit, whole))
        kept = dot(narrow, wings) / jnp.maximum(dot(narrow, fringes), constants.LEAST_VARIANCE)
        leftover = jnp.clip(kept, 0, constants.MOST_IN_WINGS) * shapes.running_median(fringes, 5)
        total = jnp.stack([dark.power, lit.power - leftover]) - in_lines
        if final:
            smooth = jnp.stack([spectra[0] - scans.passed_noise[0], _at(lit.light, spectra)])
        else:
            smooth = shapes.running_median(total)
        level = dot(jnp.abs(smooth), used[1]) / used[1].sum()
        scale = jnp.maximum(level, constants.LEAST_VARIANCE)[:, None]
        removed = (constants.LINE_ERROR * in_lines / scale) ** 2
        removed += (constants.LEFTOVER_ERROR * _second(leftover) / scale) ** 2
        variance = jnp.maximum(smooth / scale, 0.03) ** 2 / counts[:, None]
        variance += grid.oversampling * removed
        noise = _fit_terms(
            (total - _second(known)) / scale, used / variance, scale, lit.light, grid
        )
        spectra = noise.spectra + scans.passed_noise
    return noise._replace(spectra=spectra)


def gradient(weights: Array, exposure: Array, grid: OptimalGrid) -> Array:
    """How a sum of the noise follows the terms: of ``(..., frequency)`` and ``(..., 2)``."""
    steady, lit = (dot(weights, basis) for basis in (grid.readout_basis, grid.photon_basis))
    return exposure[..., :1] * steady + exposure[..., 1:] * lit


def model_variance(noise: Noise, slopes: Array) -> Array:
    """Of a sum that has this ``gradient``."""
    return jnp.maximum((dot(slopes, noise.covariance) * slopes).sum(axis=-1), 0)


def _at(light: Scalar, spectra: Pair) -> Spectrum:
    return spectra[0] + light * spectra[1]


def _second(spectrum: Spectrum) -> Pair:
    return jnp.stack([jnp.zeros_like(spectrum), spectrum])


def _fit_terms(data: Pair, weight: Pair, scale: Array, light: Scalar, grid: OptimalGrid) -> Noise:
    """Least squares under each prior, averaged by their evidence: white noise stays white.

    ``data`` is in units of each spectrum's ``scale``.
    """
    units = jnp.where(grid.readout_basis.any(axis=0), scale[0], scale[1])
    design = jnp.stack([grid.readout_basis, grid.readout_basis + light * grid.photon_basis])
    design = (design * (units / scale[..., None])).reshape(-1, len(units))
    flat, weights, sizes = data.ravel(), weight.ravel(), grid.priors
    curvature = dot(design.T * weights, design)
    prior = jnp.eye(len(units), dtype=data.dtype)
    inverse, log_determinant = jax.vmap(shapes.inverse)(
        sizes[:, :, None] * curvature * sizes[:, None] + prior
    )
    scaled = jnp.zeros_like(sizes)
    for _ in range(2):  # Solving again for what is left gives float32 the digits that it lacks.
        pull = dot(weights * (flat - dot(scaled * sizes, design.T)), design) * sizes - scaled
        scaled = scaled + (inverse * pull[:, None]).sum(axis=2)
    terms = scaled * sizes
    chi2 = dot((flat - dot(terms, design.T)) ** 2, weights) + (scaled**2).sum(axis=1)
    odds = jax.nn.softmax(-0.5 * (chi2 + log_determinant))
    mean = dot(odds, terms)
    apart = terms - mean
    spread = sizes[:, :, None] * inverse * sizes[:, None] + apart[:, :, None] * apart[:, None]

    near = jnp.abs(grid.frequency - grid.frequency[:, None]) < constants.STRETCH
    residual = weight * (data - dot(design, mean).reshape(data.shape))
    summed, totals = dot(jnp.stack([residual, weight]), near.astype(data.dtype))
    return Noise(
        spectra=dot(jnp.stack([grid.readout_basis, grid.photon_basis]), mean * units),
        covariance=(odds[:, None, None] * spread).sum(axis=0) * units * units[:, None],
        misfit=shapes.divided(jnp.abs(summed), jnp.sqrt(totals)).max(),
    )
