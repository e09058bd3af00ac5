"""Constants of the optimal estimator. ``docs/method/optimal.md`` explains their shapes.

Frequencies are over the band centre, and lengths in fringes unless they are named otherwise.
Scans are padded to a power of two with their own mirror image, and every window is 0 there.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.config.reduction import OptimalSettings
from vinci_jax.instrument.passband import AIR_DISPERSION_UM2, Passband
from vinci_jax.instrument.sampling import CM_PER_UM
from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.padding import extended, power_of_two
from vinci_jax.reduction.wavelets import cosine_taper

Values = Any
"""A NumPy array, or the same on a device."""

N_SAMPLED = 192
"""Scans, spread over the batch, that stand for it where little precision is needed."""

# Floors. The estimator takes counts in a unit near the beams' flux, so these hold for any gain.
# They lie under all that a detector gives, and so far above float32's own floor of 1e-38 that a
# compiler may square them or multiply them together.
LEAST_VARIANCE = 1e-10
"""Of a signal's noise. It gives noise-free scans finite weights."""
LEAST_PRODUCT = 1e-6
"""Of what is added to PA·PB before it divides the signal."""
LEAST_ENERGY = 1e-9
"""Of the fringes or the noise in a step, in units of μ²."""

# Photometry
LEAST_PASSED = 0.06
"""A Wiener filter's gain under this cannot be told from 0."""
LINE_MARGIN = 1.3
"""On the power of a beam's lines in the dark, so that its filter does not open for them."""
FLOOR_SIGMA = 5.0
"""The divisor of a scan is raised by this many of its own errors."""
ROUGH_FLUX = 0.08
"""Under this relative error it is raised by fewer, as the error's bias goes as its square."""

# Noise
N_LINES = 12
LINE_SIGMA = 4.0
LINE_WEIGHTS = (0.4, 0.4, 0.1, 0.1)
"""Of the four signals, in the search for lines."""
LINE_HALF_WIDTH = 1.5
"""In the bins of an unpadded scan: it holds all of a line's power under a Hann window."""
MEDIAN_BINS = 21
BLANKED = 0.65
"""Share of the core that is blanked to measure the noise."""
N_WINDOWS = 16
"""Scans whose blanking windows give the shape of a line."""
SPIKE_SIGMA = 8.0
"""A sample this far out, in the sum of the signals that holds no light, is a glitch."""
GLITCH_SIGMA = 8.0
"""A scan whose noise is this far above the batch's holds a glitch."""
GLITCH_SHARE = 1e-3
"""Of a scan's energy, that bright fringes may themselves leave where a glitch is looked for."""
LINE_ERROR = 0.3
LEFTOVER_ERROR = 4.0
"""Errors allowed in each bin for the lines and the fringes that are taken out of a spectrum before
its noise is fitted, over their power. The fringes' is large because many bins share it."""
MOST_IN_WINGS = 0.3
"""Of the fringes' power, that the blanked scans can keep."""
STRETCH = 0.08
"""Half-width of the stretches of spectrum over which the noise model's misfit is judged."""

# Bands
EDGE = 0.05
"""Width of a band's soft edges."""
LARGEST_SHIFT = 0.15
"""Of a batch's mean frequency from the band centre."""
LOWEST = 0.28
"""Under this frequency lies what is left of the flux, and nothing is used."""
WIDEST = 1.5

# Search
PRIOR_FLOOR = 0.01
"""How likely a packet is far from where the batch has them, against the likeliest place."""
LOST_FLOOR = 1e-4
"""The same, when lost scans are counted: a packet hidden in a far fade is as good as lost."""
STRENGTH_ERROR = 0.2
"""Relative rms by which one packet's energy may depart from the batch's, in the search."""
ODD_STRENGTH = 3.5
"""Log of the odds against a packet that is far weaker or stronger than the others."""
SHAPE_ERROR = 0.25
"""Relative rms by which one packet's envelope departs from the batch's."""

