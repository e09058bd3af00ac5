"""The optimal estimator: each scan's μ², its expected scatter, and whether it holds fringes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from vinci_jax.instrument import optimal as constants
from vinci_jax.instrument.grid import Grid
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.observation import Batch
from vinci_jax.reference.wiener import Beams

Column = Float[np.ndarray, " scan"]
Spectra = Float[np.ndarray, "scan frequency"]


class Periodograms(NamedTuple):
    """In units of μ². A scan's variance is ``cross · μ² + quadratic ·`` a share of the spectrum."""

    power: Spectra
    cross: Column
    quadratic: Column


def locate(
    power: Float[np.ndarray, "scan step"],
    backward: Bool[np.ndarray, " scan"],
    valid: Bool[np.ndarray, " scan"],
) -> Int[np.ndarray, " scan"]:
    """The likeliest step, given where the batch as a whole has its packets."""
    relative = power / power.mean(axis=1, keepdims=True)
    usable = valid & np.isfinite(relative).all(axis=1)
    profiles = np.stack([relative[usable & (backward == way)].sum(axis=0) for way in (0, 1)])
    excess = np.maximum(profiles - profiles.mean(axis=1, keepdims=True), 0)
    prior = np.nan_to_num(excess / excess.max(axis=1, keepdims=True)) + constants.PRIOR_FLOOR
    return (constants.EVIDENCE * relative + np.log(prior)[backward.astype(int)]).argmax(axis=1)


def photon_gain(
    noise: Float[np.ndarray, " beam"], readout_noise: Float[np.ndarray, " signal"], flux: np.ndarray
) -> float:
    """Variance for each count, from the noise of the photometric signals."""
    gain = (noise - readout_noise[2:] ** 2).sum() / flux[2:].sum()
    return float(gain) if gain > 0 else 0.0


def combine(
    scans: Batch,
    filtered: Beams,
    filters: Float[np.ndarray, "beam mode"],
    kappa: Float[np.ndarray, "output beam"],
    readout_noise: Float[np.ndarray, " signal"],
    gain: float,
    optimal: OptimalGrid,
) -> tuple[Float[np.ndarray, "scan trimmed"], Float[np.ndarray, "scan trimmed"]]:
    """√(PA·PB) times the fringes, with each output weighted by its noise; and its variance."""
    # Photometry that is still above its noise where the filters end reaches the fringes' band.
    passed = filters[:, -constants.LAST_MODES :].mean(axis=1, keepdims=True)
    photometry = filtered + passed * (scans[:, 2:] - filtered)
    variance = readout_noise[:2, None] ** 2 + gain * (kappa @ np.maximum(filtered, 0)) + 1e-12
    response = np.array([2, -2]) * np.sqrt(kappa.prod(axis=1))
    mix = response / (variance @ optimal.envelope)
    mix = (mix / (mix @ response)[:, None])[..., None]
    return (mix * (scans[:, :2] - kappa @ photometry)).sum(axis=1), (mix**2 * variance).sum(axis=1)


def periodograms(
    signal: Float[np.ndarray, "scan trimmed"],
    variance: Float[np.ndarray, "scan trimmed"],
    filtered: Beams,
    recorded: Bool[np.ndarray, "scan trimmed"],
    speed: Column,
    optimal: OptimalGrid,
) -> Periodograms:
    """Divide by the photometry as far as is safe, and correct each scan for what is left."""
    product = np.maximum(filtered, 0).prod(axis=1)
    divisor = product + optimal.flux_floor * (product @ optimal.envelope)[:, None]
    remaining = (recorded * product / divisor) @ optimal.envelope
    scale = (
        optimal.amplitude**2
        * recorded
        / divisor
        * (speed / remaining / optimal.unit_energy)[:, None]
    )
    power = np.abs(np.fft.rfft(signal * np.sqrt(scale))[:, :-1]) ** 2 * 2 / signal.shape[1]
    noise = variance * scale
    return Periodograms(power, 4 * noise @ optimal.envelope, 2 * (noise**2).sum(axis=1))


