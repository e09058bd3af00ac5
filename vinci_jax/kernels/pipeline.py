"""The stages in order, as the three compiled programs that run on a stack of observations."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vinci_jax.kernels import bootstrap, localisation, photometry, power, selection, wiener
from vinci_jax.kernels.constants import Constants
from vinci_jax.kernels.dark import measure_dark
from vinci_jax.kernels.kappa import Batch, fit_kappa
from vinci_jax.kernels.peak import measure_peak
from vinci_jax.kernels.wavelet import window_power
from vinci_jax.records import Dark, Estimate, Kappa, Measured, Measurements, Thresholds, Values


class Ramps(NamedTuple):
    """Where the piezo was during an observation's on-source scans."""

    opd_um: Values  # (2, sample): forward and backward
    speed: Values  # (2, sample)
    backward: Values  # (scan,): 0 or 1


class Trimmed(NamedTuple):
    """A scan after the first pass, waiting for the batch's Wiener filters."""

    centre: Int[Array, ""]
    valid: Bool[Array, ""]
    flux: Float[Array, " signal"]
    difference: Float[Array, " trimmed"]
    modes: wiener.Modes
    noise: Float[Array, " beam"]


@jax.jit
@jax.vmap
def calibrate_stack(off: Batch, beam_a: Batch, beam_b: Batch) -> tuple[Dark, Kappa]:
    """Dark and κ of each observation."""
    dark = measure_dark(off)
    return dark, fit_kappa(beam_a, beam_b, dark)


@jax.jit
def measure_stack(
    on: Float[Array, "obs scan signal sample"],
    dark: Dark,
    kappa: Kappa,
    ramps: Ramps,
    constants: Constants,
) -> Measured:
    """The measurements of every scan."""
    return jax.vmap(partial(_measure, constants=constants))(on, dark, kappa, ramps)


@jax.jit
def estimate_stack(
    scans: Measurements, limits: Thresholds, counts: Float[Array, "draw scan"]
) -> Estimate:
    """Selection, mean and bootstrap of each observation."""
    return jax.vmap(_estimate, in_axes=(0, None, None))(scans, limits, counts)


def _measure(on: Batch, dark: Dark, kappa: Kappa, ramps: Ramps, constants: Constants) -> Measured:
    first = jax.vmap(lambda scan: _trim_scan(scan, dark, kappa, constants))(on)
    filters = wiener.wiener_filters(first.modes, first.noise, first.valid)
    second_pass = partial(_measure_scan, filters=filters, dark=dark, constants=constants)
    scans = jax.vmap(second_pass)(first, ramps.speed[ramps.backward, first.centre])
    position_um = ramps.opd_um[ramps.backward, first.centre]
    to_end = jnp.minimum(first.centre, on.shape[2] - 1 - first.centre).astype(on.dtype)
    scans = scans._replace(
        position_um=position_um,
        jump_um=localisation.opd_jumps(position_um, first.valid),
        edge_fringes=to_end / constants.samples_per_fringe,
    )
    flux = jax.vmap(selection.masked_mean, in_axes=(1, None))(first.flux, first.valid)
    return Measured(dark, kappa, flux, filters, scans)


def _trim_scan(raw: localisation.Scan, dark: Dark, kappa: Kappa, constants: Constants) -> Trimmed:
    scan = raw - dark.level
    flux = raw.mean(axis=1) - dark.level.mean(axis=1)
    centre = localisation.locate(scan, constants)
    trimmed = localisation.trim(scan, centre, constants)
    difference = photometry.subtract_outputs(trimmed, kappa.value)
    modes, noise = wiener.cosine_modes(trimmed[2:], constants)
    return Trimmed(centre, jnp.isfinite(flux.sum()), flux, difference, modes, noise)


def _measure_scan(
    scan: Trimmed, speed: Array, filters: wiener.Modes, dark: Dark, constants: Constants
) -> Measurements:
    filtered = jnp.maximum(wiener.smooth(scan.modes, filters, constants), 0)
    flux = jnp.sqrt(filtered[0] * filtered[1])
    beams = (filtered * constants.window).sum(axis=1)
    divisor, mean_normalised = photometry.normalisation(flux, dark.readout_noise, constants)
    wavelet_power = window_power(
        photometry.calibrate(scan.difference, divisor, constants), constants
    )
    peak, unit = measure_peak(wavelet_power, constants), constants.unit_peak
    energy, white = power.remove_white(wavelet_power, constants)
    to_mu2 = speed / constants.unit_energy
    spectrum = energy * to_mu2
    return Measurements(
        valid=scan.valid,
        position_um=None,
        jump_um=None,
        edge_fringes=None,
        p_a=beams[0],
        p_b=beams[1],
        photometry_snr=(beams / dark.readout_noise[2:]).min(),
        mean_normalised=mean_normalised,
        packet_width=peak.width_steps * speed / unit.width_steps,
        peak_position=peak.wavenumber_per_cm / speed / unit.wavenumber_per_cm,
        peak_width=peak.width_per_cm / speed / unit.width_per_cm,
        peak_snr=peak.height / white,
        peak_shift=peak.scale - unit.scale,
        mu2_white=(spectrum * constants.inside).sum(),
        background=white * (constants.inside * constants.cell_per_cm).sum() * to_mu2,
        residual=power.linear_residual(spectrum, constants),
        weight=photometry.scan_weight(beams, flux, constants),
        spectrum=spectrum,
    )


def _estimate(scans: Measurements, limits: Thresholds, counts: Array) -> Estimate:
    rejection = selection.reject(scans, limits)
    kept = rejection == 0
    mu2, residual, draws = bootstrap.weighted_mu2(scans, kept, counts, limits.max_residual)
    weight = jnp.where(kept, scans.weight, 0)
    spectra = jnp.where(kept[:, None], scans.spectrum, 0)

    def mean(values: Float[Array, "scan scale"]) -> power.Spectrum:
        return jnp.matmul(weight, values, precision="highest") / weight.sum()

    coadded = mean(jax.vmap(power.recentre)(spectra, scans.peak_shift))
    skewness, kurtosis = bootstrap.moments(scans.mu2_white, kept)
    return Estimate(rejection, mu2, residual, draws, mean(spectra), coadded, skewness, kurtosis)