# Apertures
N_RUNGS = 8
SOFTNESS = 0.3
"""The core ends between 1 - this and 1 + this times its half-width."""
CLEAR_ENVELOPE = 0.7
"""An envelope is mostly noise if it sums to under this share of its positive part."""
LEAST_COVER = 0.4
"""The core makes good a part of the packets that is seen less well, down to this."""
RING = 1.5
"""The wings count evenly out to this many half-widths of the core, and then less and less."""
LARGEST_BOOST = 6.0
CORE_OVER_QUARTILE = 2.6
"""Least half-width of the core, over the distance that holds three quarters of the energy."""
GROWTH_SIGMA = 2.5
"""An aperture is too small if a larger one holds more or less by this many errors."""
NEGLIGIBLE = 1e-3
"""Of μ²: no aperture is widened for less."""
CHEAP = 0.04
"""An aperture is always widened while that adds less than this share to the variance."""

# Weights
PISTON_RANGE = (0.04, 0.3)
"""Bounds on the relative scatter that piston is taken to give to a scan's μ²."""
LARGEST_SPEED_VARIANCE = 0.03
BODY_SCATTER = 0.04
"""Relative scatter of the energy in a packet's body, besides the piston's."""
LOST_SHARES = np.concatenate([[0], np.geomspace(0.002, 0.1, 12), np.linspace(0.12, 0.9, 40)])
LOST_PRIOR = np.gradient(LOST_SHARES) * np.exp(-LOST_SHARES / 0.25) + (LOST_SHARES == 0)
"""Four batches in five lose no scan; the others lose a quarter, give or take as much."""
LOST_ITERATIONS = 3

_HIGHEST = 2.6
_TAPER_FRINGES = 3.0
_HALF_STRIDES = (2, 3, 4, 8, 16, 32, 64)
"""Samples in half a step. The choices are few, since each has programs of its own."""
_LONGEST_HALF_STEP = 1.05
"""A longer one would leave the narrow band too little room."""
_LEAST_CORE_LOBES = 2.55
_READOUT_TERMS, _PHOTON_TERMS = 11, 6
_DECAYS = [(readout, photon) for readout in (0, 0.2, 0.45, 0.8) for photon in (0, 0.2, 0.45)]


class OptimalGrid(NamedTuple):
    """The scan's axes, at every sample and at every step, and what is fixed along them."""

    recorded: Float[Values, " sample"]
    """1 in the scan, and 0 in its padding."""
    taper: Float[Values, " sample"]
    dark_window: Float[Values, " sample"]
    """Hann's, which keeps lines narrow. Its squares sum to 1."""
    flux_window: Float[Values, " sample"]
    """Flat but for its ends, so that it wastes little of a scan. Its squares sum to 1."""
    frequency: Float[Values, " frequency"]
    smoothing: Float[Values, "frequency frequency"]
    """Averages a spectrum over a fixed share of each frequency."""
    fitted: Float[Values, " frequency"]
    """1 where the noise is modelled."""
    readout_basis: Float[Values, "frequency term"]
    photon_basis: Float[Values, "frequency term"]
    """Each is 0 in the other's terms."""
    priors: Float[Values, "model term"]
    """Rms of each term over the noise's level, for models from white to rough."""
    padded_frequency: Float[Values, "fold half_step"]
    """The frequencies of the padded scan, in the stretches that alias between two half steps."""
    to_steps: Float[Values, "sample step"]
    """Takes a signal to its steps without widening its features."""
    within: Float[Values, "2 step"]
    """1 for the steps that a forward and a backward scan reach, in the order of OPD."""
    offset: Float[Values, " offset"]
    """From a packet, for each step that a scan can hold: 2 steps - 1 values."""
    first_template: Float[Values, " offset"]
    cores: Float[Values, " rung"]
    """Half-widths of the apertures that are tried."""
    samples_per_fringe: float
    unit_energy: float
    """Sum of the squared samples of a packet of unit visibility."""
    band_variance: float
    band_sigma: float
    least_half_width: float
    most_half_width: float
    flux_floor: float
    centre_um: float
    air_m: float
    """Path in air that delays a frequency by one fringe for each unit of frequency."""

    @property
    def n_recorded(self) -> Values:
        """Samples in a scan, without its padding."""
        return self.recorded.sum()

    @property
    def oversampling(self) -> Values:
        """Bins of a padded scan's spectrum that share one independent value."""
        return len(self.recorded) / self.n_recorded

    @property
    def stride(self) -> int:
        """Samples in a step: the fringes' energy is kept once a step."""
        return 2 * len(self.padded_frequency)

    @property
    def n_steps(self) -> int:
        """Steps in the padded scan."""
        return self.padded_frequency.shape[1] // 2