def above_white(
    power: Spectra, frequency: Spectra, centre: np.ndarray, half_width: np.ndarray
) -> tuple[Spectra, Spectra, Column, Column]:
    """The band's weights, the power above the white level, that level, and its number of bins."""
    band = np.clip((half_width - np.abs(frequency - centre)) / constants.EDGE + 0.5, 0, 1)
    beyond = np.clip((frequency - centre - half_width - constants.GUARD) / constants.EDGE + 1, 0, 1)
    white = (power * beyond).sum(axis=1) / beyond.sum(axis=1)
    return band, power - white[:, None], white, beyond.sum(axis=1)


def choose_band(
    spectra: Periodograms,
    frequency: Spectra,
    usable: Bool[np.ndarray, " scan"],
    optimal: OptimalGrid,
) -> tuple[Column, Column, float]:
    """Each scan's band centre and half-width, and the scatter that piston gives.

    Even scans get the band that the odd ones show, and the other way round: a band fitted to a
    scan's own noise would take in its highs and leave out its lows.
    """
    widest = np.array(optimal.most_half_width)
    band, excess, _, _ = above_white(spectra.power, frequency, np.array(1.0), widest)
    moments = np.stack([(band * excess * (frequency - 1) ** n).sum(axis=1) for n in range(3)])
    parity = np.arange(len(usable)) % 2
    others = [usable & (parity != each) for each in (0, 1)]
    total, first, second = np.stack(
        [moments[:, each] @ (1 / spectra.cross[each]) for each in others]
    ).T
    shift = np.where(
        total > 0, np.clip(first / total, -constants.LARGEST_SHIFT, constants.LARGEST_SHIFT), 0
    )
    variance = np.where(total > 0, np.maximum(second / total - shift**2, 0), 1)
    half_width = np.clip(optimal.band_sigma * np.sqrt(variance), optimal.least_half_width, widest)
    piston = np.sqrt(max(variance.mean() - optimal.band_variance, 0))
    half_width = np.minimum(half_width, widest - shift)
    return 1 + shift[parity], half_width[parity], float(np.clip(piston, *constants.PISTON_RANGE))


def integrate(
    spectra: Periodograms, frequency: Spectra, centre: Column, half_width: Column
) -> tuple[Column, Column, Column]:
    """Each scan's μ², its white background, and its variance were there no fringes.

    Piston that speeds the fringes up by s divides their energy by s. The weight s (2 − s) turns
    that into 2 − s, whose mean is 1 however strong the piston.
    """
    band, excess, white, n_white = above_white(
        spectra.power, frequency, centre[:, None], half_width[:, None]
    )
    stretch = frequency / centre[:, None]
    weights = band * stretch * (2 - stretch)
    share = ((weights**2).sum(axis=1) + weights.sum(axis=1) ** 2 / n_white) / frequency.shape[1]
    return (weights * excess).sum(axis=1), white * weights.sum(axis=1), spectra.quadratic * share


def weigh(
    mu2: Column,
    cross: Column,
    empty_variance: Column,
    piston: float,
    usable: Bool[np.ndarray, " scan"],
) -> tuple[Column, Column]:
    """Each scan's expected variance, and the probability that it holds fringes.

    The batch is fitted as a mixture of scans with fringes and scans without. Neither result
    depends on a scan's own noise, unless some scans are clearly without.
    """
    probability, variance, lost = np.ones(len(mu2)), cross, 0.05
    for _ in range(constants.LOST_ITERATIONS):
        weight = (probability / variance)[usable]
        mean = max(weight @ mu2[usable] / weight.sum(), 0)
        variance = mean * cross + empty_variance + (piston * mean) ** 2
        against = (mu2 - mean) ** 2 / variance - mu2**2 / empty_variance
        odds = np.log((1 - lost) / lost) - 0.5 * (against + np.log(variance / empty_variance))
        probability = expit(odds)
        telling = expit(4 * (mean / np.sqrt(empty_variance) - constants.TELLING_SIGMA))[usable]
        lost = max(telling @ (1 - probability[usable]) / (telling.sum() + 5), 1e-6)
    return variance, probability


def recorded_samples(centre: np.ndarray, n_samples: int, grid: Grid) -> np.ndarray:
    """Which samples of each trimmed scan are not mirror images."""
    index = centre[:, None] + np.arange(grid.n_trimmed) - grid.n_trimmed // 2
    return (index >= 0) & (index < n_samples)
