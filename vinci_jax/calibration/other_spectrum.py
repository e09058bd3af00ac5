"""Targets whose fringes show another spectrum than their calibrators'."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from vinci_jax.base.rows import Row, number, positive
from vinci_jax.calibration.wavelength import disk_fringes
from vinci_jax.config import Config

_LEAST_V2 = 0.05
"""Nearer the null, the fringes tell more of the star's shape than of its spectrum."""
_WAVELET_VARIANCE = 0.0184
"""The relative variance in wavenumber that the wavelets and their window add to the peak's."""
_WIDENING_OVER_PISTON = 0.2
_SHORTENING_OVER_WIDENING = 1.3
"""Vibration widens the peak, and shortens the packet by up to this many times as much."""
_LEAST_NARROWING, _LEAST_LENGTHENING, _LEAST_SHIFT = 0.009, 0.025, 0.01
_NARROWING_ERRORS, _SHIFT_ERRORS = 2.0, 4.0
"""The margins for noise, in relative errors of μ². The width scatters by about half of one."""
_MEASURED = ("wavelength_um", "peak_fwhm_per_cm", "packet_width", "mu2", "mu2_err")


class _Fringes(NamedTuple):
    """Logarithms, of which the first two are less what the star's size and passband give."""

    wavelength: float
    peak_width: float
    packet_width: float
    error: float


def with_other_spectrum(rows: Sequence[Row], config: Config) -> list[Row]:
    """The calibrated targets that depart from the calibrators of their night and set-up."""
    calibrators, targets = defaultdict(list), defaultdict(list)
    for row in rows:
        if fringes := _fringes(row, config):
            key = row["night"], row["band"], row.get("setup")
            if row["v2"] is None:
                calibrators[key].append(fringes)
            else:
                targets[key].append((row, fringes))
    usual = {
        key: _Fringes(*map(median, zip(*each, strict=True))) for key, each in calibrators.items()
    }
    return [row for key in usual for row, own in targets[key] if _departs(own, usual[key])]


def _fringes(row: Row, config: Config) -> _Fringes | None:
    v2 = row["v2_model"] if row["v2"] is None else row["v2"]
    if row["t2"] is None or v2 is None or v2 < _LEAST_V2:
        return None
    measured = [value for name in _MEASURED if (value := positive(row, name))]
    if len(measured) < len(_MEASURED):
        return None
    wavelength_um, peak_per_cm, packet_width, mu2, mu2_err = measured
    centre_per_cm, variance = disk_fringes(v2, row, config)
    by_piston = _WIDENING_OVER_PISTON * (number(row, "piston_rms") or 0)
    return _Fringes(
        wavelength=math.log(wavelength_um * centre_per_cm),
        peak_width=math.log(peak_per_cm / math.sqrt(variance + _WAVELET_VARIANCE)) - by_piston,
        packet_width=math.log(packet_width),
        error=mu2_err / mu2,
    )


def _departs(target: _Fringes, calibrators: _Fringes) -> bool:
    """A narrower band narrows the peak and lengthens the packet. Air does only the second."""
    shift, widening, lengthening, _ = (a - b for a, b in zip(target, calibrators, strict=True))
    error = math.hypot(target.error, calibrators.error)
    narrower = (
        -widening > max(_LEAST_NARROWING, _NARROWING_ERRORS * error)
        and lengthening + _SHORTENING_OVER_WIDENING * widening > _LEAST_LENGTHENING
    )
    # Strong piston moves the measured wavelength by about as much as it widens the peak.
    return narrower or abs(shift) > max(_LEAST_SHIFT, _SHIFT_ERRORS * error) + abs(widening)
