"""A trial's on-source scans: real flux and readout noise, photon noise, and known fringes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.reduction import trial as constants
from vinci_jax.reduction.kernels.batches import Batch, Ramps
from vinci_jax.reduction.kernels.optimal import photometry, shapes
from vinci_jax.reduction.kernels.optimal.photometry import Light, along_scan, mean_spectra, mixed
from vinci_jax.reduction.kernels.optimal.shapes import (
    Scans,
    Spectrum,
    at_place,
    divided,
    dot,
    indices,
    running_count,
    running_median,
)
from vinci_jax.reduction.kernels.selection import Column, Mask
from vinci_jax.reduction.records import Dark, Kappa
from vinci_jax.reduction.trial import PISTON_MODES, Draws, Made, Trial
from vinci_jax.reduction.tuning import LEAST_VARIANCE, OptimalGrid

KappaMatrix = Float[Array, "2 2"]


class Photon(NamedTuple):
    """The photon noise of one count of light, in the units of a white noise's variance."""

    spectrum: Spectrum
    error: Array
    """Of its mean around the fringes, against its mean over all frequencies."""


def responses(kappa: KappaMatrix, beam: int) -> Float[Array, " signal"]:
    """Each signal's counts for one count of the beam's photometry."""
    return jnp.concatenate([kappa[:, beam], np.eye(2, dtype=np.float32)[beam]])


def mean_flux(light: Light, response: Float[Array, " signal"], grid: OptimalGrid) -> Array:
    """Of a single-beam batch, in counts of its photometric signal."""
    total = mixed((response > 0) / response.sum(), light.counts)
    return dot(light.share, along_scan(total, grid))


def fit_photon_noise(
    beams: list[Light], off: Light, kappa: KappaMatrix, grid: OptimalGrid
) -> Photon:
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
    flux = shapes.filtered(lit.counts[0], jnp.pad(gain[1:], (1, 0), constant_values=1))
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


def draw(seed: Array, n_scans: int, n_samples: int) -> Draws:
    """The same on every device."""
    uniform, piston, photon = jax.random.split(jax.random.key(seed.astype(jnp.uint32)), 3)
    return Draws(
        jax.random.uniform(uniform, (7, n_scans), jnp.float32),
        jax.random.normal(piston, (n_scans, PISTON_MODES), jnp.float32),
        jax.random.normal(photon, (n_scans, 4, n_samples), jnp.float32),
    )


def make_scans(
    batches: Sequence[Batch],
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    trial: Trial,
    draws: Draws,
    grid: OptimalGrid,
) -> Made:
    """``batches`` are the off-source, beam A and beam B ones, which gave ``dark`` and ``kappa``."""
    off, *beams = (
        photometry.above_dark(x, dark, photometry.sound_scans(x, dark, kappa.value, grid))
        for x in batches
    )
    n_samples = grid.n_recorded.astype(jnp.int32)
    photon = fit_photon_noise(beams, off, kappa.value, grid)
    complete = jnp.isfinite(batches[0].sum(axis=(1, 2)))
    supplying = complete & (running_count(complete) % 2 == trial.fold)
    chosen = [
        _chosen(mask, uniform)
        for mask, uniform in zip(
            (supplying, *(x.share > 0 for x in beams)), draws.uniform[:3], strict=True
        )
    ]
    by_beam = [responses(kappa.value, beam) for beam in (0, 1)]
    a, b = (
        trial.flux[at]
        * _shifted(
            flux_series(beams[at], off, by_beam[at], photon, grid),
            chosen[1 + at],
            draws.uniform[3 + at],
            n_samples,
        )
        for at in (0, 1)
    )
    contrast = np.array([2, -2], np.float32) * jnp.sqrt(kappa.value[:, 0] * kappa.value[:, 1])
    fringes = contrast[:, None] * (jnp.sqrt(a * b) * _coherence(ramps, trial, draws))[:, None]
    light = by_beam[0][:, None] * a[:, None] + by_beam[1][:, None] * b[:, None]
    light += jnp.pad(fringes, ((0, 0), (0, 2), (0, 0)))
    coloured = jnp.fft.irfft(jnp.fft.rfft(draws.photon) * jnp.sqrt(photon.spectrum), a.shape[1])
    on = batches[0][chosen[0]] + light + jnp.sqrt(jnp.maximum(light, 0)) * coloured
    padding = _reflected(indices(on.shape[2]), n_samples)

    at_fringes = jnp.argmin(jnp.abs(grid.frequency - 1)).astype(jnp.int32)
    counts = dot(kappa.value, trial.flux).sum()
    noise = counts * photon.spectrum[at_fringes] + (dark.readout_noise[:2] ** 2).sum()
    return Made(
        on=jnp.where(jnp.isfinite(trial.centre)[:, None, None], on[..., padding], jnp.nan),
        fringes=fringes[..., padding],
        off=jnp.where(supplying[:, None, None], jnp.nan, batches[0]),
        sources=jnp.stack(chosen),
        photon_err=divided(counts * photon.error, noise),
    )


def packet_centres(trial: Trial) -> Int[Array, " scan"]:
    """With 0 for a missing scan."""
    return jnp.nan_to_num(trial.centre).astype(jnp.int32)


def _chosen(mask: Mask, uniform: Column) -> Int[Array, " scan"]:
    """For each number from 0 to 1, one of the scans under the mask."""
    passed = running_count(mask)
    ranks = jnp.minimum((uniform * passed[-1]).astype(jnp.int32), passed[-1] - 1)
    return (passed <= ranks[:, None]).sum(axis=1, dtype=jnp.int32)


def _shifted(flux: Scans, chosen: Int[Array, " scan"], uniform: Column, n_samples: Array) -> Scans:
    """Slid along its mirror images, so that every moment of it comes to lie under a packet."""
    shift = (2 * n_samples.astype(uniform.dtype) * uniform).astype(jnp.int32)
    return flux[chosen[:, None], _reflected(indices(flux.shape[1]) + shift[:, None], n_samples)]


def _reflected(place: Array, n_samples: Array) -> Array:
    """The sample that lies at each place of a scan which is followed by its mirror images."""
    along = place % (2 * n_samples)
    return jnp.minimum(along, 2 * n_samples - 1 - along)


def _coherence(ramps: Ramps, trial: Trial, draws: Draws) -> Float[Array, "scan sample"]:
    """The calibrated fringes. Only their slow envelope is interpolated."""
    opd_um = ramps.opd_um[ramps.backward] + dot(draws.piston, trial.piston_um)
    opd_um -= at_place(opd_um, packet_centres(trial))[:, None]
    n_points = trial.envelope.shape[1]
    place = jnp.clip(opd_um / trial.envelope_step_um + n_points // 2, 0, n_points - 2)
    below = place.astype(jnp.int32)
    real, imaginary = (
        part[below] + (part[below + 1] - part[below]) * (place - below) for part in trial.envelope
    )
    angle = 2 * np.pi * (trial.carrier_per_um * opd_um + draws.uniform[5][:, None])
    present = draws.uniform[6] >= trial.lost_share
    return jnp.where(present[:, None], real * jnp.cos(angle) - imaginary * jnp.sin(angle), 0)
