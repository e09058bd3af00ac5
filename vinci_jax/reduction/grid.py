"""The settings, which are in fringes, turned into samples, windows and filters for one set-up."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.config import Config
from vinci_jax.config.reduction import PowerSettings
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.instrument.sampling import checked_sampling
from vinci_jax.reduction.padding import multiple, power_of_two
from vinci_jax.reduction.wavelets import cosine_taper, morlet_filters

# The integration may take this share of the way from the band centre to the last scale; the
# rest is kept for the white background.
_SHARE_BELOW_BACKGROUND = 0.6
_PACKET_HALF_FRINGES = 3


class Grid(NamedTuple):
    """Instrument constants for one band, OPD step, scan length and ground baseline."""

    opd_step_um: float
    centre_per_cm: float
    samples_per_fringe: float
    stride: int
    """Samples between two steps of the wavelet power."""
    n_window: int
    """Steps in the integration window: odd, and centred on the packet."""
    n_modes: int
    """Cosine modes of the trimmed scan that the Wiener filters may pass."""
    fallback_snr: float
    search_taper: Float[np.ndarray, " sample"]
    search_filters: Float[np.ndarray, "search_scale padded_frequency"]
    search_smoothing: Float[np.ndarray, " tap"]
    apodisation: Float[np.ndarray, " trimmed"]
    filters: Float[np.ndarray, "scale trimmed"]
    """Scaled so that white noise gives the same power at every scale, even next to Nyquist."""
    wavenumber_per_cm: Float[np.ndarray, " scale"]
    cell_per_cm: Float[np.ndarray, " scale"]
    limits_per_cm: tuple[float, float]
    inside: Float[np.ndarray, " scale"]
    """Share of each scale's cell that lies within the integration limits."""
    white: Float[np.ndarray, " scale"]
    """Weights, summing to 1, of the scales above the limits."""

    @property
    def n_samples(self) -> int:
        """In a scan."""
        return len(self.search_taper)

    @property
    def n_trimmed(self) -> int:
        """Samples kept around the packet."""
        return len(self.apodisation)

    @property
    def trimmed_opd_um(self) -> np.ndarray:
        """OPD of each sample of the trimmed scan, from the packet's centre."""
        return (np.arange(self.n_trimmed) - self.n_trimmed // 2) * self.opd_step_um

    @property
    def window(self) -> slice:
        """The samples of the trimmed scan that the integration window covers."""
        half = self.n_window * self.stride // 2
        return slice(self.n_trimmed // 2 - half, self.n_trimmed // 2 + half + 1)

    @property
    def wings(self) -> Float[np.ndarray, "step scale"]:
        """Weights that sum the wavelet power over the outer third of the window, in the band."""
        outer = np.abs(np.linspace(-1, 1, self.n_window)) > 2 / 3
        near = np.abs(np.log(self.wavenumber_per_cm / self.centre_per_cm)) < 0.3
        return np.outer(outer / self.n_window, near * self.cell_per_cm)

    @property
    def steps(self) -> np.ndarray:
        """The samples of the trimmed scan at which the wavelet power is evaluated."""
        return self.n_trimmed // 2 + self.stride * (np.arange(self.n_window) - self.n_window // 2)


def make_grid(
    band: str, opd_step_um: float, n_samples: int, ground_baseline_m: float | None, config: Config
) -> Grid:
    """Raise ``InputError`` for scans too short, or sampled too coarsely or finely, to reduce."""
    centre = nominal_passband(band, config.passband).centre_per_cm
    per_fringe = checked_sampling(band, opd_step_um, n_samples, config)
    wavelet, search = config.wavelet, config.localisation
    stride = max(1, round(per_fringe / wavelet.steps_per_fringe))
    steps_per_fringe = per_fringe / stride
    n_window = round(config.power.window_fringes * steps_per_fringe) | 1
    n_trimmed = 8 * stride * math.ceil(search.trim_fringes * steps_per_fringe / 8)
    n_padded = multiple(power_of_two(n_samples), 16 * stride)
    taper = config.photometry.apodisation_fringes * per_fringe

    top = min(wavelet.highest, 0.95 * per_fringe / 2)
    wavenumber = centre * np.geomspace(wavelet.lowest, top, wavelet.scales)
    half_cell = math.sqrt(wavenumber[1] / wavenumber[0])
    starts, ends = wavenumber / half_cell, wavenumber * half_cell
    lower, upper = integration_limits(ground_baseline_m, config.power)
    lower = centre * max(lower, 1.15 * wavelet.lowest)
    upper = centre * min(upper, 1 + _SHARE_BELOW_BACKGROUND * (top - 1))
    above = np.clip(ends - np.maximum(starts, upper), 0, None)
    within = np.clip(np.minimum(ends, upper) - np.maximum(starts, lower), 0, None)
    filters = morlet_filters(n_trimmed, opd_step_um, wavenumber, wavelet.morlet_frequency)

    offsets = np.linspace(-search.search_span, search.search_span, search.search_scales)
    search_wavenumber = centre * np.exp(offsets - offsets.mean())
    smoothing = np.hanning((round(search.smoothing_fringes * steps_per_fringe) | 1) + 2)[1:-1]
    return Grid(
        opd_step_um=opd_step_um,
        centre_per_cm=centre,
        samples_per_fringe=per_fringe,
        stride=stride,
        n_window=n_window,
        n_modes=8 * math.ceil(2 * n_trimmed * config.photometry.wiener_limit / per_fringe / 8),
        fallback_snr=config.photometry.fallback_snr,
        search_taper=cosine_taper(n_samples, min(taper, n_samples / 4)),
        search_filters=morlet_filters(
            n_padded, opd_step_um, search_wavenumber, wavelet.morlet_frequency
        ),
        search_smoothing=smoothing / smoothing.sum(),
        apodisation=cosine_taper(n_trimmed, taper),
        filters=filters / np.sqrt(np.mean(filters**2, axis=1, keepdims=True)),
        wavenumber_per_cm=wavenumber,
        cell_per_cm=ends - starts,
        limits_per_cm=(lower, upper),
        inside=within / (ends - starts),
        white=above / above.sum(),
    )


def integration_limits(
    ground_baseline_m: float | None, settings: PowerSettings
) -> tuple[float, float]:
    """Limits over the band centre. Longer baselines see more piston, which spreads the peak."""
    baseline_m = ground_baseline_m or settings.reference_baseline_m
    growth = (baseline_m / settings.reference_baseline_m) ** settings.baseline_exponent
    return settings.lower**growth, settings.upper**growth


def local_speed(
    ramps_um: Float[np.ndarray, "2 sample"], grid: Grid
) -> Float[np.ndarray, "2 sample"]:
    """OPD step across a packet at each sample, over the nominal step.

    A packet crossed faster spans fewer samples, so its energy is scaled by this speed. Unlike
    resampling, that leaves the noise white and the fringes' contrast whole.
    """
    samples = np.arange(ramps_um.shape[1])
    half = round(_PACKET_HALF_FRINGES * grid.samples_per_fringe)
    start, end = np.maximum(samples - half, 0), np.minimum(samples + half, samples[-1])
    return np.abs(ramps_um[:, end] - ramps_um[:, start]) / (end - start) / grid.opd_step_um
