"""From light to counts: noise, electrical pick-up and the dark level."""

import numpy as np
from jaxtyping import Float

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.instrument.observation import Batch
from vinci_jax.simulate.correlated import autoregressive
from vinci_jax.simulate.scene import Scene, batch_spacing_s

MEAN_ADU = (29.0, 10.0)
"""In PA and PB, at a flux of 1."""
_ELECTRONS_PER_ADU = 6


def detect(light: Batch, scene: Scene, rng: np.random.Generator, beams: str) -> Batch:
    """Add the background, the bend, noise and the dark level to a file with these beams open."""
    place = ("", "A", "B", "AB").index(beams)
    if background := (0, *scene.background_adu)[place]:
        through = np.vstack([np.reshape(scene.kappa, (2, 2)), np.eye(2)]) @ MEAN_ADU / MEAN_ADU[0]
        light = light + (background * through[:, None]).astype(np.float32)
    if scene.bend_per_adu:
        light = light - scene.bend_per_adu * light**2
    variance = np.maximum(light, 0)
    variance *= scene.photon_noise / _ELECTRONS_PER_ADU
    counts = rng.standard_normal(light.shape, np.float32, out=empty_batch(light.shape))
    if scene.noise_correlation:
        counts[:] = autoregressive(counts, scene.noise_correlation)
    if scene.noise_correlation and not scene.coloured_photon_noise:
        counts *= scene.readout_noise
        counts += np.sqrt(variance) * rng.standard_normal(light.shape, np.float32)
    else:
        variance += scene.readout_noise**2
        counts *= np.sqrt(variance, out=variance)
    counts += light
    slope = scene.dark_slope * np.linspace(-0.5, 0.5, scene.n_samples)
    slope += (0, *scene.dark_drift_adu)[place]
    counts += np.add.outer(scene.dark_adu, slope).astype(np.float32)
    return counts


def add_lines(batches: tuple[Batch, ...], scene: Scene, rng: np.random.Generator) -> None:
    """Add the noise lines to the off-source, beam A, beam B and on-source batches, in place."""
    spacing_s = batch_spacing_s(scene.n_calibration_scans, scene.scan_period_s)
    sample_s = np.arange(scene.n_samples) * scene.sample_period_s
    for amplitude_adu, frequency_hz in scene.noise_lines:
        along = (amplitude_adu * np.exp(2j * np.pi * frequency_hz * sample_s)).astype(np.complex64)
        for place, (counts, turns) in enumerate(zip(batches, _turns(scene, rng), strict=True)):
            start_s = (place - 3) * spacing_s + np.arange(len(counts)) * scene.scan_period_s
            start = np.exp(2j * np.pi * np.add.outer(frequency_hz * start_s, turns))
            counts += (start.astype(np.complex64)[..., None] * along).real


def _turns(scene: Scene, rng: np.random.Generator) -> Float[np.ndarray, "file signal"]:
    """A line's phase at the start of the on-source batch, in turns."""
    drawn = {"common": (1, 1), "fixed": (1, 4), "changing": (4, 4)}[scene.line_phases]
    return np.broadcast_to(rng.random(drawn), (4, 4))
