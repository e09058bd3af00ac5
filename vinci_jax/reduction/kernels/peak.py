"""Position and widths of the fringe peak in the wavelet power."""

from typing import Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.reduction.kernels.constants import Scalar
from vinci_jax.reduction.records import Peak

Profile = Float[Array, " point"]


class Scales(Protocol):
    """The axes of the wavelet power, as ``Window`` and a metric's ``Scan`` both have them."""

    @property
    def wavenumber_per_cm(self) -> Array: ...

    @property
    def step_opd_um(self) -> Array: ...

    @property
    def inside(self) -> Array: ...


def first_maximum(values: Profile) -> Int[Array, ""]:
    """``argmax`` as two plain reductions, which a CPU runs faster. NaN gives the last index."""
    index = jnp.arange(len(values), dtype=jnp.int32)
    return jnp.where(values == values.max(), index, len(values) - 1).min()


def measure_peak(power: Float[Array, "step scale"], constants: Scales) -> Peak:
    """The maximum within the integration limits, and the cuts through it along both axes."""
    scale = first_maximum(jnp.where(constants.inside > 0, power.max(axis=0), -1))
    along_scan = power[:, scale]
    step = first_maximum(along_scan)
    along_scale = power[step]

    last = len(along_scale) - 1
    before, top, after = (along_scale[jnp.clip(scale + i, 0, last)] for i in (-1, 0, 1))
    curvature = before - 2 * top + after
    vertex = jnp.clip(jnp.where(curvature < 0, 0.5 * (before - after) / curvature, 0), -0.5, 0.5)
    wavenumber = constants.wavenumber_per_cm
    opd_um, middle = constants.step_opd_um, len(along_scan) // 2
    steps = jnp.round(opd_um / (opd_um[middle + 1] - opd_um[middle]))
    return Peak(
        height=top,
        scale=scale,
        wavenumber_per_cm=wavenumber[scale] * (wavenumber[1] / wavenumber[0]) ** vertex,
        width_per_cm=full_width(along_scale, scale, top / 2, wavenumber),
        width_steps=full_width(along_scan, step, top / 2, steps),
    )


def full_width(profile: Profile, top: Int[Array, ""], half: Scalar, axis: Profile) -> Scalar:
    """Distance between the nearest half-maximum crossings, or the axis' end where there is none."""
    start, end = profile[:-1], profile[1:]
    crossing = axis[:-1] + (half - start) / (end - start) * jnp.diff(axis)
    left = jnp.arange(len(start), dtype=jnp.int32) < top
    low = jnp.where(left & (start < half) & (end >= half), crossing, axis[0]).max()
    high = jnp.where(~left & (start >= half) & (end < half), crossing, axis[-1]).min()
    return high - low
