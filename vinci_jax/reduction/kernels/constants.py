"""A plan as the arrays that the kernels take. Only their shapes are compiled in."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from vinci_jax.instrument.grid import Grid
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.plan import Plan
from vinci_jax.reduction.records import Peak

Scalar = Float[Array, ""]

_BANDS = 4
_NEGLIGIBLE = 1e-4
"""Of a wavelet's peak response: frequencies that all of a band's pass less of are skipped."""


class WaveletBand(NamedTuple):
    """Neighbouring scales, which respond to a part of the spectrum only."""

    start: Int[Array, ""]
    pruned_inverse: Float[Array, "frequency part half_step scale"]


class Constants(NamedTuple):
    """See ``Grid`` and ``Plan`` for the fields that they share."""

    samples_per_fringe: Scalar
    fallback_snr: Scalar
    search_taper: Float[Array, " sample"]
    search_filters: Float[Array, "search_scale stride step"]
    """Split into the stretches of frequency that alias onto each other between two steps."""
    search_smoothing: Float[Array, " tap"]
    cosines: Float[Array, "trimmed mode"]
    apodisation: Float[Array, " trimmed"]
    window: Float[Array, " trimmed"]
    """Weights that average over the integration window."""
    wavelet_bands: tuple[WaveletBand, ...]
    wavenumber_per_cm: Float[Array, " scale"]
    cell_per_cm: Float[Array, " scale"]
    inside: Float[Array, " scale"]
    white: Float[Array, " scale"]
    residual: Float[Array, " scale"]
    """Weights that give a spectrum's sloping residual."""
    wings: Float[Array, "step scale"]
    centroid: Float[Array, " scale"]
    """Weights that give a spectrum's mean wavenumber, over the reference packet's."""
    unit_energy: Scalar
    unit_peak: Peak
    unit_power: Float[Array, "step scale"]
    opd_um: Float[Array, " trimmed"]
    step_opd_um: Float[Array, " step"]
    optimal: OptimalGrid
    mirror: Int[Array, " mirrored"]
    """The sample found at each place of a scan mirrored by half a trim at each end."""


def make_constants(plan: Plan) -> Constants:
    """NumPy arrays of 32 bits, ready for a device."""
    grid = plan.grid
    n_samples = len(grid.search_taper)
    window = np.zeros(grid.n_trimmed)
    window[grid.window] = 1
    opd_um = grid.trimmed_opd_um
    fields = {
        "samples_per_fringe": grid.samples_per_fringe,
        "fallback_snr": grid.fallback_snr,
        "search_taper": grid.search_taper,
        "search_filters": grid.search_filters.reshape(len(grid.search_filters), grid.stride, -1),
        "search_smoothing": grid.search_smoothing,
        "cosines": _cosine_basis(grid.n_trimmed, grid.n_modes),
        "apodisation": grid.apodisation,
        "window": window / window.sum(),
        "wavenumber_per_cm": grid.wavenumber_per_cm,
        "cell_per_cm": grid.cell_per_cm,
        "inside": grid.inside,
        "white": grid.white,
        "residual": plan.residual_weights,
        "wings": grid.wings,
        "centroid": grid.inside * grid.wavenumber_per_cm / plan.unit_centroid_per_cm,
        "unit_energy": plan.unit_energy,
        "unit_power": plan.unit_power,
        "opd_um": opd_um,
        "step_opd_um": opd_um[grid.steps],
        "mirror": np.pad(np.arange(n_samples), grid.n_trimmed // 2, mode="symmetric"),
    }
    unit_peak = Peak(*map(single_precision, plan.unit_peak))
    return Constants(
        unit_peak=unit_peak,
        optimal=jax.tree.map(single_precision, plan.optimal),
        wavelet_bands=_wavelet_bands(grid),
        **{k: single_precision(v) for k, v in fields.items()},
    )


def single_precision(value: object) -> Array:
    """As 32 bits. Values too small to matter become 0, since subnormal numbers are slow."""
    array = np.asarray(value)
    if array.dtype.kind == "i":
        return array.astype(np.int32)  # type: ignore[return-value]
    return np.where(np.abs(array) < 1e-20, 0, array).astype(np.float32)  # type: ignore[return-value]


def _cosine_basis(n_samples: int, n_modes: int) -> np.ndarray:
    basis = np.cos(np.pi * np.outer(np.arange(n_samples) + 0.5, np.arange(n_modes)) / n_samples)
    return basis / np.linalg.norm(basis, axis=0)


def _wavelet_bands(grid: Grid) -> tuple[WaveletBand, ...]:
    inverse, bands = _pruned_inverse(grid), []
    for scales in np.array_split(np.arange(len(grid.filters)), _BANDS):
        response = grid.filters[scales] / grid.filters[scales].max(axis=1, keepdims=True)
        passed = np.flatnonzero(response.max(axis=0) > _NEGLIGIBLE).tolist()
        first, last = passed[0], passed[-1]
        width = min(16 * -(-(last + 1 - first) // 16), len(inverse))
        start = min(first, len(inverse) - width)
        part = inverse[start : start + width][..., scales]
        bands.append(WaveletBand(single_precision(start), single_precision(part)))
    return tuple(bands)


def _pruned_inverse(grid: Grid) -> np.ndarray:
    """Filter bank times inverse FFT, for the window's steps from its centre on: cosine and sine."""
    frequency = np.arange(grid.n_trimmed // 2)
    phase = 2 * np.pi * np.outer(frequency, grid.steps[grid.n_window // 2 :]) / grid.n_trimmed
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    return waves[..., None] * grid.filters.T[frequency, None, None, :] / grid.n_trimmed