def make_optimal_grid(grid: Grid, band: Passband, settings: OptimalSettings) -> OptimalGrid:
    """The constants of one set-up."""
    n_samples, per_fringe = grid.n_samples, grid.samples_per_fringe
    n_padded = power_of_two(n_samples)
    n_folds = max(each for each in _HALF_STRIDES if each <= _LONGEST_HALF_STEP * per_fringe)
    stride = 2 * n_folds
    n_steps = 4 * math.ceil(n_padded / (4 * stride))
    within = (np.arange(n_steps) * stride < n_samples).astype(float)
    taper = cosine_taper(n_samples, min(_TAPER_FRINGES * per_fringe, n_samples / 8))
    hann, flat = np.hanning(n_samples + 1)[:-1], cosine_taper(n_samples, n_samples / 8)
    frequency = np.fft.rfftfreq(n_padded) * per_fringe
    nyquist = per_fringe / 2
    offset = np.arange(1 - n_steps, n_steps) * stride / per_fringe
    lobe = band.centre_per_cm / band.width_per_cm
    largest = 0.62 * n_samples / per_fringe / 2
    most = min(settings.most_half_width, 0.6 * (nyquist - 1), per_fringe / stride - EDGE)
    centre_per_um = band.centre_per_cm * CM_PER_UM
    return OptimalGrid(
        recorded=extended(np.ones(n_samples), n_padded),
        taper=extended(taper, n_padded),
        dark_window=extended(hann / np.linalg.norm(hann), n_padded),
        flux_window=extended(flat / np.linalg.norm(flat), n_padded),
        frequency=frequency,
        smoothing=_smoothing(len(frequency)),
        fitted=((frequency >= LOWEST) & (frequency < min(nyquist, _HIGHEST))).astype(float),
        **_noise_models(np.clip(frequency, LOWEST, _HIGHEST), min(nyquist, _HIGHEST)),
        padded_frequency=np.arange(stride * n_steps).reshape(n_folds, -1)
        * (per_fringe / (stride * n_steps)),
        to_steps=extended(_to_steps(n_padded, stride, n_steps)[:n_samples], n_padded, 0),
        within=np.stack([within, within[::-1]]),
        offset=offset,
        first_template=np.exp(-0.5 * (offset / (0.7 * lobe)) ** 2),
        cores=np.geomspace(min(_LEAST_CORE_LOBES * lobe, largest), largest, N_RUNGS),
        samples_per_fringe=per_fringe,
        unit_energy=1 / (2 * band.width_per_cm * grid.opd_step_um * CM_PER_UM),
        band_variance=band.relative_variance,
        band_sigma=settings.band_sigma,
        least_half_width=min(settings.least_half_width, most),
        most_half_width=most,
        flux_floor=settings.flux_floor,
        centre_um=1 / centre_per_um,
        air_m=1e-6 / (6 * AIR_DISPERSION_UM2 * centre_per_um**3),
    )


def _to_steps(n_samples: int, stride: int, n_steps: int) -> np.ndarray:
    """Lanczos's kernel, which passes all that a packet's envelope can tell."""
    steps = (np.arange(n_samples)[:, None] - stride / 4) / stride - np.arange(n_steps)
    kernel = np.sinc(steps) * np.sinc(steps / 3) * (np.abs(steps) < 3)
    return kernel / kernel[:, n_steps // 2].sum()


def _smoothing(n_bins: int) -> np.ndarray:
    bins = np.arange(n_bins)
    weights = np.clip(1 - np.abs(bins[:, None] - bins) / (0.2 * bins[:, None] + 0.5), 0, None)
    return weights / weights.sum(axis=1, keepdims=True)


def _noise_models(frequency: np.ndarray, top: float) -> dict[str, np.ndarray]:
    """Cosines in frequency, which are the noise's first lags, and 1/f for the readout."""
    cosines = np.cos(np.pi * np.outer(frequency / top, np.arange(_READOUT_TERMS)))
    readout = np.column_stack([cosines, 1 / frequency - 1])
    photon = cosines[:, :_PHOTON_TERMS]
    orders = np.r_[np.arange(_READOUT_TERMS), 3], np.arange(_PHOTON_TERMS)
    return {
        "readout_basis": np.hstack([readout, 0 * photon]),
        "photon_basis": np.hstack([0 * readout, photon]),
        "priors": np.array([np.r_[a ** orders[0], b ** orders[1]] for a, b in _DECAYS], float),
    }
