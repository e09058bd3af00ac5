"""The stages in order, for one observation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.config.reduction import BootstrapSettings
from vinci_jax.instrument.observation import Batch, Observation
from vinci_jax.reduction.grid import Grid, local_speed
from vinci_jax.reduction.padding import block_of_scan
from vinci_jax.reduction.records import (
    LEAST_FRINGE_PROBABILITY,
    Corrections,
    Dark,
    Estimate,
    Kappa,
    Measured,
    Measurements,
    Thresholds,
)
from vinci_jax.reduction.reference import localisation, photometry, power, selection
from vinci_jax.reduction.reference.dark_and_kappa import fit_kappa, measure_dark
from vinci_jax.reduction.reference.optimal.energy import Energies, measure_energies
from vinci_jax.reduction.reference.optimal.packets import find_packets
from vinci_jax.reduction.reference.optimal.photometry import sound_scans
from vinci_jax.reduction.reference.power import measure_peak, window_power
from vinci_jax.reduction.scan import Scan
from vinci_jax.reduction.twin import Plan
from vinci_jax.reduction.weights import resampling_counts, tapers


class Calibrated(NamedTuple):
    """Every step from the raw batches to the calibrated interferograms."""

    dark: Dark
    kappa: Kappa
    on: Batch
    valid: np.ndarray
    centre: np.ndarray
    trimmed: Batch
    modes: photometry.Beams
    wiener: Float[np.ndarray, "beam mode"]
    filtered: np.ndarray
    flux: Float[np.ndarray, "scan trimmed"]
    mean_normalised: np.ndarray
    fringes: Float[np.ndarray, "scan trimmed"]


# As in the kernels, a dead signal or an empty batch flows through as NaN and is judged at the end.
@np.errstate(all="ignore")
def calibrate(observation: Observation, grid: Grid, centre: np.ndarray | None = None) -> Calibrated:
    """From the four raw batches to an interferogram for each scan, around ``centre`` if given."""
    dark = measure_dark(observation.off.astype(np.float64))
    kappa = fit_kappa(observation.beam_a, observation.beam_b, dark)
    on = observation.on - dark.level
    valid = np.isfinite(on).all(axis=(1, 2))
    centre = localisation.locate(on, grid) if centre is None else centre
    trimmed = localisation.trim(on, centre, grid)
    modes = photometry.cosine_modes(trimmed[:, 2:])
    filters = photometry.wiener_filters(modes[valid], grid)
    filtered = photometry.smooth(modes, filters)
    flux, fell_back = photometry.normalisation(filtered, dark.readout_noise, grid)
    fringes = photometry.calibrate(trimmed, kappa.value, flux, grid)
    return Calibrated(
        dark, kappa, on, valid, centre, trimmed, modes, filters, filtered, flux, fell_back, fringes
    )


@np.errstate(all="ignore")
def measure(observation: Observation, plan: Plan, estimator: str = "paper") -> Measured:
    """From the four raw batches to the measurements of each scan."""
    grid, unit = plan.grid, plan.unit_peak
    energies = _optimal_energies(observation, plan) if estimator == "optimal" else None
    done = calibrate(observation, grid, None if energies is None else energies.centre)
    dark, valid, centre, filtered = done.dark, done.valid, done.centre, done.filtered
    wavelet_power = window_power(done.fringes, grid)
    peak = measure_peak(wavelet_power, grid)
    energy, white = power.remove_white(wavelet_power, grid)

    ramps_um, ramp = observation.opd_ramps_um(), observation.scan_is_backward().astype(int)
    position_um = ramps_um[ramp, centre]
    speed = local_speed(ramps_um, grid)[ramp, centre]
    spectrum = energy * (speed / plan.unit_energy)[:, None]
    mu2 = spectrum @ grid.inside
    beams = np.maximum(filtered[:, :, grid.window], 0).mean(axis=2)
    scans = Measurements(
        valid=valid,
        position_um=position_um,
        jump_um=localisation.opd_jumps(position_um, valid),
        edge_fringes=np.minimum(centre, done.on.shape[2] - 1 - centre) / grid.samples_per_fringe,
        p_a=beams[:, 0],
        p_b=beams[:, 1],
        photometry_snr=(beams / dark.readout_noise[2:]).min(axis=1),
        flux_variation=photometry.flux_variation(filtered, grid),
        mean_normalised=done.mean_normalised,
        packet_width=peak.width_steps * speed / unit.width_steps,
        peak_position=peak.wavenumber_per_cm / speed / unit.wavenumber_per_cm,
        peak_width=peak.width_per_cm / speed / unit.width_per_cm,
        peak_snr=peak.height / white,
        peak_shift=peak.scale - unit.scale,
        mu2_white=mu2,
        background=white * (grid.inside @ grid.cell_per_cm) * speed / plan.unit_energy,
        residual=power.linear_residual(spectrum, grid) - mu2 * plan.unit_residual,
        mu2_wings=power.wing_energy(wavelet_power, white, grid) * speed / plan.unit_energy,
        mu2_shift=spectrum
        @ (grid.inside * grid.wavenumber_per_cm)
        / plan.unit_centroid_per_cm
        / speed
        - mu2,
        weight=photometry.scan_weight(filtered, grid),
        mu2_sigma=np.ones_like(mu2),
        fringe_probability=np.ones_like(mu2),
        cut=np.zeros_like(valid),
        spectrum=spectrum,
    )
    mean_flux = done.on.mean(axis=2)[valid].sum(axis=0) / valid.sum()
    files = observation.beam_a - dark.level, observation.beam_b - dark.level, done.on
    moments = tuple([np.stack([x, x**2]) @ tapers(grid.n_samples)] for x in files)
    views = _views(done, wavelet_power, plan)
    measured = Measured(dark, done.kappa, mean_flux, done.wiener, scans, {}, None, moments, views)
    if energies is None:
        return measured
    probability = np.maximum(energies.probability, LEAST_FRINGE_PROBABILITY)
    scans = scans._replace(
        valid=valid & ~energies.glitch,
        mu2_white=np.where(energies.usable, energies.mu2, 0),
        background=energies.background,
        residual=np.zeros_like(mu2),
        weight=np.where(energies.usable, probability / energies.variance, 0),
        mu2_sigma=np.sqrt(energies.variance),
        fringe_probability=energies.probability,
    )
    return measured._replace(scans=scans, corrections=energies.corrections)


def _views(done: Calibrated, wavelet_power: np.ndarray, plan: Plan) -> Scan:
    """Gather every scan as a metric sees it."""
    grid, beams = plan.grid, np.maximum(done.filtered, 0)

    def for_each_scan(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, (len(beams), *values.shape))

    return Scan(
        signal=done.fringes,
        p_a=beams[:, 0],
        p_b=beams[:, 1],
        opd_um=for_each_scan(grid.trimmed_opd_um),
        power=wavelet_power,
        reference_power=for_each_scan(plan.unit_power),
        step_opd_um=for_each_scan(grid.trimmed_opd_um[grid.steps]),
        wavenumber_per_cm=for_each_scan(grid.wavenumber_per_cm),
        inside=for_each_scan(grid.inside),
    )


def _optimal_energies(observation: Observation, plan: Plan) -> Energies:
    """For every scan: the incomplete ones are not usable."""
    dark = measure_dark(observation.off.astype(np.float64))
    kappa = fit_kappa(observation.beam_a, observation.beam_b, dark).value
    on, off = observation.on - dark.level, observation.off - dark.level
    unit = _usual_flux(on)
    on, off = on / unit, off / unit
    columns = [np.full(len(on), blank) for blank in (0.0, 0.0, 1.0, 1.0, False, False, 0)]
    backward, speed = (
        observation.scan_is_backward(),
        local_speed(observation.opd_ramps_um(), plan.grid),
    )
    block = block_of_scan(len(on))
    sound, off = np.zeros(len(on), bool), off[sound_scans(off, kappa)]
    weights, corrections = [], []
    for members in (block == each for each in np.unique(block)):
        sound[members] = sound_scans(on[members], kappa)
        if not (members := members & sound).any():
            continue
        packets = find_packets(on[members], off, kappa, backward[members], speed, plan.optimal)
        found = measure_energies(packets, speed, plan.optimal)
        for column, values in zip(columns, found[:-1], strict=True):
            column[members] = values
        if weight := (found.probability / found.variance)[found.usable].sum():
            weights.append(weight)
            corrections.append(found.corrections)
    energies = Energies._make([*columns, _mean_corrections(corrections, np.array(weights))])
    return energies._replace(glitch=energies.glitch | ~sound)


def _usual_flux(on: Batch) -> float:
    """Return the beams' flux in the brighter scans: the unit of the estimator's floors."""
    fluxes = np.abs(on[:, 2:].mean(axis=2))
    fluxes = fluxes[fluxes > 0]
    return float(np.quantile(fluxes, 0.75, method="lower")) if fluxes.size else 1.0


def _mean_corrections(blocks: list[Corrections], weights: np.ndarray) -> Corrections:
    """The blocks share their dark, so their noise errors are taken to go together."""
    if not blocks:
        return Corrections(*[np.nan] * len(Corrections._fields))
    parts = Corrections(*(np.array(blocks).T * weights / weights.sum()))
    return Corrections(*np.sum(parts, axis=1))._replace(lost_err=np.linalg.norm(parts.lost_err))


@np.errstate(all="ignore")
def estimate(scans: Measurements, limits: Thresholds, settings: BootstrapSettings) -> Estimate:
    """From the measurements of each scan to the batch's μ²."""
    rejection = selection.reject(scans, limits)
    kept = rejection == 0
    counts = resampling_counts(len(kept), settings.draws, settings.seed)
    once = np.ones((len(kept), 1))
    (mu2,), (residual,) = selection.weighted_mu2(scans, kept, once, limits.max_residual)
    draws, _ = selection.weighted_mu2(scans, kept, counts, limits.max_residual)

    def mean(spectra: Float[np.ndarray, "scan scale"]) -> Float[np.ndarray, " scale"]:
        return scans.weight[kept] @ spectra[kept] / scans.weight[kept].sum()

    coadded = mean(power.recentre(scans.spectrum, scans.peak_shift))
    skewness, kurtosis = selection.moments(scans.mu2_white[kept])
    return Estimate(
        rejection, mu2, residual, draws, mean(scans.spectrum), coadded, skewness, kurtosis
    )
