"""From what was measured of an observation's fringes to a trial that imitates them."""

import math
import zlib
from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from vinci_jax.base.rows import Row
from vinci_jax.config import Config
from vinci_jax.instrument.air import AIR_DISPERSION_UM2
from vinci_jax.instrument.observation import Observation
from vinci_jax.instrument.passband import Passband, nominal_passband
from vinci_jax.instrument.trial import ENVELOPE_POINTS, PISTON_MODES, Injected, Trial
from vinci_jax.instrument.wavelets import CM_PER_UM
from vinci_jax.reduction.result import Reduction

_USUAL_FRINGE_HZ = 297.0
_APERTURE_HZ = 13.0
"""Above it, the piston that a siderostat sees falls by three more powers of the frequency."""
_SPEED_WINDOW_FRINGES = 6.0
"""The number of fringes over which the estimators measure the fringes' speed."""
_SLOPE_AT_NULL = 0.8055
"""The slope of a uniform disk's visibility against ln(wavenumber), the steepest at a low μ²."""
_MOST_PISTON = 0.15
_DETECTABLE_DISPERSION_M = 3.0
_MAX_DISPERSION_FACTOR = 3.0


class Packet(NamedTuple):
    """The fringes of a batch."""

    mu2: float
    dispersion_m: float
    piston_rms: float
    tilt: float
    """An angle: the visibility is cos(tilt), plus sin(tilt) for each rms width across the band."""


def injected(
    observation: Observation, real: Reduction, packet: Packet, rank: int, config: Config
) -> Injected:
    """Trial ``rank``. Its packets lie where the ``real`` ones did, and its flux is theirs."""
    band = nominal_passband(observation.band, config.passband)
    envelope, step_um, carrier_per_um = _envelope(band, packet)
    n_samples, step = observation.on.shape[2], observation.opd_step_um
    ramps = observation.opd_ramps_um()[observation.scan_is_backward().astype(int)]
    centre = np.abs(ramps - real.scan_columns["position_um"][:, None]).argmin(axis=1)
    per_fringe = 1 / (carrier_per_um * step)
    period_s = observation.meta.sample_period_s or 1 / (_USUAL_FRINGE_HZ * per_fringe)
    own = observation.on[0].tobytes() + f"{config.bootstrap.seed} {rank}".encode()
    trial = Trial(
        envelope=envelope,
        envelope_step_um=step_um,
        carrier_per_um=carrier_per_um,
        piston_um=packet.piston_rms * step * _piston(n_samples, period_s, per_fringe),
        flux=np.array([real.row["flux_a"], real.row["flux_b"]]),
        lost_share=real.row["lost_share"] or 0.0,
        fold=rank % 2,
        seed=zlib.crc32(own) % 2**24,
        centre=np.where(real.scan_columns["valid"], centre, np.nan),
    )
    same = {each.name: getattr(observation, each.name) for each in fields(Observation)}
    return Injected(**same, trial=Trial._make(np.asarray(each, float) for each in trial))


def _envelope(band: Passband, packet: Packet) -> tuple[np.ndarray, float, float]:
    """The packet over its carrier; the step in OPD; and the carrier's wavenumber."""
    wavenumber, centre = CM_PER_UM * band.wavenumber_per_cm, CM_PER_UM * band.centre_per_cm
    offset = wavenumber - centre
    across = offset / (centre * band.relative_variance**0.5)
    visibility = packet.mu2**0.5 * (np.cos(packet.tilt) + np.sin(packet.tilt) * across)
    # The delay line follows the packet, which takes out the air's constant and linear terms.
    air = 2e6 * np.pi * packet.dispersion_m * AIR_DISPERSION_UM2 * offset**2 * (3 * centre + offset)
    middle = len(wavenumber) // 2
    spectrum = np.zeros(ENVELOPE_POINTS, complex)
    spectrum[np.arange(len(wavenumber)) - middle] = band.weight * visibility * np.exp(1j * air)
    # Straight lines between the points would smooth the envelope, so it is sharpened as much.
    spectrum /= np.sinc(np.fft.fftfreq(ENVELOPE_POINTS)) ** 2
    envelope = np.fft.fftshift(np.fft.ifft(spectrum, norm="forward"))
    step_um = 1 / (ENVELOPE_POINTS * (wavenumber[1] - wavenumber[0]))
    return np.stack([envelope.real, envelope.imag]), step_um, wavenumber[middle]


