"""The full wavelet transform of any stack of signals."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from numpy.typing import ArrayLike
from scipy import fft

from vinci_jax.base.batch_memory import aligned
from vinci_jax.base.errors import InputError
from vinci_jax.base.machine import allowed_cores
from vinci_jax.instrument.sampling import CM_PER_UM
from vinci_jax.reduction.kernels.constants import single_precision
from vinci_jax.reduction.kernels.power import transform
from vinci_jax.reduction.kernels.sizing import on_cpu
from vinci_jax.reduction.wavelets import morlet_filters

_BLOCK_VALUES = 2**19


def cwt(
    signals: ArrayLike, opd_step_um: float, wavenumbers_per_cm: ArrayLike
) -> Complex[Array, "*batch scale sample"]:
    """The Morlet wavelet transform (2πν₀ = 6) of real signals, along their last axis.

    ``signals`` has the shape ``(..., sample)``, with ``opd_step_um`` of OPD between samples.
    ``wavenumbers_per_cm`` lists the wavenumber of each scale wanted. The result is a complex64 JAX
    array of shape ``(..., scale, sample)``, whose squared modulus is the wavelet power.

    The normalisation is that of Torrence & Compo (1998): white noise of variance 1 has a mean power
    of 1 at every scale. Signals are taken as periodic, so taper their ends. ``signals`` may be
    traced by ``jit`` or ``vmap``; the other two arguments may not.
    """
    array = signals if isinstance(signals, jax.Array) else np.asarray(signals)
    wavenumbers = np.atleast_1d(np.asarray(wavenumbers_per_cm, dtype=np.float64))
    if array.ndim == 0 or array.shape[-1] < 2 or array.dtype.kind == "c":
        raise InputError("signals must be real, with the samples along the last axis")
    if not opd_step_um > 0:
        raise InputError(f"opd_step_um is {opd_step_um}; give the OPD between samples, in µm")
    nyquist = 0.5 / (opd_step_um * CM_PER_UM)
    if (
        wavenumbers.ndim != 1
        or not wavenumbers.size
        or not np.all((wavenumbers > 0) & np.isfinite(wavenumbers))
    ):
        raise InputError(
            f"wavenumbers_per_cm must be a list of positive numbers, up to {nyquist:.0f} cm⁻¹"
        )
    filters = single_precision(morlet_filters(array.shape[-1], opd_step_um, wavenumbers))
    if isinstance(array, jax.core.Tracer) or not on_cpu():
        return transform_stack(array.astype(np.float32), filters)
    return jax.device_put(_transform_on_host(np.asarray(array, np.float32), np.asarray(filters)))


@jax.jit
def transform_stack(
    signals: Float[Array, "*batch sample"], filters: Float[Array, "scale sample"]
) -> Complex[Array, "*batch scale sample"]:
    """``cwt`` as one program, for a GPU or inside the caller's ``jit``."""
    rows = jnp.reshape(signals, (-1, signals.shape[-1]))
    result = jax.vmap(transform, in_axes=(0, None))(rows, filters)
    return result.reshape(*signals.shape[:-1], *filters.shape)


def _transform_on_host(signals: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The same, block by block and in place in the result.

    The result is 128 times the size of the input for 64 scales, so the cost is in memory. XLA
    cannot transform in place, and takes over twice as long.
    """
    rows = signals.reshape(-1, signals.shape[-1])
    result = aligned((len(rows), *filters.shape), np.complex64)
    positive = (rows.shape[1] + 1) // 2
    bank = filters[:, :positive].astype(np.complex64)
    block = max(1, _BLOCK_VALUES // filters.size)

    def fill(start: int) -> None:
        spectra = fft.rfft(rows[start : start + block], norm="forward")[:, None, :positive]
        part = result[start : start + block]
        np.multiply(spectra, bank, out=part[..., :positive])
        part[..., positive:] = 0
        transformed = fft.ifft(part, norm="forward", overwrite_x=True)
        if not np.shares_memory(transformed, part):
            part[...] = transformed

    with ThreadPoolExecutor(allowed_cores()) as threads:
        list(threads.map(fill, range(0, len(rows), block)))
    return result.reshape(*signals.shape[:-1], *filters.shape)
