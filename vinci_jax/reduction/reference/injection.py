"""A trial's on-source scans: real flux and readout noise, photon noise, and known fringes."""

import numpy as np
from scipy import fft, ndimage

from vinci_jax.instrument.observation import Batch
from vinci_jax.reduction import trial as constants
from vinci_jax.reduction.reference.dark_and_kappa import complete_scans, fit_kappa, measure_dark
from vinci_jax.reduction.reference.optimal.shapes import mirrored
from vinci_jax.reduction.trial import Draws, Injected
from vinci_jax.reduction.tuning import MEDIAN_BINS, OptimalGrid


def make_scans(observation: Injected, draws: Draws, grid: OptimalGrid) -> Batch:
    """With the kernels' own draws, for calibration batches that hold no spike."""
    trial = observation.trial
    raw = [
        complete_scans(each).astype(float)
        for each in (observation.off, observation.beam_a, observation.beam_b)
    ]
    dark = measure_dark(raw[0])
    kappa = fit_kappa(raw[1], raw[2], dark).value
    responses = np.vstack([kappa, np.eye(2)]).T
    off, *beams = (each - dark.level for each in raw)
    photon = _photon_spectrum(beams, off, responses, grid)
    n_scans, n_samples = len(trial.centre), off.shape[2]
    uniform = np.asarray(draws.uniform)[:, :n_scans]

    def picked(scans: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return scans[np.minimum((numbers * np.float32(len(scans))).astype(int), len(scans) - 1)]

    flux = []
    for at in (0, 1):
        series = picked(_flux(beams[at], off, responses[at], photon, grid), uniform[1 + at])
        repeated = np.tile(np.hstack([series, series[:, ::-1]]), 2)
        starts = (2 * n_samples * uniform[3 + at]).astype(int)
        along = starts[:, None] + np.arange(n_samples)
        flux.append(trial.flux[at] * np.take_along_axis(repeated, along, axis=1))
    light = np.einsum("bs,bnx->nsx", responses, flux)
    fringes = 2 * np.sqrt(flux[0] * flux[1]) * _coherence(observation, draws)
    light[:, 0] += np.sqrt(kappa[0].prod()) * fringes
    light[:, 1] -= np.sqrt(kappa[1].prod()) * fringes
    white = np.asarray(draws.photon, float)[:n_scans]
    coloured = fft.irfft(fft.rfft(white) * np.sqrt(photon))[..., :n_samples]
    noise = np.sqrt(np.maximum(light, 0)) * coloured
    on = picked(raw[0][1 - int(trial.fold) :: 2], uniform[0]) + light + noise
    on[np.isnan(trial.centre)] = np.nan
    return on


def _spectrum(signals: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Mean over the scans, at the frequencies of a padded scan."""
    varying = (signals - signals.mean(axis=-1, keepdims=True)) * window[: signals.shape[-1]]
    return np.mean(np.abs(fft.rfft(varying, len(window))) ** 2, axis=0)


def _photon_spectrum(
    beams: list[Batch], off: Batch, responses: np.ndarray, grid: OptimalGrid
) -> np.ndarray:
    power = _spectrum(off, grid.dark_window)
    floor = ndimage.median_filter(power, (1, MEDIAN_BINS), mode="mirror")
    lines = (power / floor - 1).mean(axis=0) > constants.LINE_SIGMA / np.sqrt(4 * len(off))
    lines[0] = True
    smooth = ~ndimage.binary_dilation(
        lines, iterations=int(constants.LINE_BINS * grid.oversampling)
    )
    angle = 2 * np.pi * fft.rfftfreq(len(grid.taper))
    basis = np.cos(np.outer(angle, np.arange(constants.PHOTON_TERMS)))
    design, excess = [], []
    for light, response in zip(beams, responses, strict=True):
        one, two = response[:2]
        flux = light[:, response > 0].sum(axis=1).mean() / response.sum()
        for empty in ([1 / one, -1 / two, 0, 0], [*[-1 / (one + two)] * 2, *response[2:]]):
            lit, dark = (
                _spectrum(np.dot(empty, each), grid.dark_window)[smooth] for each in (light, off)
            )
            error = np.sqrt(lit.mean() ** 2 / len(light) + dark.mean() ** 2 / len(off))
            design.append(basis[smooth] * flux * (np.square(empty) @ response) / error)
            excess.append((lit - dark) / error)
    solver = np.linalg.pinv(np.vstack(design))
    terms = solver @ np.hstack(excess)
    variance = constants.HANN_BINS * grid.oversampling * np.sum(solver**2, axis=1)
    terms[1:] *= np.maximum(1 - constants.COLOUR_SIGMA**2 * variance / terms**2, 0)[1:]
    return np.maximum(basis @ terms, 0)


def _flux(
    light: Batch, off: Batch, response: np.ndarray, photon: np.ndarray, grid: OptimalGrid
) -> np.ndarray:
    lit, unlit = (each[:, response > 0].sum(axis=1) / response.sum() for each in (light, off))
    total, dark = (grid.smoothing @ _spectrum(each, grid.flux_window) for each in (lit, unlit))
    share = 1 - (dark + photon * lit.mean() / response.sum()) / total
    share[share <= constants.LEAST_FLUX_SHARE] = 0
    share[0] = 1
    modes = fft.dct(mirrored(lit, len(grid.taper))) * np.sqrt(np.repeat(share, 2)[1:-1])
    flux = np.maximum(fft.idct(modes)[:, : lit.shape[1]], 0)
    return flux / flux.mean()


def _coherence(observation: Injected, draws: Draws) -> np.ndarray:
    trial = observation.trial
    scans, n_points = np.arange(len(trial.centre)), trial.envelope.shape[1]
    phase, luck = np.asarray(draws.uniform, float)[5:, scans]
    opd_um = observation.opd_ramps_um()[observation.scan_is_backward().astype(int)]
    opd_um = opd_um + np.asarray(draws.piston)[scans] @ trial.piston_um
    opd_um -= opd_um[scans, np.nan_to_num(trial.centre).astype(int)][:, None]
    points_um = (np.arange(n_points) - n_points // 2) * trial.envelope_step_um
    envelope = np.interp(opd_um, points_um, trial.envelope[0] + 1j * trial.envelope[1])
    carrier = np.exp(2j * np.pi * (trial.carrier_per_um * opd_um + phase[:, None]))
    return (envelope * carrier).real * (luck >= trial.lost_share)[:, None]
