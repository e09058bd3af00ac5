"""The flaws of a realistic night. Their strengths are plausible, not measured on VINCI."""

from dataclasses import replace
from typing import Any, get_args

import numpy as np

from vinci_jax.instrument.geometry import delay_m
from vinci_jax.simulate.scene import LinePhases, Scene

# Frequency in Hz and largest amplitude in ADU.
_MAINS = ((50.0, 1.0), (150.0, 0.5), (300.0, 0.3))
_UNIT_TELESCOPE_GAIN = 3


def with_flaws(night: list[Scene], rng: np.random.Generator) -> list[Scene]:
    """One state of the instrument for the whole night, and each observation's own delay."""
    state = _instrument(night[0], rng)
    if state["speckle_ms"]:
        night = [replace(scene, flux=_UNIT_TELESCOPE_GAIN * scene.flux) for scene in night]
    return [replace(scene, delay_m=_delay_m(scene), **state) for scene in night]


def _instrument(scene: Scene, rng: np.random.Generator) -> dict[str, Any]:
    phases = get_args(LinePhases)
    state: dict[str, Any] = {
        "band_rounding": rng.uniform(0.2, 0.6),
        "echo": (rng.uniform(0, 0.1), rng.uniform(30, 80)),
        "vibrations": tuple((rng.uniform(0.03, 0.1), rng.uniform(20, 100)) for _ in range(2)),
        "noise_correlation": rng.uniform(-0.3, 0.3),
        "coloured_photon_noise": rng.random() < 0.5,
        "noise_lines": tuple((rng.uniform(0, most), frequency) for frequency, most in _MAINS),
        "line_phases": phases[rng.integers(len(phases))],
        "speckle_ms": 0.0,
    }
    # Only a Unit Telescope is much wider than the atmosphere's coherent patch.
    if scene.stations[0].startswith("U"):
        state["speckle_ms"] = rng.uniform(5, 30)
        state["speckle_steady"] = rng.uniform(0, 0.7)
        state["speckle_rough"] = rng.random() < 0.5
    return state


def _delay_m(scene: Scene) -> float:
    return float(delay_m(scene.baseline_enu_m, scene.ra_deg, scene.dec_deg, scene.scan_mjd.mean()))
