"""Windows along a scan and bands in its spectrum, and moves between a scan and its packet."""

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from vinci_jax.reduction import tuning as constants

Column = Float[np.ndarray, " scan"]
Mask = Bool[np.ndarray, " scan"]
Scans = Float[np.ndarray, "scan sample"]
Steps = Float[np.ndarray, "scan step"]
Spectrum = Float[np.ndarray, " frequency"]
Profile = Float[np.ndarray, " offset"]
Places = Int[np.ndarray, " scan"]


def edge(x: np.ndarray) -> np.ndarray:
    """A weight that falls from 1 at -1 to 0 at +1, and whose square root is a parabola."""
    return (1 - (np.clip(x, -1, 1) + 1) ** 2 / 4) ** 2


def core(offset: np.ndarray, half_width: np.ndarray | float) -> np.ndarray:
    """The weight of the energy at each distance from the packet."""
    return edge((np.abs(offset) / half_width - 1) / constants.SOFTNESS)


def band(frequency: np.ndarray, centre: float, half_width: np.ndarray | float) -> np.ndarray:
    """The weight of the power at each frequency."""
    return edge((np.abs(frequency - centre) - half_width) / constants.EDGE)


def mirrored(values: np.ndarray, n_samples: int) -> np.ndarray:
    """Padded along the last axis."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, n_samples - values.shape[-1])]
    return np.pad(values, padding, "symmetric")


def placed(profile: Profile, place: Places) -> Steps:
    """A profile along each scan, centred on the scan's packet."""
    n_steps = (len(profile) + 1) // 2
    return sliding_window_view(profile, n_steps)[n_steps - 1 - place]


def stacked(values: Steps, place: Places, weight: Column) -> Profile:
    """The weighted sum of the scans, with their packets brought together."""
    n_steps = values.shape[1]
    offset = np.arange(n_steps) - place[:, None] + n_steps - 1
    return np.bincount(offset.ravel(), (weight[:, None] * values).ravel(), 2 * n_steps - 1)


def slid(values: Steps, profile: Profile) -> Steps:
    """The sum of a scan under a profile, with the profile centred on each step in turn."""
    return values @ placed(profile, np.arange(values.shape[1])).T


def at_place(values: Steps, place: Places) -> Column:
    """Each scan's value at its packet."""
    return values[np.arange(len(place)), place]


def running_median(spectra: np.ndarray, n_bins: int = constants.MEDIAN_BINS) -> np.ndarray:
    """Along the last axis: a spectrum without its lines."""
    padding = [(0, 0)] * (spectra.ndim - 1) + [(n_bins // 2, n_bins // 2)]
    return np.median(sliding_window_view(np.pad(spectra, padding, "reflect"), n_bins, -1), axis=-1)


def periodogram(signals: np.ndarray) -> np.ndarray:
    """Along the last axis. White noise gives its variance times the number of samples."""
    return np.abs(np.fft.rfft(signals)) ** 2


def sampled(values: np.ndarray, count: int = constants.N_SAMPLED) -> np.ndarray:
    """Scans that are evenly spread over the batch."""
    return values[(2 * np.arange(count) + 1) * len(values) // (2 * count)]
