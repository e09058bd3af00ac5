"""A plan as the arrays that the kernels take. Only their shapes are compiled in.

They are padded with zeros, so that plans of many lengths and samplings have the same shapes. Each
program takes only the group that it needs, and is compiled again only if its shapes differ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.padding import extended, multiple, power_of_two
from vinci_jax.reduction.records import NOISE_BANDS, Peak
from vinci_jax.reduction.tuning import OptimalGrid
from vinci_jax.reduction.twin import Plan
from vinci_jax.reduction.weights import tapers

Scalar = Float[Array, ""]

_NEGLIGIBLE = 1e-4
"""Of a wavelet's peak response: frequencies that all of a band's pass less of are skipped."""

# Sizes are raised to multiples of these. With the default settings, that leaves trims of two
# lengths for all samplings from 3 to 7.6 samples a fringe.
_TRIMMED_UNIT, _HALF_STEPS_UNIT, _MODES_UNIT, _TAPS_UNIT, _FREQUENCIES_UNIT = 128, 5, 24, 16, 16
_BAND_FREQUENCIES = (48, 80, 128, 176)
"""The most that each quarter of the scales passes at those samplings."""


class Samples(NamedTuple):
    """Along a padded scan."""

    recorded: Float[Array, " sample"]
    """1 in the scan, and 0 in its padding."""
    halves: Float[Array, "sample half"]
    """Weights that average over each half of the scan."""
    tapers: Float[Array, "sample taper"]
    noise_bands: Float[Array, "frequency band"]
    """Weights that give the unpadded scan's power in each band. They apply to a transform of twice
    the padded length, unless the scan has no padding."""

    def mean(self, values: Array) -> Array:
        """Over the recorded samples. A NaN among them gives NaN."""
        return jnp.matmul(values, self.recorded / self.recorded.sum(), precision="highest")


class Search(NamedTuple):
    """For the paper's search for the packet."""

    recorded: Float[Array, " sample"]
    taper: Float[Array, " sample"]
    filters: Float[Array, "search_scale stride step"]
    """Split into the stretches of frequency that alias onto each other between two steps."""
    within: Bool[Array, " step"]
    smoothing: Float[Array, " tap"]


class WaveletBand(NamedTuple):
    """Neighbouring scales, which respond to a part of the spectrum only."""

    start: Int[Array, ""]
    pruned_inverse: Float[Array, "frequency part half_step scale"]


class Window(NamedTuple):
    """Around the packet. See ``Grid`` and ``Plan`` for the fields that they share.

    The steps are padded at both ends with copies of the last ones, which have no weight.
    """

    samples_per_fringe: Scalar
    fallback_snr: Scalar
    kept: Float[Array, " trimmed"]
    """1 in the trimmed scan, and 0 in its padding."""
    cosines: Float[Array, "trimmed mode"]
    n_fast_modes: Scalar
    """Those that ``cosines`` leaves out."""
    apodisation: Float[Array, " trimmed"]
    weights: Float[Array, " trimmed"]
    step_weights: Float[Array, " step"]
    """Both average over the integration window."""
    fourier: Float[Array, "trimmed part frequency"] | None
    """The transform of the trimmed scan. Without padding, an FFT takes its place."""
    wavelet_bands: tuple[WaveletBand, ...]
    wavenumber_per_cm: Float[Array, " scale"]
    cell_per_cm: Float[Array, " scale"]
    inside: Float[Array, " scale"]
    white: Float[Array, " scale"]
    residual: Float[Array, " scale"]
    """Weights that give a spectrum's sloping residual."""
    wing_steps: Float[Array, " step"]
    wing_scales: Float[Array, " scale"]
    """The two factors of ``Grid.wings``."""
    centroid: Float[Array, " scale"]
    """Weights that give a spectrum's mean wavenumber, over the reference packet's."""
    unit_energy: Scalar
    unit_peak: Peak
    unit_power: Float[Array, "step scale"]
    opd_um: Float[Array, " trimmed"]
    step_opd_um: Float[Array, " step"]


class Constants(NamedTuple):
    """All the groups."""

    samples: Samples
    search: Search
    mirror: Int[Array, " mirrored"]
    """The sample found at each place of a scan mirrored by half a trim at each end."""
    window: Window
    optimal: OptimalGrid


