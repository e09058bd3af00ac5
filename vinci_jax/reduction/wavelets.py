"""The Morlet filter bank of Torrence & Compo, and the fringe packet that it is scaled by."""

import numpy as np
from jaxtyping import Float

from vinci_jax.instrument.passband import Passband
from vinci_jax.instrument.sampling import CM_PER_UM


def morlet_filters(
    n_samples: int,
    opd_step_um: float,
    wavenumber_per_cm: Float[np.ndarray, " scale"],
    morlet_frequency: float = 6.0,
) -> Float[np.ndarray, "scale frequency"]:
    """Each wavelet's response on the FFT's frequencies. White noise of variance 1 gives power 1."""
    cycles_per_sample = wavenumber_per_cm * opd_step_um * CM_PER_UM
    # With this scale, a pure wave gives its highest power at its own wavenumber.
    scale = (morlet_frequency + np.hypot(morlet_frequency, 2**0.5)) / (
        4 * np.pi * cycles_per_sample
    )
    omega = 2 * np.pi * np.fft.fftfreq(n_samples)
    response = np.exp(-0.5 * (scale[:, None] * omega - morlet_frequency) ** 2) * (omega > 0)
    return np.sqrt(2 * np.sqrt(np.pi) * scale)[:, None] * response


def cosine_taper(n_samples: int, taper_samples: float) -> Float[np.ndarray, " sample"]:
    """1 in the middle, falling as a raised cosine to 0 at each end."""
    from_end = np.minimum(np.arange(n_samples), np.arange(n_samples)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_end / taper_samples, 1)) ** 2


def reference_packet(
    band: Passband, opd_um: Float[np.ndarray, " sample"], phase_rad: float = 0.0
) -> Float[np.ndarray, " sample"]:
    """∫ B(σ) cos(2πσx + φ) dσ."""
    phase = 2 * np.pi * CM_PER_UM * np.outer(opd_um, band.wavenumber_per_cm) + phase_rad
    return np.cos(phase) @ band.weight
