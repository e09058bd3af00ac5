"""The paper's two passes over the on-source scans, with the Wiener filters between them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.reduction.kernels import localisation, photometry, power
from vinci_jax.reduction.kernels.batches import Block
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.constants import Samples, Scalar, Window
from vinci_jax.reduction.kernels.power import measure_peak, window_power
from vinci_jax.reduction.records import Dark, Kappa, Measurements, Values
from vinci_jax.reduction.scan import Scan


class Trimmed(NamedTuple):
    """Scans after the first pass."""

    valid: Values
    position_um: Values
    edge_fringes: Values
    speed: Values
    difference: Values  # (scan, trimmed): of the outputs, each less its photometry
    modes: Values  # (scan, beam, mode)


class Totals(NamedTuple):
    """Sums over the valid scans of all blocks so far."""

    n_scans: Values
    flux: Values  # (signal,)
    power: Values  # (beam, mode)
    noise: Values  # (beam,)


class Columns(NamedTuple):
    """What the second pass gives for each scan of a block."""

    scans: Measurements
    others: dict[str, Array]
    """Further values by name, such as those of a trial's null."""
    views: Scan | None
    """The scans as the metrics see them, but with their padding."""


@Program
def trim_block(
    block: Block,
    centre: Int[Array, " scan"],
    before: Totals,
    dark: Dark,
    kappa: Kappa,
    samples: Samples,
    mirror: Int[Array, " mirrored"],
    window: Window,
) -> tuple[Trimmed, Totals]:
    """The first pass: each scan is cut around its packet."""
    on, ramps = block

    def first_pass(raw: Array, at: Array) -> tuple[Array, Array, Array]:
        lit = raw - dark.level
        difference = localisation.trim(photometry.subtract_outputs(lit, kappa.value), at, mirror)
        return difference, *photometry.cosine_modes(localisation.trim(lit[2:], at, mirror), window)

    difference, modes, noise = jax.vmap(first_pass)(on, centre)
    flux = samples.mean(on) - samples.mean(dark.level)
    valid = jnp.isfinite(flux.sum(axis=1))

    def added(total: Array, values: Array) -> Array:
        return total + jnp.where(valid, values.T, 0).sum(axis=-1).T

    place = centre.astype(on.dtype)
    trimmed = Trimmed(
        valid=valid,
        position_um=ramps.opd_um[ramps.backward, centre],
        edge_fringes=jnp.minimum(place, samples.recorded.sum() - 1 - place)
        / window.samples_per_fringe,
        speed=ramps.speed[ramps.backward, centre],
        difference=difference,
        modes=modes,
    )
    return trimmed, jax.tree.map(added, before, Totals(jnp.ones_like(place), flux, modes**2, noise))


@Program
def measure_block(
    scans: Trimmed,
    totals: Totals,
    readout_noise: Float[Array, " signal"],
    unit: Scalar,
    window: Window,
    *,
    with_views: bool = False,
) -> Columns:
    """Make the second pass. ``unit`` turns the photometry back into counts.

    The jumps are left for when the blocks are in the order of time again.
    """
    filters = photometry.wiener_filters(totals.power, totals.noise)
    measurements, views = jax.vmap(
        lambda scan: _measure_scan(scan, filters, readout_noise, unit, window)
    )(scans)
    return Columns(measurements, {}, views if with_views else None)


def _measure_scan(
    scan: Trimmed, filters: photometry.Modes, readout_noise: Array, unit: Scalar, window: Window
) -> tuple[Measurements, Scan]:
    filtered, speed = jnp.maximum(photometry.smooth(scan.modes, filters, window), 0), scan.speed
    flux = jnp.sqrt(filtered[0] * filtered[1])
    beams = photometry.over_packet(filtered, window)
    divisor, mean_normalised = photometry.normalisation(flux, readout_noise, window)
    fringes = photometry.calibrate(scan.difference, divisor, window)
    wavelet_power = window_power(fringes, window)
    view = Scan(
        signal=fringes,
        p_a=filtered[0] * unit,
        p_b=filtered[1] * unit,
        opd_um=window.opd_um,
        power=wavelet_power,
        reference_power=window.unit_power,
        step_opd_um=window.step_opd_um,
        wavenumber_per_cm=window.wavenumber_per_cm,
        inside=window.inside,
    )
    peak, ideal = measure_peak(wavelet_power, window), window.unit_peak
    energy, white = power.remove_white(wavelet_power, window)
    to_mu2 = speed / window.unit_energy
    spectrum = energy * to_mu2
    mu2 = (spectrum * window.inside).sum()
    measurements = Measurements(
        valid=scan.valid,
        position_um=scan.position_um,
        jump_um=None,
        edge_fringes=scan.edge_fringes,
        p_a=beams[0] * unit,
        p_b=beams[1] * unit,
        photometry_snr=(beams / readout_noise[2:]).min(),
        flux_variation=photometry.flux_variation(flux, window),
        mean_normalised=mean_normalised,
        packet_width=peak.width_steps * speed / ideal.width_steps,
        peak_position=peak.wavenumber_per_cm / speed / ideal.wavenumber_per_cm,
        peak_width=peak.width_per_cm / speed / ideal.width_per_cm,
        peak_snr=peak.height / white,
        peak_shift=peak.scale - ideal.scale,
        mu2_white=mu2,
        background=white * (window.inside * window.cell_per_cm).sum() * to_mu2,
        residual=power.linear_residual(spectrum, window),
        mu2_wings=power.wing_energy(wavelet_power, white, window) * to_mu2,
        mu2_shift=(spectrum * window.centroid).sum() / speed - mu2,
        weight=photometry.scan_weight(beams, flux, window) * unit,
        mu2_sigma=jnp.ones_like(white),
        fringe_probability=jnp.ones_like(white),
        cut=jnp.zeros_like(mean_normalised),
        spectrum=spectrum,
    )
    return measurements, view
