"""The speed of the piezo mirror along a scan."""

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.grid import Grid

_PACKET_HALF_FRINGES = 3


def local_speed(
    ramps_um: Float[np.ndarray, "2 sample"], grid: Grid
) -> Float[np.ndarray, "2 sample"]:
    """OPD step across a packet at each sample, over the nominal step.

    A packet crossed faster spans fewer samples, so its energy is scaled by this speed. Unlike
    resampling, that leaves the noise white and the fringes' contrast whole.
    """
    samples = np.arange(ramps_um.shape[1])
    half = round(_PACKET_HALF_FRINGES * grid.samples_per_fringe)
    start, end = np.maximum(samples - half, 0), np.minimum(samples + half, samples[-1])
    return np.abs(ramps_um[:, end] - ramps_um[:, start]) / (end - start) / grid.opd_step_um
