"""Integration of the fringe power, and the batch's mean spectra."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.reduction.kernels.constants import Scalar, Window

Spectrum = Float[Array, " scale"]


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
