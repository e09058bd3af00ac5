"""The stages in order for one observation's on-source batch."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from vinci_jax.reduction.kernels import localisation, photometry, power, wiener
from vinci_jax.reduction.kernels.constants import Constants
from vinci_jax.reduction.kernels.kappa import Batch
from vinci_jax.reduction.kernels.optimal.energy import Energies
from vinci_jax.reduction.kernels.peak import measure_peak
from vinci_jax.reduction.kernels.selection import masked_mean
from vinci_jax.reduction.kernels.wavelet import window_power
from vinci_jax.reduction.records import (
    LEAST_FRINGE_PROBABILITY,
    Dark,
    Kappa,
    Measured,
    Measurements,
    Values,
)
from vinci_jax.reduction.scan import Metrics, Scan


class Ramps(NamedTuple):
    """Where the piezo was during an observation's on-source scans."""

    opd_um: Values  # (2, sample): forward and backward
    speed: Values  # (2, sample)
    backward: Values  # (scan,): 0 or 1


class Trimmed(NamedTuple):
    """A scan after the first pass."""

    centre: Int[Array, ""]
    signals: Float[Array, "signal trimmed"]
    filtered: wiener.Beams
    speed: Float[Array, ""]


def measure(
    on: Batch, dark: Dark, kappa: Kappa, ramps: Ramps, constants: Constants, metrics: Metrics
) -> Measured:
    """By the paper's estimator."""
    centre = jax.vmap(lambda raw: localisation.locate(raw - dark.level, constants))(on)
    return measure_at(centre, on, dark, kappa, ramps, constants, metrics)


def measure_beside(
    energies: Energies,
    on: Batch,
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    constants: Constants,
    metrics: Metrics,
) -> Measured:
    """The optimal estimator's values and weights, with the paper's measurements as diagnostics."""
    measured = measure_at(energies.centre, on, dark, kappa, ramps, constants, metrics)
    probability = jnp.maximum(energies.probability, LEAST_FRINGE_PROBABILITY)
    scans = measured.scans._replace(
        valid=measured.scans.valid & ~energies.glitch,
        mu2_white=jnp.where(energies.usable, energies.mu2, 0),
        background=energies.background,
        residual=jnp.zeros_like(energies.mu2),
        weight=jnp.where(energies.usable, probability / energies.variance, 0),
        mu2_sigma=jnp.sqrt(energies.variance),
        fringe_probability=energies.probability,
    )
    return measured._replace(scans=scans, corrections=energies.corrections)


def measure_at(
    centre: Int[Array, " scan"],
    on: Batch,
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    constants: Constants,
    metrics: Metrics,
) -> Measured:
    """Two passes over the trimmed scans, with the batch's Wiener filters between them."""
    signal_flux = on.mean(axis=2) - dark.level.mean(axis=1)
    valid = jnp.isfinite(signal_flux.sum(axis=1))
    signals = jax.vmap(lambda raw, at: localisation.trim(raw - dark.level, at, constants))(
        on, centre
    )
    modes, noise = jax.vmap(partial(wiener.cosine_modes, constants=constants))(signals[:, 2:])
    filters = wiener.wiener_filters(modes, noise, valid)
    filtered = jax.vmap(partial(wiener.smooth, filters=filters, constants=constants))(modes)
    trimmed = Trimmed(centre, signals, filtered, ramps.speed[ramps.backward, centre])

    second_pass = partial(
        _measure_scan, dark=dark, kappa=kappa, constants=constants, metrics=metrics
    )
    scans, values = jax.vmap(second_pass)(trimmed)
    position_um = ramps.opd_um[ramps.backward, centre]
    to_end = jnp.minimum(centre, on.shape[2] - 1 - centre).astype(on.dtype)
    scans = scans._replace(
        valid=valid,
        position_um=position_um,
        jump_um=localisation.opd_jumps(position_um, valid),
        edge_fringes=to_end / constants.samples_per_fringe,
    )
    batch_mean = jax.vmap(masked_mean, in_axes=(1, None))
    return Measured(dark, kappa, batch_mean(signal_flux, valid), filters, scans, values)


def _measure_scan(
    scan: Trimmed, dark: Dark, kappa: Kappa, constants: Constants, metrics: Metrics
) -> tuple[Measurements, dict[str, Array]]:
    filtered, speed = jnp.maximum(scan.filtered, 0), scan.speed
    flux = jnp.sqrt(filtered[0] * filtered[1])
    beams = photometry.over_packet(filtered, constants)
    divisor, mean_normalised = photometry.normalisation(flux, dark.readout_noise, constants)
    difference = photometry.subtract_outputs(scan.signals, kappa.value)
    fringes = photometry.calibrate(difference, divisor, constants)
    wavelet_power = window_power(fringes, constants)
    view = Scan(
        signal=fringes,
        p_a=filtered[0],
        p_b=filtered[1],
        opd_um=constants.opd_um,
        power=wavelet_power,
        reference_power=constants.unit_power,
        step_opd_um=constants.step_opd_um,
        wavenumber_per_cm=constants.wavenumber_per_cm,
        inside=constants.inside,
    )
    peak, unit = measure_peak(wavelet_power, constants), constants.unit_peak
    energy, white = power.remove_white(wavelet_power, constants)
    to_mu2 = speed / constants.unit_energy
    spectrum = energy * to_mu2
    mu2 = (spectrum * constants.inside).sum()
    measurements = Measurements(
        valid=None,
        position_um=None,
        jump_um=None,
        edge_fringes=None,
        p_a=beams[0],
        p_b=beams[1],
        photometry_snr=(beams / dark.readout_noise[2:]).min(),
        flux_variation=photometry.flux_variation(flux, constants),
        mean_normalised=mean_normalised,
        packet_width=peak.width_steps * speed / unit.width_steps,
        peak_position=peak.wavenumber_per_cm / speed / unit.wavenumber_per_cm,
        peak_width=peak.width_per_cm / speed / unit.width_per_cm,
        peak_snr=peak.height / white,
        peak_shift=peak.scale - unit.scale,
        mu2_white=mu2,
        background=white * (constants.inside * constants.cell_per_cm).sum() * to_mu2,
        residual=power.linear_residual(spectrum, constants),
        mu2_wings=power.wing_energy(wavelet_power, white, constants) * to_mu2,
        mu2_shift=(spectrum * constants.centroid).sum() / speed - mu2,
        weight=photometry.scan_weight(beams, flux, constants),
        mu2_sigma=jnp.ones_like(white),
        fringe_probability=jnp.ones_like(white),
        cut=jnp.zeros_like(mean_normalised),
        spectrum=spectrum,
    )
    return measurements, {name: jnp.asarray(each(view), jnp.float32) for name, each in metrics}
