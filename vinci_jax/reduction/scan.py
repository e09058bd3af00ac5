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


Metrics = tuple[tuple[str, Callable[[Scan], Any]], ...]
"""Functions, each with the name of its column."""
