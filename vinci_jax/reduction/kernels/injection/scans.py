"""A trial's on-source scans: real flux and readout noise, photon noise, and known fringes."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.instrument.trial import PISTON_MODES, Draws, Made, Trial
from vinci_jax.reduction.kernels.batches import Batch, Ramps
from vinci_jax.reduction.kernels.injection import sources
from vinci_jax.reduction.kernels.optimal import photometry
from vinci_jax.reduction.kernels.optimal.shapes import (
    Scans,
    at_place,
    divided,
    dot,
    indices,
    running_count,
)
from vinci_jax.reduction.kernels.selection import Column, Mask
from vinci_jax.reduction.records import Dark, Kappa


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
    photon = sources.fit_photon_noise(beams, off, kappa.value, grid)
    complete = jnp.isfinite(batches[0].sum(axis=(1, 2)))
    supplying = complete & (running_count(complete) % 2 == trial.fold)
    chosen = [
        _chosen(mask, uniform)
        for mask, uniform in zip(
            (supplying, *(x.share > 0 for x in beams)), draws.uniform[:3], strict=True
        )
    ]
    responses = [sources.responses(kappa.value, beam) for beam in (0, 1)]
    a, b = (
        trial.flux[at]
        * _shifted(
            sources.flux_series(beams[at], off, responses[at], photon, grid),
            chosen[1 + at],
            draws.uniform[3 + at],
            n_samples,
        )
        for at in (0, 1)
    )
    contrast = np.array([2, -2], np.float32) * jnp.sqrt(kappa.value[:, 0] * kappa.value[:, 1])
    fringes = contrast[:, None] * (jnp.sqrt(a * b) * _coherence(ramps, trial, draws))[:, None]
    light = responses[0][:, None] * a[:, None] + responses[1][:, None] * b[:, None]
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
