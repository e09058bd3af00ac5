"""The full wavelet transform of any stack of signals."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.typing import ArrayLike

from vinci_jax.errors import InputError
from vinci_jax.instrument.wavelets import CM_PER_UM, morlet_filters
from vinci_jax.kernels.constants import single_precision
from vinci_jax.kernels.wavelet import transform

_CPU_BLOCK = 16


def cwt(
    signals: ArrayLike, opd_step_um: float, wavenumbers_per_cm: ArrayLike
) -> Complex[Array, "*batch scale sample"]:
    """Morlet transform (2πν₀ = 6) along the last axis, as complex64 ``(..., scale, sample)``.

    The normalisation is that of Torrence & Compo (1998): white noise of variance 1 has a mean
    power of 1 at every scale. Signals are taken as periodic, so taper their ends. ``signals``
    may be traced by ``jit`` or ``vmap``; the other two arguments may not.
    """
    array = signals if isinstance(signals, jax.Array) else np.asarray(signals)
    wavenumbers = np.atleast_1d(np.asarray(wavenumbers_per_cm, dtype=np.float64))
    if array.ndim == 0 or array.shape[-1] < 2 or array.dtype.kind == "c":
        raise InputError("signals must be real, with the samples along the last axis")
    if not opd_step_um > 0:
        raise InputError(f"opd_step_um is {opd_step_um}; give the OPD between samples, in µm")
    nyquist = 0.5 / (opd_step_um * CM_PER_UM)
    if wavenumbers.ndim != 1 or not np.all((wavenumbers > 0) & np.isfinite(wavenumbers)):
        raise InputError(
            f"wavenumbers_per_cm must be a list of positive numbers, up to {nyquist:.0f} cm⁻¹"
        )
    filters = single_precision(morlet_filters(array.shape[-1], opd_step_um, wavenumbers))
    block = _CPU_BLOCK if jax.default_backend() == "cpu" else None
    return transform_stack(array.astype(np.float32), filters, block)


@partial(jax.jit, static_argnames="block")
def transform_stack(
    signals: Float[Array, "*batch sample"], filters: Float[Array, "scale sample"], block: int | None
) -> Complex[Array, "*batch scale sample"]:
    """The compiled part of ``cwt``."""
    rows = jnp.reshape(signals, (-1, signals.shape[-1]))
    one = partial(transform, filters=filters)
    result = jax.lax.map(one, rows, batch_size=block) if block else jax.vmap(one)(rows)
    return result.reshape(*signals.shape[:-1], *filters.shape)
