"""From a scene to the counts of its four batches."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.base.dates import archive_name
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.geometry import night_of, projected_uv_m
from vinci_jax.instrument.observation import Batch, Metadata, Observation
from vinci_jax.simulate.noise import (
    MEAN_ADU,
    Series,
    add_lines,
    detect,
    injection,
    piston_um,
    vibration_um,
)
from vinci_jax.simulate.scene import Scene
from vinci_jax.simulate.star import Spectrum, disk_spectrum, fringes

# Off zero, so that a backward ramp is not the forward one reversed, as with hysteresis.
_RIPPLE_PHASE_RAD = 0.5


class Truth(NamedTuple):
    """What a perfect reduction would find: a row of ``truth.ecsv``."""

    file: str
    """ARCFILE of the on-source file."""
    night: str
    target: str
    baseline_m: float
    """Projected, in the middle of the on-source batch."""
    diameter_mas: float
    mu2: float
    t2: float
    v2: float
    lost_scans: tuple[int, ...] = ()
    """The on-source scans that have no fringes."""
    delay_m: float = 0.0
    """The path of air whose dispersion the fringes carry."""


class Simulated(NamedTuple):
    """An observation and its truth."""

    observation: Observation
    truth: Truth


def simulate_observation(scene: Scene, seed: int = 0) -> Simulated:
    """Observe a scene. With one seed, changing the noise leaves the atmosphere as it was."""
    sky, path, detector, mount, mains = seeded(seed).spawn(5)
    scan_mjd = scene.scan_mjd
    uv_m = projected_uv_m(scene.baseline_enu_m, scene.ra_deg, scene.dec_deg, scan_mjd.mean())
    baseline_m = float(np.hypot(*uv_m))
    spectrum = disk_spectrum(
        scene.diameter_mas, baseline_m, scene.band, scene.band_rounding, scene.echo
    ).of_star(scene.band, scene.temperature_k, scene.water_bands)
    n_scans = scene.n_calibration_scans
    on = _light(scene, scene.n_scans, "AB", sky)
    coherence = _coherence(scene, spectrum, path, mount)
    _interfere(on, coherence, scene)
    on = detect(on, scene, detector, "AB")
    off, beam_a, beam_b = (
        detect(_light(scene, n_scans, beams, sky), scene, detector, beams)
        for beams in ("", "A", "B")
    )
    add_lines((off, beam_a, beam_b, on), scene, mains)
    observation = Observation(
        on=on,
        off=off,
        beam_a=beam_a,
        beam_b=beam_b,
        opd_step_um=scene.opd_step_um,
        band=scene.band,
        scan_mjd=scan_mjd,
        backward=_backward(scene) if scene.triangular else None,
        ramps_um=_ramps_um(scene) if scene.speed_ripple else None,
        meta=_metadata(scene),
    )
    lost = tuple(np.flatnonzero(~coherence.any(axis=1)).tolist())
    return Simulated(observation, _truth(scene, baseline_m, spectrum.v2)._replace(lost_scans=lost))


def seeded(seed: int, *branch: int) -> np.random.Generator:
    """The random stream of a seed, or of one of its independent branches."""
    if seed < 0:
        raise InputError(f"seed is {seed}; give zero or a positive integer")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=branch))


def _backward(scene: Scene) -> Bool[np.ndarray, " scan"]:
    return (np.arange(scene.n_scans) % 2 == 1) & scene.triangular


def _ramps_um(scene: Scene) -> Float[np.ndarray, "2 sample"]:
    """One cycle of uneven speed along the ramp; its two ends stay where they were."""
    along = np.linspace(-0.5, 0.5, scene.n_samples)
    wave = np.sin(2 * np.pi * along - _RIPPLE_PHASE_RAD) - math.sin(_RIPPLE_PHASE_RAD)
    stroke_um = (scene.n_samples - 1) * scene.opd_step_um
    forward = stroke_um * (along + scene.speed_ripple * wave / (2 * np.pi))
    return np.stack([forward, -forward])


def _light(scene: Scene, n_scans: int, open_beams: str, rng: np.random.Generator) -> Batch:
    """The four signals without interference."""
    light = np.zeros((n_scans, 4, scene.n_samples), np.float32)
    for beam in map("AB".index, open_beams):
        photometry = scene.flux * MEAN_ADU[beam] * injection(scene, n_scans, rng)
        light[:, 0] += scene.kappa[beam] * photometry
        light[:, 1] += scene.kappa[2 + beam] * photometry
        light[:, 2 + beam] = photometry
    return light


def _coherence(
    scene: Scene, spectrum: Spectrum, rng: np.random.Generator, mount: np.random.Generator
) -> Series:
    """The calibrated fringes of each on-source scan."""
    n_scans = scene.n_scans
    position_um = scene.position_scatter_um * rng.standard_normal((n_scans, 1), np.float32)
    opd_um = _ramps_um(scene).astype(np.float32)[_backward(scene).astype(int)] - position_um
    piston = piston_um(scene, n_scans, rng)
    # The slow piston that the tracking leaves is in the position, so it must not count twice.
    at_packet = np.abs(opd_um).argmin(axis=1, keepdims=True)
    opd_um += piston - np.take_along_axis(piston, at_packet, axis=1)
    if scene.vibrations:
        opd_um += vibration_um(scene, n_scans, mount)
    phase_rad = 2 * math.pi * rng.random(n_scans, np.float32)
    air = scene.delay_m, scene.humidity_percent
    coherence = math.sqrt(scene.t2) * fringes(spectrum, opd_um, phase_rad, *air)
    coherence[rng.permutation(n_scans)[: round(scene.lost_fraction * n_scans)]] = 0
    return coherence


def _interfere(light: Batch, coherence: Series, scene: Scene) -> None:
    """Add the fringes to the two outputs, in opposite phase."""
    kappa_1a, kappa_1b, kappa_2a, kappa_2b = scene.kappa
    modulation = 2 * np.sqrt(light[:, 2] * light[:, 3]) * coherence
    light[:, 0] += math.sqrt(kappa_1a * kappa_1b) * modulation
    light[:, 1] -= math.sqrt(kappa_2a * kappa_2b) * modulation


def _metadata(scene: Scene) -> Metadata:
    return Metadata(
        file=archive_name(scene.mjd),
        target=scene.target,
        category=scene.category,
        mjd=scene.mjd,
        ra_deg=scene.ra_deg,
        dec_deg=scene.dec_deg,
        stations=scene.stations,
        baseline_enu_m=scene.baseline_enu_m,
        sample_period_s=scene.sample_period_s,
        simulated=True,
    )


def _truth(scene: Scene, baseline_m: float, v2: float) -> Truth:
    return Truth(
        file=archive_name(scene.mjd),
        night=night_of(scene.mjd),
        target=scene.target,
        baseline_m=baseline_m,
        diameter_mas=float(scene.diameter_mas),
        mu2=scene.t2 * v2,
        t2=float(scene.t2),
        v2=v2,
        delay_m=float(scene.delay_m),
    )
