"""A set-up's grid, with what a packet of unit visibility gives on it."""

from dataclasses import dataclass

import numpy as np

from vinci_jax.instrument.grid import Grid
from vinci_jax.instrument.optimal import OptimalGrid
from vinci_jax.reduction.records import Peak


@dataclass(frozen=True, eq=False)
class Plan:
    """The constants that both twins need."""

    grid: Grid
    unit_peak: Peak
    unit_energy: float
    """Energy of the reference packet within the limits, after the white level is removed."""
    unit_residual: float
    """The part of a sloping residual that is only the packet's own wings, for μ² = 1."""
    residual_weights: np.ndarray
    """Of each scale, in the sloping residual less that part."""
    unit_wings: float
    """The share of its energy that lies near the ends of the window."""
    unit_centroid_per_cm: float
    unit_fwhm_per_cm: float
    """Of its wavelet spectrum."""
    unit_power: np.ndarray
    """The reference packet's wavelet power, as ``(step, scale)``."""
    null_v2: float
    """The V² at which a disk's first null enters the band."""
    optimal: OptimalGrid

    @property
    def unpadded(self) -> tuple[int, int]:
        """The samples in a trimmed scan, and the steps in its window."""
        return self.grid.n_trimmed, self.grid.n_window
