"""Finding the fringe packet in the quick-look signal, and trimming the scan around it."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vinci_jax.reduction.kernels.constants import Search
from vinci_jax.reduction.kernels.power import first_maximum

Scan = Float[Array, "signal sample"]


def quick_look(scan: Scan, search: Search) -> Float[Array, " sample"]:
    """I1 − a·I2, with the ``a`` that leaves the least of the flux in it."""
    i1, i2 = scan[0], scan[1]
    cross, square = (jnp.dot(i2 * x, search.recorded, precision="highest") for x in (i1, i2))
    return i1 - cross / square * i2


def locate(scan: Scan, search: Search) -> Int[Array, ""]:
    """The sample at which the search power is highest."""
    step = first_maximum(jnp.where(search.within, search_power(scan, search), -1))
    return search.filters.shape[1] * jnp.minimum(step, search.within.sum(dtype=jnp.int32) - 1)


def search_power(scan: Scan, search: Search) -> Float[Array, " step"]:
    """The wavelet power of the quick-look signal, smoothed over a packet's length."""
    _, stride, n_steps = search.filters.shape
    spectrum = jnp.fft.rfft(quick_look(scan, search) * search.taper, stride * n_steps)[:-1]
    # Folding a spectrum onto itself gives exactly every stride-th sample of its inverse FFT.
    n_folds = -(-len(spectrum) // n_steps)
    spectrum = jnp.pad(spectrum, (0, n_folds * n_steps - len(spectrum))).reshape(n_folds, n_steps)
    folded = sum(search.filters[:, fold] * spectrum[fold] for fold in range(n_folds))
    power = reduce(jnp.add, (row.real**2 + row.imag**2 for row in jnp.fft.ifft(folded)))
    return _smoothed(jnp.where(search.within, power, 0), search.smoothing)


def _smoothed(power: Array, taps: Float[Array, " tap"]) -> Array:
    padded = jnp.pad(power, len(taps) // 2)
    return reduce(jnp.add, (tap * padded[at : at + len(power)] for at, tap in enumerate(taps)))


def trim(signals: Array, centre: Int[Array, ""], mirror: Int[Array, " mirrored"]) -> Array:
    """Cut the signals around the packet, mirroring them where the cut passes an end."""
    index = jax.lax.dynamic_slice_in_dim(mirror, centre, len(mirror) - signals.shape[-1])
    return signals.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def opd_jumps(
    position_um: Float[Array, " scan"], valid: Bool[Array, " scan"]
) -> Float[Array, " scan"]:
    """Distance from the packet of the scan before; 0 when that scan is missing or unusable."""
    return jnp.pad(jnp.where(valid[:-1], jnp.abs(jnp.diff(position_um)), 0), (1, 0))
