"""What a selection metric is given."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Float

from vinci_jax.reduction.records import Values


class Scan(NamedTuple):
    """One trimmed scan, centred on its packet, with its samples in time order."""

    signal: Float[Values, " sample"]
    """The calibrated interferogram, in units of full contrast."""
    p_a: Float[Values, " sample"]
    """The filtered photometry of beam A, in counts."""
    p_b: Float[Values, " sample"]
    opd_um: Float[Values, " sample"]
    """From the packet."""
    power: Float[Values, "step scale"]
    """The wavelet power over the integration window, with its noise."""
    reference_power: Float[Values, "step scale"]
    """The same for a packet of unit visibility."""
    step_opd_um: Float[Values, " step"]
    wavenumber_per_cm: Float[Values, " scale"]
    inside: Float[Values, " scale"]
    """The share of each scale that lies within the integration limits."""


Unpadded = tuple[int, int]
"""Samples in the trimmed scan, and steps in the window."""

Metrics = tuple[tuple[str, Callable[[Scan, Unpadded], Any]], ...]
"""Each column's name, and what computes it for padded scans with any leading axes."""


def unpadded_scan(view: Scan, unpadded: Unpadded) -> Scan:
    """Cut the kernels' padding off one scan, or off several along leading axes."""
    n_trimmed, n_steps = unpadded
    first = (view.step_opd_um.shape[-1] - n_steps) // 2
    steps = slice(first, first + n_steps)
    return Scan._make(
        [
            *(each[..., :n_trimmed] for each in view[:4]),
            *(each[..., steps, :] for each in view[4:6]),
            view.step_opd_um[..., steps],
            *view[7:],
        ]
    )
