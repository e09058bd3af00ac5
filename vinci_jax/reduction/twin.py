"""What the reduction asks of whatever does its arithmetic."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from vinci_jax.reduction.records import Estimate, Measured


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
