"""The first step of the kernels: raw counts brought near 1, and their tapered moments.

A sum of many samples on a high pedestal would lose the light in float32's rounding, and powers of
counts in a very small or large unit would leave its range. So the kernels work on
``(counts - pedestal) / unit``, and their results are turned back into counts at the end.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.kernels.batches import Batch
from vinci_jax.reduction.kernels.compiling import Program
from vinci_jax.reduction.kernels.constants import Samples
from vinci_jax.reduction.records import Measured, Values


class CountScale(NamedTuple):
    """The zero and the unit of an observation's counts in the kernels."""

    pedestal: Values  # (signal,): near the dark level
    unit: Values  # near the beams' flux; a power of two, so that dividing by it rounds nothing


def count_scale(observation: Observation) -> CountScale:
    """Choose the scale from the middle sample of each scan. No result depends on the choice."""
    middle = observation.on.shape[2] // 2
    pedestal = np.array([_quantile(dark, 0.5) for dark in observation.off[:, :, middle].T])
    flux = _quantile(np.abs(observation.on[:, 2:, middle] - pedestal[2:]), 0.75)
    exponent = np.clip(np.frexp(flux)[1], -120, 120)
    return CountScale(pedestal.astype(np.float32), np.ldexp(np.float32(1), exponent))


@Program
def rescale(batch: Batch, scale: CountScale) -> Batch:
    """Bring counts to the scale. In a program of its own, no compiler can put this after a sum."""
    return (batch - scale.pedestal[:, None]) * (1 / scale.unit)


def in_counts(measured: Measured, scale: CountScale) -> Measured:
    """Turn one observation's dark, flux and moments back into counts, in float64 on the host."""
    dark, unit, moments = measured.dark, np.float64(scale.unit), measured.moments
    if moments is not None:
        powers = np.reshape([unit, unit**2], (2, 1, 1, 1))
        moments = tuple([block * powers for block in file] for file in moments)
    dark = dark._replace(
        level=dark.level * unit + scale.pedestal[:, None],
        level_err=dark.level_err * unit,
        readout_noise=dark.readout_noise * unit,
        spectrum=dark.spectrum * unit**2,
    )
    return measured._replace(dark=dark, flux=measured.flux * unit, moments=moments)


def _quantile(values: np.ndarray, share: float) -> float:
    """Return the finite value with that share of the others below it, or 0 if there is none."""
    ordered = np.sort(values[np.isfinite(values)])
    return float(ordered[int(share * len(ordered))]) if len(ordered) else 0.0


@Program
def tapered_moments(
    batch: Batch, level: Float[Array, "signal sample"], samples: Samples
) -> Float[Array, "power scan signal taper"]:
    """Of the counts above the dark; NaN for a bad scan."""
    lit = batch - level
    return jnp.stack([jnp.matmul(x, samples.tapers, precision="highest") for x in (lit, lit * lit)])
