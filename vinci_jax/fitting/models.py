"""The models of a star: functions from samples and parameters to a visibility.

They run on NumPy as on JAX, so that fitting them compiles nothing. A parameter's default is the
range that it may have.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from vinci_jax.fitting.samples import Array, Samples, power_law

_SIZE, _EXCESS, _ANY = (0, math.inf), (-0.5, 100), (-math.inf, math.inf)
_CYCLE = np.linspace(0, 2 * np.pi, 512, endpoint=False)


def disk(at: Samples, diameter_mas: Array = _SIZE) -> Array:
    """Uniform, or with the limb darkening that the fit was given."""
    return at.disk(diameter_mas)


def darkened(at: Samples, diameter_mas: Array = _SIZE, power: Array = (-1, 10)) -> Array:
    """A disk with I = μ^power."""
    return power_law(at.phase(diameter_mas), power)


def ellipse(
    at: Samples, major_mas: Array = _SIZE, minor_mas: Array = _SIZE, angle_deg: Array = _ANY
) -> Array:
    """The angle is that of the major axis, east of north."""
    off_axis = at.xp.arctan2(at.u_m, at.v_m) - at.xp.radians(angle_deg)
    return at.disk(at.xp.hypot(major_mas * at.xp.cos(off_axis), minor_mas * at.xp.sin(off_axis)))


def halo(at: Samples, diameter_mas: Array = _SIZE, excess: Array = _EXCESS) -> Array:
    """A disk, and light that every baseline resolves: ``excess`` times the disk's."""
    return at.disk(diameter_mas) / (1 + excess)


def gaussian(at: Samples, fwhm_mas: Array = _SIZE, excess: Array = _EXCESS) -> Array:
    """A round Gaussian in place of the disk of `halo`."""
    return at.xp.exp(-(at.phase(fwhm_mas) ** 2) / (4 * math.log(2))) / (1 + excess)


def pulsating(
    at: Samples,
    diameter_mas: Array = _SIZE,
    swing: Array = (0, 0.9),
    period_d: Array = (1e-3, math.inf),
    maximum_mjd: Array = _ANY,
    cos2: Array = _ANY,
    sin2: Array = _ANY,
    cos3: Array = _ANY,
    sin3: Array = _ANY,
) -> Array:
    """The disk follows cos φ + cos2 cos 2φ + sin2 sin 2φ + ..., with φ = 0 at ``maximum_mjd``."""
    xp = at.xp

    def curve(phase: Array) -> Array:
        second = cos2 * xp.cos(2 * phase) + sin2 * xp.sin(2 * phase)
        return xp.cos(phase) + second + cos3 * xp.cos(3 * phase) + sin3 * xp.sin(3 * phase)

    half_range = xp.ptp(curve(_CYCLE), axis=-1, keepdims=True) / 2
    now = curve(2 * math.pi * (at.mjd - maximum_mjd) / period_d)
    return at.disk(diameter_mas * (1 + swing * now / half_range))


class Given(NamedTuple):
    """What is known of a parameter: a normal prior, or without an error, the value to hold."""

    value: float
    error: float = 0.0


class Model(NamedTuple):
    """A function, and what a fit must know of it."""

    name: str
    visibility: Callable[..., Array]
    ranges: Mapping[str, tuple[float, float]]
    """By parameter, in the function's order."""
    given: Mapping[str, Given]
    nodes: int = 12
    """Of the average over a broad band."""

    @property
    def bounds(self) -> np.ndarray:
        """A row of the lowest values, and one of the highest."""
        return np.array(list(self.ranges.values()), float).T


def ranges_of(function: Callable[..., Array]) -> dict[str, tuple[float, float]]:
    """The defaults of its parameters after the samples."""
    _, *parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters}


def _shipped(function: Callable[..., Array], **given: Given) -> Model:
    return Model(function.__name__, function, ranges_of(function), given)


# Without the weak prior, the second harmonic of twice the period would fit as well.
_WEAK, _ZERO = Given(0.0, 0.5), Given(0.0)
DISK = _shipped(disk)
MODELS = {
    "disk": DISK,
    "darkened": _shipped(darkened),
    "ellipse": _shipped(ellipse),
    "halo": _shipped(halo),
    "gaussian": _shipped(gaussian),
    "pulsating": _shipped(pulsating, cos2=_WEAK, sin2=_WEAK, cos3=_ZERO, sin3=_ZERO),
}
