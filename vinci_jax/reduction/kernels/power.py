"""The wavelet power of a scan, its fringe peak, and the integral of the fringe power."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from vinci_jax.reduction.kernels.constants import Scalar, WaveletBand, Window
from vinci_jax.reduction.records import Peak

Profile = Float[Array, " point"]

Spectrum = Float[Array, " scale"]


def transform(
    signal: Float[Array, " sample"], filters: Float[Array, "scale sample"]
) -> Complex[Array, "scale sample"]:
    """Every scale at every sample."""
    return jnp.fft.ifft(jnp.fft.fft(signal) * filters)


def window_power(fringes: Float[Array, " trimmed"], window: Window) -> Float[Array, "step scale"]:
    """Wavelet power over the integration window.

    Only the window's steps are wanted, so the inverse FFT is pruned to one matrix product. The
    steps before the centre reuse the products of those after it, with the sines' sign changed.
    """
    if window.fourier is None:
        spectrum = jnp.fft.rfft(fringes)[:-1]
        parts = jnp.stack([spectrum.real, spectrum.imag])
    else:
        parts = jnp.tensordot(fringes, window.fourier, 1, precision="highest")
    return jnp.concatenate([_band_power(parts, band) for band in window.wavelet_bands], axis=1)


def _band_power(
    parts: Float[Array, "2 frequency"], band: WaveletBand
) -> Float[Array, "step scale"]:
    parts = jax.lax.dynamic_slice_in_dim(parts, band.start, len(band.pruned_inverse), axis=1)
    (real_cos, real_sin), (imag_cos, imag_sin) = jnp.tensordot(
        parts, band.pruned_inverse, 1, precision="highest"
    )
    after = (real_cos - imag_sin) ** 2 + (imag_cos + real_sin) ** 2
    before = (real_cos + imag_sin) ** 2 + (imag_cos - real_sin) ** 2
    return jnp.concatenate([before[:0:-1], after])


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


def remove_white(power: Float[Array, "step scale"], window: Window) -> tuple[Spectrum, Scalar]:
    """Energy in each scale's cell above the scan's white level, and that level."""
    density = (power * window.step_weights[:, None]).sum(axis=0)
    white = (density * window.white).sum()
    return (density - white) * window.cell_per_cm, white


def wing_energy(power: Float[Array, "step scale"], white: Scalar, window: Window) -> Scalar:
    """The energy above the white level near the two ends of the integration window."""
    outer = (power * window.wing_steps[:, None]).sum(axis=0) - white * window.wing_steps.sum()
    return (outer * window.wing_scales).sum()


def linear_residual(spectrum: Spectrum, window: Window) -> Scalar:
    """Energy, within the limits, of the line fitted to what is left outside them."""
    return (spectrum * window.residual).sum()


def recentre(spectrum: Spectrum, shift: Int[Array, ""]) -> Spectrum:
    """Move the spectrum by whole scales, so that its peak falls on the reference's."""
    n_scales = len(spectrum)
    return jax.lax.dynamic_slice_in_dim(jnp.pad(spectrum, n_scales), n_scales + shift, n_scales)
