"""The simulated passband, and the fringe packet of a uniform disk that is seen through it."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, optimize, special

from vinci_jax.instrument.passband import AIR_DISPERSION_UM2, EDGES_UM

NODES = 512

_RAD_PER_MAS = math.radians(1 / 3.6e6)
# 256 points a coherence length: linear interpolation then loses under 3e-5 of the energy.
_TABLE_SIZE = 256 * NODES
_HC_OVER_K_UM_KELVIN = 14387.77
# The refractive index that 1% of humidity adds at 750 hPa, in powers of the wavenumber in cm⁻¹ less
# that of 2.25 µm: Mathar (2007, J. Opt. A 9, 470), table 1, for 1.3 to 2.5 µm. His terms for
# 17.5 °C are brought to the 15 °C of the dry air.
_C_H = (-0.103945e-7, 0.136858e-11, -0.171039e-14, 0.112908e-17, -0.329925e-21, 0.344747e-25)
_C_TH = (0.497859e-4, -0.661752e-8, 0.832034e-11, -0.551793e-14, 0.161899e-17, -0.169901e-21)
_VAPOUR = np.array(_C_H) + np.array(_C_TH) * (1 / 288.15 - 1 / 290.65)


class Response(NamedTuple):
    """B(σ) at the middles of equal steps in wavenumber."""

    wavenumber_per_um: Float[np.ndarray, " node"]
    transmission: Float[np.ndarray, " node"]
    """Its mean is 1."""


def response(band: str, rounding: float = 0, echo: tuple[float, float] = (0, 0)) -> Response:
    """A band with the centre and the equivalent width, (∫B)² / ∫B², of the flat one."""
    short_um, long_um = EDGES_UM[band]
    low, width = 1 / long_um, 1 / short_um - 1 / long_um
    along = (np.arange(NODES) + 0.5) / NODES
    if not (rounding or echo[0]):
        return Response(low + width * along, np.ones(NODES))
    offset = along - 0.5
    edges = _edges(offset, rounding)

    def transmission(span: float) -> Float[np.ndarray, " node"]:
        shape = edges * (1 + echo[0] * np.cos(2 * np.pi * echo[1] * span * offset))
        return shape / shape.mean()

    span = optimize.brentq(
        lambda s: s / np.mean(transmission(s) ** 2) - width, width / 2, 4 * width
    )
    return Response(low + width / 2 + span * offset, transmission(span))


def _edges(offset: Float[np.ndarray, " node"], rounding: float) -> Float[np.ndarray, " node"]:
    """A flat top with raised-cosine sides, which take the share ``rounding`` of the span."""
    if not rounding:
        return np.ones_like(offset)
    return np.sin(np.pi / 2 * np.minimum(1 - 2 * np.abs(offset), rounding) / rounding) ** 2


class Spectrum(NamedTuple):
    """A star's visibility at the middles of equal steps in wavenumber across the band."""

    wavenumber_per_um: Float[np.ndarray, " node"]
    visibility: Float[np.ndarray, " node"]
    """Signed: negative between the first null and the second."""
    transmission: Float[np.ndarray, " node"]
    """B, with a mean of 1."""

    @property
    def v2(self) -> float:
        """∫B²V² dσ / ∫B² dσ."""
        return float(np.average(self.visibility**2, weights=self.transmission**2))

    def of_star(self, band: str, temperature_k: float, water_bands: float) -> "Spectrum":
        """With B shaped by a black body's photons, and by water bands that deepen to the edges."""
        if not (temperature_k or water_bands):
            return self
        wavenumber = self.wavenumber_per_um
        blue, red = (1 / edge_um for edge_um in EDGES_UM[band])
        outward = np.minimum(np.abs(2 * wavenumber - blue - red) / (blue - red), 1)
        light = self.transmission * (1 - water_bands * outward**6)
        if temperature_k:
            light *= wavenumber**2 / np.expm1(_HC_OVER_K_UM_KELVIN * wavenumber / temperature_k)
        return self._replace(transmission=light / light.mean())


def disk_spectrum(
    diameter_mas: float,
    baseline_m: float,
    band: str,
    rounding: float = 0,
    echo: tuple[float, float] = (0, 0),
) -> Spectrum:
    """2 J₁(z) / z across the band."""
    wavenumber, transmission = response(band, rounding, echo)
    z = np.maximum(np.pi * diameter_mas * _RAD_PER_MAS * baseline_m * 1e6 * wavenumber, 1e-12)
    return Spectrum(wavenumber, 2 * special.j1(z) / z, transmission)


def fringes(
    spectrum: Spectrum,
    opd_um: Float[np.ndarray, "scan sample"],
    phase_rad: Float[np.ndarray, " scan"],
    delay_m: float = 0,
    humidity_percent: float = 0,
) -> Float[np.ndarray, "scan sample"]:
    """∫B V cos(2πσx + φ + ψ) dσ, where ψ(σ) is the dispersion of ``delay_m`` of air.

    Only the slow complex envelope is interpolated, not the carrier.
    """
    table, step_um = _envelope_table(spectrum, delay_m, humidity_percent)
    half = _TABLE_SIZE // 2
    place = np.clip(opd_um / step_um, -half, half - 2)
    below = np.floor(place)
    index = below.astype(np.intp) + half
    left = table[index]
    envelope = left + (table[index + 1] - left) * (place - below)
    carrier_per_um = float(spectrum.wavenumber_per_um[NODES // 2])
    angle = 2 * math.pi * carrier_per_um * opd_um + phase_rad[:, None]
    return envelope.real * np.cos(angle) - envelope.imag * np.sin(angle)


def _air_phase_rad(
    wavenumber: Float[np.ndarray, " node"], delay_m: float, humidity_percent: float = 0
) -> Float[np.ndarray, " node"]:
    """Less its constant and linear terms about the band's centre, which the tracking takes out."""
    centre = wavenumber.mean()
    offset = wavenumber - centre
    dry = 2 * np.pi * delay_m * 1e6 * AIR_DISPERSION_UM2 * offset**2 * (3 * centre + offset)
    if not humidity_percent:
        return dry
    sigma = np.polynomial.Polynomial([centre, 1])
    vapour = sigma * np.polynomial.Polynomial(_VAPOUR)(1e4 * (sigma - 1 / 2.25))
    return dry + 2 * np.pi * delay_m * 1e6 * humidity_percent * (vapour - vapour.cutdeg(1))(offset)


def _envelope_table(
    spectrum: Spectrum, delay_m: float, humidity_percent: float
) -> tuple[np.ndarray, float]:
    """The packet over its middle node's carrier, with zero OPD at the centre, and the OPD step."""
    padded = np.zeros(_TABLE_SIZE, np.complex64)
    air = np.exp(1j * _air_phase_rad(spectrum.wavenumber_per_um, delay_m, humidity_percent))
    coherent = spectrum.transmission * spectrum.visibility * air
    padded[np.arange(NODES) - NODES // 2] = coherent / NODES
    node_step = spectrum.wavenumber_per_um[1] - spectrum.wavenumber_per_um[0]
    return fft.fftshift(fft.ifft(padded, norm="forward")), float(1 / (node_step * _TABLE_SIZE))
