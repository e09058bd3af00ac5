"""The packet that, once injected, measures as the observation's own does."""

import math
from collections.abc import Callable
from typing import NamedTuple

from vinci_jax.base.rows import Row
from vinci_jax.instrument.passband import Passband
from vinci_jax.research.injection.packets import Packet

_SLOPE_AT_NULL = 0.8055
"""Of a uniform disk's visibility against ln(wavenumber). None of low μ² is steeper."""
_MOST_PISTON = 0.15
_CLEAR_DISPERSION_M = 3.0
_MOST_UNDERREADING = 3.0


def matched(real: Row, band: Passband, measure: Callable[[Packet], Row]) -> Packet:
    """``real`` is the optimal estimator's row, and ``measure`` gives the same for a trial.

    The estimator reads chirp, piston and colour too low, by amounts that depend on the packet's
    shape. A trial of what it read shows those amounts, and they are added back.
    """
    read = _Reading.of(real, band)
    packets = []
    for steep in (False, True)[: 1 + (_steepest(real["mu2"], band) > math.pi / 4)]:
        shown = measure(_packet(real["mu2"], read, band, steep))
        true = read if shown["mu2"] is None else read.corrected(_Reading.of(shown, band))
        packets.append(_packet(real["mu2"], true, band, steep))
    if len(packets) == 1:
        return packets[0]
    length = real["packet_fringes"]
    return min(packets, key=lambda each: abs((measure(each)["packet_fringes"] or 0) - length))


class _Reading(NamedTuple):
    dispersion_m: float
    piston_variance: float
    shift: float
    """Of the fringes' mean wavenumber, over the band's rms width."""

    @classmethod
    def of(cls, row: Row, band: Passband) -> "_Reading":
        shift = (1e4 / row["wavelength_um"] / band.centre_per_cm - 1) / band.relative_variance**0.5
        return cls(row["dispersion_m"] or 0, (row["piston_rms"] or 0) ** 2, shift)

    def corrected(self, shown: "_Reading") -> "_Reading":
        factor = 1.0
        if abs(self.dispersion_m) > _CLEAR_DISPERSION_M and shown.dispersion_m:
            factor = min(max(self.dispersion_m / shown.dispersion_m, 1), _MOST_UNDERREADING)
        return _Reading(
            factor * self.dispersion_m,
            max(2 * self.piston_variance - shown.piston_variance, 0),
            2 * self.shift - shown.shift,
        )


def _steepest(mu2: float, band: Passband) -> float:
    return math.asin(min(_SLOPE_AT_NULL * band.relative_variance**0.5 / mu2**0.5, 1))


def _packet(mu2: float, reading: _Reading, band: Passband, steep: bool) -> Packet:
    """Two tilts give each shift: a ``steep`` one has its null nearer the middle of the band."""
    tilt = math.asin(min(abs(reading.shift), 1)) / 2
    tilt = min(math.pi / 2 - tilt if steep else tilt, _steepest(mu2, band))
    piston = min(reading.piston_variance**0.5, _MOST_PISTON)
    return Packet(mu2, reading.dispersion_m, piston, math.copysign(tilt, reading.shift))