def _piston(n_samples: int, period_s: float, per_fringe: float) -> Float[np.ndarray, "mode sample"]:
    """Kolmogorov piston, in samples, scaled so that the fringes' speed has a relative rms of 1."""
    frequency_hz = np.geomspace(0.1, 10 * _APERTURE_HZ, PISTON_MODES // 2)
    power = frequency_hz ** (1 - 8 / 3) * np.minimum(_APERTURE_HZ / frequency_hz, 1) ** 3
    turns = frequency_hz * period_s
    speed = 2 * np.pi * turns * np.sinc(turns * _SPEED_WINDOW_FRINGES * per_fringe)
    rms = np.sqrt(power / (power @ speed**2))[:, None]
    angle = 2 * np.pi * np.outer(turns, np.arange(n_samples))
    return np.vstack([rms * np.cos(angle), rms * np.sin(angle)])


def matched(real: Row, band: Passband, measure: Callable[[Packet], Row]) -> Packet:
    """``real`` is the optimal estimator's row, and ``measure`` gives the same for a trial.

    The estimator reads chirp, piston and colour too low, by amounts that depend on the packet's
    shape. A trial of what it read shows those amounts, and they are added back.
    """
    read = _PacketShape.of(real, band)
    packets = []
    may_be_steep = _steepest(real["mu2"], band) > math.pi / 4
    for steep in (False, True) if may_be_steep else (False,):
        of_trial = measure(_packet(real["mu2"], read, band, steep))
        true = read if of_trial["mu2"] is None else read.corrected(_PacketShape.of(of_trial, band))
        packets.append(_packet(real["mu2"], true, band, steep))
    if len(packets) == 1:
        return packets[0]
    length = real["packet_fringes"]
    return min(packets, key=lambda each: abs((measure(each)["packet_fringes"] or 0) - length))


class _PacketShape(NamedTuple):
    dispersion_m: float
    piston_variance: float
    shift: float
    """The shift of the fringes' mean wavenumber, over the band's rms width."""

    @classmethod
    def of(cls, row: Row, band: Passband) -> "_PacketShape":
        shift = (1e4 / row["wavelength_um"] / band.centre_per_cm - 1) / band.relative_variance**0.5
        return cls(row["dispersion_m"] or 0, (row["piston_rms"] or 0) ** 2, shift)

    def corrected(self, of_trial: "_PacketShape") -> "_PacketShape":
        factor = 1.0
        if abs(self.dispersion_m) > _DETECTABLE_DISPERSION_M and of_trial.dispersion_m:
            factor = min(max(self.dispersion_m / of_trial.dispersion_m, 1), _MAX_DISPERSION_FACTOR)
        return _PacketShape(
            factor * self.dispersion_m,
            max(2 * self.piston_variance - of_trial.piston_variance, 0),
            2 * self.shift - of_trial.shift,
        )


def _steepest(mu2: float, band: Passband) -> float:
    return math.asin(min(_SLOPE_AT_NULL * band.relative_variance**0.5 / mu2**0.5, 1))


def _packet(mu2: float, shape: _PacketShape, band: Passband, steep: bool) -> Packet:
    """Two tilts give each shift: a ``steep`` one has its null nearer the middle of the band."""
    tilt = math.asin(min(abs(shape.shift), 1)) / 2
    tilt = min(math.pi / 2 - tilt if steep else tilt, _steepest(mu2, band))
    piston = min(shape.piston_variance**0.5, _MOST_PISTON)
    return Packet(mu2, shape.dispersion_m, piston, math.copysign(tilt, shape.shift))
