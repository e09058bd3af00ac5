"""What the reduction asks of either twin, and the plan of a set-up that it gives them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.records import Peak
from vinci_jax.reduction.tuning import OptimalGrid

if TYPE_CHECKING:
    from vinci_jax.reduction.records import Estimate, Measured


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


class Twin(NamedTuple):
    """The JAX kernels, or their NumPy reference."""

    backend: str
    name: str
    """What it computes on."""
    measure: Callable[..., list["Measured"]]
    """Of observations, their plans, the estimator and the metrics."""
    estimate: Callable[..., list["Estimate"]]
    """Of the scans' measurements, the thresholds and the bootstrap's settings."""
    in_chunks: Callable[[Callable[[Sequence[Any]], list[Any]], Sequence[Any]], list[Any]]
    """Calls a function on the items, in the chunks and threads that suit the device."""
    check: Callable[..., None] | None = None
    """Is shown real observations with their results and the settings, and may stop the run."""


def at_once(function: Callable[[Sequence[Any]], list[Any]], items: Sequence[Any]) -> list[Any]:
    """An ``in_chunks`` with one chunk."""
    return function(items) if items else []
