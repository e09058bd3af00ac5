"""The model of the signal's noise spectrum: smooth, and as simple as the spectra allow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.reference.numerics import softmax
from vinci_jax.reduction.reference.optimal import shapes
from vinci_jax.reduction.reference.optimal.photometry import Combined
from vinci_jax.reduction.reference.optimal.search import Band
from vinci_jax.reduction.reference.optimal.shapes import running_median
from vinci_jax.reduction.reference.optimal.spectra import Sample


class Noise(NamedTuple):
    """The noise at a sample is ``spectra[0] + light · spectra[1]``."""

    spectra: Float[np.ndarray, "2 frequency"]
    covariance: Float[np.ndarray, "term term"]
    misfit: float
    """How far the worst stretch of the spectra is from the model, in σ."""


def fit_noise(
    dark: Sample, lit: Sample, whole: Sample, scans: Combined, band: Band, grid: OptimalGrid
) -> Noise:
    """The smooth noise of ``dark`` and of ``lit``, outside the narrow band.

    The blanked scans keep the packets' wings, which have the side bands of the ``whole`` scans.
    Those are taken out with the last model of the noise, and then the model is made anew.
    """
    narrow = shapes.band(grid.frequency, *band)
    free = 1 - shapes.band(grid.frequency, band.centre, band.half_width + constants.EDGE / 2)
    known = scans.passed_noise[0] + lit.light * scans.passed_noise[1]
    spectra = scans.rough_noise[:, None] + scans.passed_noise
    for final in (False, True):
        wings, fringes = (x.power - x.lines - [1, x.light] @ spectra for x in (lit, whole))
        kept = narrow @ wings / max(narrow @ fringes, constants.LEAST_VARIANCE)
        leftover = np.clip(kept, 0, constants.MOST_IN_WINGS) * running_median(fringes, 5)
        data = np.stack([dark.power - dark.lines, lit.power - lit.lines - leftover - known])
        smooth = running_median(data + np.outer([0, 1], known))
        if final:
            smooth = np.stack([spectra[0] - scans.passed_noise[0], [1, lit.light] @ spectra])
        level = np.abs(smooth) @ (grid.fitted * free) / (grid.fitted @ free)
        scale = np.maximum(level, constants.LEAST_VARIANCE)
        variance = np.maximum(smooth, 0.03 * scale[:, None]) ** 2 / [[dark.n_scans], [lit.n_scans]]
        removed = (constants.LINE_ERROR * np.stack([dark.lines, lit.lines])) ** 2
        removed[1] += (constants.LEFTOVER_ERROR * leftover) ** 2
        variance += grid.oversampling * removed
        weight = np.stack([grid.fitted, grid.fitted * free]) / variance
        noise = _fit_terms(data, weight, scale, lit.light, grid)
        spectra = noise.spectra + scans.passed_noise
    return noise._replace(spectra=spectra)


def _fit_terms(
    data: np.ndarray, weight: np.ndarray, scale: np.ndarray, light: float, grid: OptimalGrid
) -> Noise:
    """Least squares under each prior, averaged by their evidence: white noise stays white."""
    design = np.stack([grid.readout_basis, grid.readout_basis + light * grid.photon_basis])
    sizes = grid.priors * np.where(grid.readout_basis.any(axis=0), scale[0], scale[1])
    curvature = np.einsum("dfi,df,dfj->ij", design, weight, design)
    pull = np.einsum("dfi,df->i", design, weight * data) * sizes
    precision = sizes[:, :, None] * curvature * sizes[:, None] + np.eye(sizes.shape[1])
    if not np.isfinite(precision).all():
        return Noise(data * np.nan, curvature * np.nan, np.nan)
    inverse = np.linalg.inv(precision)
    scaled = np.einsum("mij,mj->mi", inverse, pull)
    terms = scaled * sizes
    chi2 = (weight * (data - np.einsum("dfi,mi->mdf", design, terms)) ** 2).sum(axis=(1, 2))
    odds = softmax(-0.5 * (chi2 + (scaled**2).sum(axis=1) + np.linalg.slogdet(precision)[1]))
    mean = odds @ terms
    apart = terms - mean
    spread = sizes[:, :, None] * inverse * sizes[:, None] + apart[:, :, None] * apart[:, None]

    stretch = np.abs(grid.frequency - grid.frequency[:, None]) < constants.STRETCH
    misfit = np.abs((weight * (data - design @ mean)) @ stretch) / np.sqrt(weight @ stretch + 1e-30)
    return Noise(
        spectra=np.stack([grid.readout_basis @ mean, grid.photon_basis @ mean]),
        covariance=np.tensordot(odds, spread, 1),
        misfit=misfit.max(),
    )


def gradient(weights: np.ndarray, exposure: np.ndarray, grid: OptimalGrid) -> np.ndarray:
    """How a sum of the noise follows the terms: of ``(..., frequency)`` and ``(..., 2)``."""
    steady = exposure[..., :1] * (weights @ grid.readout_basis)
    return steady + exposure[..., 1:] * (weights @ grid.photon_basis)


def model_variance(noise: Noise, slopes: np.ndarray) -> np.ndarray:
    """Of a sum that has this ``gradient``."""
    return np.einsum("...i,ij,...j->...", slopes, noise.covariance, slopes)
