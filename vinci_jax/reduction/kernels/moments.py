"""Tapered means of the counts and of their squares, which show the detector's bend and drift."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from vinci_jax.reduction.kernels.batches import Batch
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.constants import Samples


@Program
def tapered_moments(
    batch: Batch, level: Float[Array, "signal sample"], samples: Samples
) -> Float[Array, "power scan signal taper"]:
    """Of the counts above the dark; NaN for a bad scan."""
    lit = batch - level
    return jnp.stack([jnp.matmul(x, samples.tapers, precision="highest") for x in (lit, lit * lit)])
