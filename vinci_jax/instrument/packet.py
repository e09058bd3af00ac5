"""The fringe packet of a source of unit visibility."""

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.passband import Passband
from vinci_jax.instrument.wavelets import CM_PER_UM


def reference_packet(
    band: Passband, opd_um: Float[np.ndarray, " sample"], phase_rad: float = 0.0
) -> Float[np.ndarray, " sample"]:
    """∫ B(σ) cos(2πσx + φ) dσ."""
    phase = 2 * np.pi * CM_PER_UM * np.outer(opd_um, band.wavenumber_per_cm) + phase_rad
    return np.cos(phase) @ band.weight
