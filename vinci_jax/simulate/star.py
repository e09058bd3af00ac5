"""The fringe packet of a uniform disk seen through a flat band."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, special

from vinci_jax.instrument.passband import EDGES_UM

_RAD_PER_MAS = math.radians(1 / 3.6e6)
_NODES = 512
# 256 points a coherence length: linear interpolation then loses under 3e-5 of the energy.
_TABLE_SIZE = 256 * _NODES


class Spectrum(NamedTuple):
    """A star's visibility at the middles of equal steps in wavenumber across the band."""

    wavenumber_per_um: Float[np.ndarray, " node"]
    visibility: Float[np.ndarray, " node"]
    """Signed: negative between the first null and the second."""

    @property
    def v2(self) -> float:
        """∫B²V² dσ / ∫B² dσ, for a flat B."""
        return float(np.mean(self.visibility**2))


def disk_spectrum(diameter_mas: float, baseline_m: float, band: str) -> Spectrum:
    """2 J₁(z) / z across the band."""
    short_um, long_um = EDGES_UM[band]
    wavenumber = 1 / long_um + (1 / short_um - 1 / long_um) * (np.arange(_NODES) + 0.5) / _NODES
    z = np.maximum(np.pi * diameter_mas * _RAD_PER_MAS * baseline_m * 1e6 * wavenumber, 1e-12)
    return Spectrum(wavenumber, 2 * special.j1(z) / z)


def fringes(
    spectrum: Spectrum,
    opd_um: Float[np.ndarray, "scan sample"],
    phase_rad: Float[np.ndarray, " scan"],
) -> Float[np.ndarray, "scan sample"]:
    """∫B V cos(2πσx + φ) dσ. Only the slow complex envelope is interpolated, not the carrier."""
    table, step_um = _envelope_table(spectrum)
    half = _TABLE_SIZE // 2
    place = np.clip(opd_um / step_um, -half, half - 2)
    below = np.floor(place)
    index = below.astype(np.intp) + half
    left = table[index]
    envelope = left + (table[index + 1] - left) * (place - below)
    carrier_per_um = float(spectrum.wavenumber_per_um[_NODES // 2])
    angle = 2 * math.pi * carrier_per_um * opd_um + phase_rad[:, None]
    return envelope.real * np.cos(angle) - envelope.imag * np.sin(angle)


def _envelope_table(spectrum: Spectrum) -> tuple[np.ndarray, float]:
    """The packet over its middle node's carrier, with zero OPD at the centre, and the OPD step."""
    padded = np.zeros(_TABLE_SIZE, np.complex64)
    padded[np.arange(_NODES) - _NODES // 2] = spectrum.visibility / _NODES
    node_step = spectrum.wavenumber_per_um[1] - spectrum.wavenumber_per_um[0]
    return fft.fftshift(fft.ifft(padded, norm="forward")), float(1 / (node_step * _TABLE_SIZE))
