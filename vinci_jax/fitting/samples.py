"""Where a model is evaluated, and the average of its V² over each point's band."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.instrument.disk import PHASE_PER_MAS_M_PER_CM

Array = Any
"""Of NumPy or of JAX: the code that takes one runs on either."""
_SERIES_LIMIT, _SERIES_TERMS, _ASYMPTOTIC_TERMS = 12.0, 26, 16
_BROAD_BAND = 0.18
"""The width of K over its centre. A narrower band needs fewer nodes."""
_SAMPLES_PER_CALL = 1 << 15


class Samples(NamedTuple):
    """The places at which a model gives the visibility. The arrays broadcast together."""

    u_m: Array
    """Towards the east. Like ``v_m`` and ``mjd``, it is NaN if the points do not give it."""
    v_m: Array
    baseline_m: Array
    wavenumber_per_cm: Array
    mjd: Array
    power: Array
    linear_share: Array
    """The star's limb darkening: I = μ^power, but for this share of the light, which has I = μ."""

    def phase(self, angle_mas: Array, baseline_m: Array = None) -> Array:
        """π θ B / λ. The baseline may be a part of the whole, such as ``u_m``."""
        length_m = self.baseline_m if baseline_m is None else baseline_m
        return angle_mas * length_m * PHASE_PER_MAS_M_PER_CM * self.wavenumber_per_cm

    def disk(self, diameter_mas: Array) -> Array:
        """The visibility of a disk, with the limb darkening that the fit was given."""
        x = self.phase(diameter_mas)
        visibility = power_law(x, self.power)
        if self.xp is np and not self.linear_share.any():
            return visibility
        return visibility + self.linear_share * (power_law(x, 1.0) - visibility)

    @property
    def xp(self) -> Any:
        """``numpy`` or ``jax.numpy``, whichever the arrays belong to."""
        return self.wavenumber_per_cm.__array_namespace__()


def power_law(x: Array, power: Array) -> Array:
    """Γ(ν + 1) (2 / x)^ν J_ν(x) for ν = power / 2 + 1, the visibility of I = μ^power.

    JAX has no J_ν, and SciPy's takes ten times as long as these series. They err by under 1e-9.
    """
    xp, order = x.__array_namespace__(), power / 2 + 1
    if xp is np and not np.any(power):
        x = np.maximum(np.abs(x), 1e-9) + power
        return 2 * special.j1(x) / x
    x = xp.abs(x)
    square, near = -(xp.minimum(x, _SERIES_LIMIT) ** 2) / 4, 1.0
    for k in range(_SERIES_TERMS, 0, -1):
        near = 1 + near * square * (1 / (k * (k + order)))
    if xp is np and not np.any(x > _SERIES_LIMIT):
        return near
    # Hankel's expansion: Abramowitz & Stegun (1964), 9.2.5.
    large = xp.maximum(x, _SERIES_LIMIT)
    term, sums = 1.0, [1.0, 0.0]
    for k in range(1, _ASYMPTOTIC_TERMS):
        term = term * ((-1) ** (k + 1) * (4 * order**2 - (2 * k - 1) ** 2) / (8 * k)) / large
        sums[k % 2] += term
    angle = large - (order / 2 + 1 / 4) * math.pi
    bessel = xp.sqrt(2 / math.pi / large) * (sums[0] * xp.cos(angle) - sums[1] * xp.sin(angle))
    return xp.where(x > _SERIES_LIMIT, _gamma(order + 1, xp) * (2 / large) ** order * bessel, near)


def _gamma(value: Array, xp: Any) -> Array:
    if xp is np:
        return special.gamma(value)
    from jax.scipy.special import gamma

    return gamma(value)


class BandAverage:
    """A model's V² at some points, by Gaussian quadrature over the band of each."""

    def __init__(
        self, visibility: Callable[..., Array], points: Points, profile: Profile, nodes: int
    ) -> None:
        """``profile`` serves the points that have none of their own."""
        bands = [(x.wavenumber_per_cm / x.centre_per_cm, x.power_weight) for x in points.shapes]
        width = max(np.ptp(stretch) for stretch, _ in bands)
        nodes = max(round(nodes * math.sqrt(width / _BROAD_BAND)), 1)
        rules = [
            _quadrature(stretch.tobytes(), weight.tobytes(), nodes) for stretch, weight in bands
        ]
        stretch, self._weight = np.array(rules)[points.shape_index].transpose(1, 0, 2)
        darkening = np.array([(each or profile).mixture() for each in points.profiles])
        self._visibility = visibility
        self._samples = Samples(
            points.u_m[:, None],
            points.v_m[:, None],
            points.baseline_m[:, None],
            points.wavenumber_per_cm[:, None] * stretch,
            points.mjd[:, None],
            *darkening[points.shape_index].T[..., None],
        )

    def v2(self, values: np.ndarray) -> np.ndarray:
        """The parameters on the last axis give way to the points."""
        sets = values.reshape(-1, values.shape[-1])
        size = max(_SAMPLES_PER_CALL // self._weight.size, 1)
        v2 = np.empty((len(sets), len(self._weight)))
        for at in range(0, len(sets), size):
            visibility = self._visibility(self._samples, *sets[at : at + size].T[..., None, None])
            v2[at : at + size] = np.vecdot(np.abs(visibility) ** 2, self._weight)
        return v2.reshape(*values.shape[:-1], -1)

    def linearised(self, values: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """V², and its slope with each parameter of the mask ``free``, by central differences."""
        steps = steps_for(values)[free]
        v2 = self.v2(np.vstack([values, values + steps, values - steps]))
        above, below = np.split(v2[1:], 2)
        return v2[0], (above - below) / (2 * steps.sum(axis=1, keepdims=True))


def steps_for(values: np.ndarray) -> np.ndarray:
    """A row for each parameter, with its step for a difference. The cap serves an MJD."""
    return np.diag(1e-6 * np.clip(np.abs(values), 0.1, 100))


@lru_cache(maxsize=256)
def _quadrature(places: bytes, weights: bytes, count: int) -> np.ndarray:
    """Nodes and weights that match 2 × count moments of a band (Golub & Welsch 1969).

    The band comes as the bytes of its arrays, which can be hashed, so that all stars share it.
    """
    weight = np.frombuffer(weights)
    place, weight = np.frombuffer(places)[weight > 0], weight[weight > 0]
    if len(place) <= count:
        return np.array([np.resize(place, count), np.pad(weight, (0, count - len(place)))])
    polynomials = np.polynomial.legendre.legvander(
        np.interp(place, place[[0, -1]], (-1, 1)), count - 1
    )
    basis, _ = np.linalg.qr(np.sqrt(weight)[:, None] * polynomials)
    nodes, vectors = np.linalg.eigh(basis.T * place @ basis)
    return np.array([nodes, vectors[0] ** 2])
