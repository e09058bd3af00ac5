"""Selection metrics: JAX functions that take one ``Scan`` and give one number.

Name one as ``[metrics.NAME]`` in the settings to reject or weight scans by it. The reference
packet, with which several of them compare a scan, is the noise-free packet of an unresolved star.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.power import measure_peak
from vinci_jax.reduction.scan import Scan

__all__ = [
    "Scan",
    "chirp",
    "concentration",
    "likeness",
    "packet_width",
    "peak_position",
    "peak_width",
    "photometric_stability",
]

Number = Float[Array, ""]


def packet_width(scan: Scan) -> Number:
    """The FWHM of the wavelet peak along the scan, over the reference packet's: 1 is ideal."""
    return _over_reference(scan, "width_steps")


def peak_position(scan: Scan) -> Number:
    """The wavenumber of the wavelet peak, over the reference packet's: 1 is ideal."""
    return _over_reference(scan, "wavenumber_per_cm")


def peak_width(scan: Scan) -> Number:
    """The FWHM of the wavelet peak in wavenumber, over the reference packet's: 1 is ideal."""
    return _over_reference(scan, "width_per_cm")


def chirp(scan: Scan) -> Number:
    """The relative change of the fringes' wavenumber in 10 µm of OPD: 0 if their speed is steady.

    It has a sign, and shows second-order piston.
    """
    # The square of the power follows the ridge, and leaves out most of the noise.
    weight = scan.power**2 * scan.inside
    weight = weight / weight.sum()
    opd = scan.step_opd_um[:, None] - (weight * scan.step_opd_um[:, None]).sum()
    pitch = jnp.log(scan.wavenumber_per_cm) - (weight * jnp.log(scan.wavenumber_per_cm)).sum()
    return 10 * (weight * opd * pitch).sum() / (weight * opd**2).sum()


def concentration(scan: Scan) -> Number:
    """The share of the scan's energy that lies where the reference has over a tenth of its peak."""
    energy = scan.power * scan.inside * scan.wavenumber_per_cm
    core = scan.reference_power > 0.1 * scan.reference_power.max()
    return jnp.where(core, energy, 0).sum() / energy.sum()


def likeness(scan: Scan) -> Number:
    """The cosine between the wavelet amplitudes of the scan and of the reference: 1 if alike."""
    ours, reference = scan.power * scan.inside, scan.reference_power * scan.inside
    return jnp.sqrt(ours * reference).sum() / jnp.sqrt(ours.sum() * reference.sum())


def photometric_stability(scan: Scan) -> Number:
    """The lowest √(PA·PB) across the packet, over the highest: 1 if the light is steady."""
    flux = jnp.sqrt(scan.p_a * scan.p_b)
    within = jnp.abs(scan.opd_um) <= scan.step_opd_um[-1]
    return jnp.where(within, flux, flux.max()).min() / jnp.where(within, flux, 0).max()


def _over_reference(scan: Scan, name: str) -> Number:
    ours, reference = (measure_peak(each, scan) for each in (scan.power, scan.reference_power))
    return getattr(ours, name) / getattr(reference, name)