def make_constants(plan: Plan) -> Constants:
    """NumPy arrays of 32 bits, ready for a device."""
    grid, window = plan.grid, _window(plan)
    samples = _samples(grid.n_samples)
    mirror = np.pad(np.arange(grid.n_samples), grid.n_trimmed // 2, mode="symmetric")
    mirror = extended(mirror, len(samples["recorded"]) + len(window["kept"]))
    search = _search(grid, samples["recorded"])
    groups = Samples(**samples), Search(**search), mirror, Window(**window), plan.optimal
    return jax.tree.map(single_precision, Constants._make(groups))


def single_precision(value: object) -> Array:
    """As 32 bits. Values too small to matter become 0, since subnormal numbers are slow."""
    array = np.asarray(value)
    if array.dtype.kind == "f":
        array = np.where(np.abs(array) < 1e-20, 0, array)
    return array.astype({"i": np.int32, "b": np.bool_}.get(array.dtype.kind, np.float32))  # type: ignore[return-value]


def _samples(n_samples: int) -> dict:
    """A spectrum is a sum over the lags of the autocovariance, which padding twice keeps whole."""
    n_padded, half = power_of_two(n_samples), n_samples // 2
    per_band, bins = half // NOISE_BANDS, np.arange(half + 1)
    in_band = ((bins - 1) // per_band == np.arange(NOISE_BANDS)[:, None]) / per_band
    weights = in_band / n_samples
    if n_samples < n_padded:
        by_lag = np.fft.fft(weights, n_samples).real
        weights = (2 * np.fft.rfft(by_lag, 2 * n_padded).real - by_lag[:, :1]) / n_padded
        weights[:, [0, -1]] /= 2
    return {
        "recorded": extended(np.ones(n_samples), n_padded),
        "halves": (np.arange(n_padded)[:, None] // half == np.arange(2)) / half,
        "tapers": extended(tapers(n_samples), n_padded, 0),
        "noise_bands": weights.T,
    }


def _search(grid: Grid, recorded: np.ndarray) -> dict:
    filters = grid.search_filters.reshape(len(grid.search_filters), grid.stride, -1)
    n_taps = len(grid.search_smoothing)
    return {
        "recorded": recorded,
        "taper": extended(grid.search_taper, len(recorded)),
        "filters": filters,
        "within": grid.stride * np.arange(filters.shape[2]) < grid.n_samples,
        "smoothing": np.pad(grid.search_smoothing, (multiple(n_taps, _TAPS_UNIT) - n_taps) // 2),
    }


def _window(plan: Plan) -> dict:
    grid = plan.grid
    n_trimmed, opd_um = multiple(grid.n_trimmed, _TRIMMED_UNIT), grid.trimmed_opd_um
    spare = multiple(grid.n_window // 2 + 1, _HALF_STEPS_UNIT) - grid.n_window // 2 - 1
    steps = np.pad(np.arange(grid.n_window), spare, "edge")
    is_step = np.pad(np.ones(grid.n_window), spare)
    in_window = np.zeros(grid.n_trimmed)
    in_window[grid.window] = 1
    cosines = _cosine_basis(grid.n_trimmed, grid.n_modes)
    fourier = None
    if grid.n_trimmed < n_trimmed:
        waves = extended(np.fft.rfft(np.eye(n_trimmed, grid.n_trimmed))[:, :-1], n_trimmed // 2)
        fourier = np.stack([waves.real, waves.imag], axis=1)
    along_trim = {
        "kept": np.ones(grid.n_trimmed),
        "cosines": extended(cosines, multiple(grid.n_modes, _MODES_UNIT)),
        "apodisation": grid.apodisation,
        "weights": in_window / in_window.sum(),
        "opd_um": opd_um,
    }
    return {name: extended(each, n_trimmed, 0) for name, each in along_trim.items()} | {
        "samples_per_fringe": grid.samples_per_fringe,
        "fourier": fourier,
        "fallback_snr": grid.fallback_snr,
        "n_fast_modes": float(grid.n_trimmed - grid.n_modes),
        "step_weights": is_step / grid.n_window,
        "wavelet_bands": _wavelet_bands(grid, steps[len(steps) // 2 :], n_trimmed // 2),
        "wavenumber_per_cm": grid.wavenumber_per_cm,
        "cell_per_cm": grid.cell_per_cm,
        "inside": grid.inside,
        "white": grid.white,
        "residual": plan.residual_weights,
        "wing_steps": grid.wings[steps].any(axis=1) * is_step,
        "wing_scales": grid.wings[0],
        "centroid": grid.inside * grid.wavenumber_per_cm / plan.unit_centroid_per_cm,
        "unit_energy": plan.unit_energy,
        "unit_peak": plan.unit_peak,
        "unit_power": plan.unit_power[steps],
        "step_opd_um": opd_um[grid.steps[steps]],
    }


def _cosine_basis(n_samples: int, n_modes: int) -> np.ndarray:
    basis = np.cos(np.pi * np.outer(np.arange(n_samples) + 0.5, np.arange(n_modes)) / n_samples)
    return basis / np.linalg.norm(basis, axis=0)


def _wavelet_bands(grid: Grid, steps: np.ndarray, n_frequencies: int) -> tuple[WaveletBand, ...]:
    inverse, bands = extended(_pruned_inverse(grid, steps), n_frequencies, 0), []
    quarters = np.array_split(np.arange(len(grid.filters)), len(_BAND_FREQUENCIES))
    for scales, usual in zip(quarters, _BAND_FREQUENCIES, strict=True):
        response = grid.filters[scales] / grid.filters[scales].max(axis=1, keepdims=True)
        passed = np.flatnonzero(response.max(axis=0) > _NEGLIGIBLE).tolist()
        needed = multiple(passed[-1] + 1 - passed[0], _FREQUENCIES_UNIT)
        width = max(needed, min(usual, n_frequencies - _FREQUENCIES_UNIT))
        start = min(passed[0], n_frequencies - width)
        bands.append(WaveletBand._make((start, inverse[start : start + width][..., scales])))
    return tuple(bands)


def _pruned_inverse(grid: Grid, steps: np.ndarray) -> np.ndarray:
    """Filter bank times inverse FFT, at these of the window's steps: cosine and sine."""
    frequency = np.arange(grid.n_trimmed // 2)
    phase = 2 * np.pi * np.outer(frequency, grid.steps[steps]) / grid.n_trimmed
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    return waves[..., None] * grid.filters.T[frequency, None, None, :] / grid.n_trimmed
