"""Finding the fringe packet in the quick-look signal, and trimming the scan around it."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from vinci_jax.reduction.kernels.constants import Constants
from vinci_jax.reduction.kernels.peak import first_maximum

Scan = Float[Array, "signal sample"]


def quick_look(scan: Scan) -> Float[Array, " sample"]:
    """I1 − a·I2, with the ``a`` that leaves the least of the flux in it."""
    i1, i2 = scan[0], scan[1]
    return i1 - (i1 * i2).sum() / (i2 * i2).sum() * i2


def locate(scan: Scan, constants: Constants) -> Int[Array, ""]:
    """The sample at which the search power is highest."""
    return constants.search_filters.shape[1] * first_maximum(search_power(scan, constants))


def search_power(scan: Scan, constants: Constants) -> Float[Array, " step"]:
    """The wavelet power of the quick-look signal, smoothed over a packet's length."""
    _, stride, n_steps = constants.search_filters.shape
    spectrum = jnp.fft.rfft(quick_look(scan) * constants.search_taper, stride * n_steps)[:-1]
    # Folding a spectrum onto itself gives exactly every stride-th sample of its inverse FFT.
    n_folds = -(-len(spectrum) // n_steps)
    spectrum = jnp.pad(spectrum, (0, n_folds * n_steps - len(spectrum))).reshape(n_folds, n_steps)
    folded = sum(constants.search_filters[:, fold] * spectrum[fold] for fold in range(n_folds))
    coefficients = jnp.fft.ifft(folded)[:, : -(-scan.shape[1] // stride)]
    power = reduce(jnp.add, (row.real**2 + row.imag**2 for row in coefficients))
    return _smoothed(power, constants.search_smoothing)


def _smoothed(power: Array, taps: Float[Array, " tap"]) -> Array:
    padded = jnp.pad(power, len(taps) // 2)
    return reduce(jnp.add, (tap * padded[at : at + len(power)] for at, tap in enumerate(taps)))


def trim(
    scan: Scan, centre: Int[Array, ""], constants: Constants
) -> Float[Array, "signal trimmed"]:
    """Cut the scan around its packet, mirroring it where the cut passes an end."""
    index = jax.lax.dynamic_slice_in_dim(constants.mirror, centre, len(constants.apodisation))
    return scan.at[:, index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def opd_jumps(
    position_um: Float[Array, " scan"], valid: Bool[Array, " scan"]
) -> Float[Array, " scan"]:
    """Distance from the packet of the scan before; 0 when that scan is missing or unusable."""
    return jnp.pad(jnp.where(valid[:-1], jnp.abs(jnp.diff(position_um)), 0), (1, 0))
