"""The effective wavelength that the fringes show, and targets that show another spectrum."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np

from vinci_jax.base.words import plural
from vinci_jax.calibration.spectra import passband_of
from vinci_jax.config import Config
from vinci_jax.config.passband import PassbandSettings
from vinci_jax.instrument.disk import FIRST_NULL, PHASE_PER_MAS_M_PER_CM, disk_v2_and_slope
from vinci_jax.instrument.passband import EDGES_UM, Passband, passband
from vinci_jax.schema.columns import Row, number, positive
from vinci_jax.schema.status import is_doubtful, split_status

_LEAST_V2 = 0.1
"""Nearer the null, the mean wavelength tells more of the diameter than of the band."""
_FEWEST_FOR_ERROR = 8
"""Fewer observations than this do not show their scatter."""
_TOLERANCE, _TOLERANCE_OF_FEW = 0.005, 0.01
"""The method's own relative error, with and without that many observations."""
_MEDIAN_ERROR_PER_MAD = 1.4826 * math.sqrt(math.pi / 2)

_LEAST_TARGET_V2 = 0.05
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


class Wavelength(NamedTuple):
    """A band's effective wavelength: the inverse of its mean wavenumber, weighted by B²."""

    band: str
    assumed_um: float
    assumed_err_um: float
    measured_um: float
    measured_err_um: float | None
    """From the scatter, which a few observations do not show."""
    n_observations: int

    @property
    def disagrees(self) -> bool:
        """Whether they differ by more than both errors, and the method's own, allow."""
        floor = _TOLERANCE_OF_FEW if self.measured_err_um is None else _TOLERANCE
        error = math.hypot(self.measured_err_um or 0, self.assumed_err_um)
        return abs(self.measured_um - self.assumed_um) > max(floor * self.assumed_um, 3 * error)

    def __str__(self) -> str:
        error = "" if self.measured_err_um is None else f" ± {self.measured_err_um:.4f}"
        shown = plural(
            self.n_observations, "calibrator observation shows", "calibrator observations show"
        )
        return (
            f"{self.band} band: {shown} an effective "
            f"wavelength of {self.measured_um:.4f}{error} µm, and {self.assumed_um:.4f} µm is "
            f"assumed ({self.measured_um / self.assumed_um - 1:+.2%})"
        )


def shown_wavelengths(rows: Iterable[Row], config: Config) -> dict[str, list[float]]:
    """By band, each sound calibrator row's ``wavelength_um``, as for an unresolved usual star."""
    shown = defaultdict(list)
    centres = {name: passband(name, config.passband).centre_per_cm for name in EDGES_UM}
    for row in rows:
        if (measured_um := positive(row, "wavelength_um")) is None:
            continue
        v2, status = number(row, "v2_model") or 0.0, row["status"]
        used = row["t2"] is not None and "excluded" not in split_status(status)
        if used and v2 >= _LEAST_V2 and not is_doubtful(status):
            ratio = disk_fringes(v2, row, config)[0] / centres[row["band"]]
            shown[row["band"]].append(round(measured_um * ratio, 5))
    return dict(shown)


def compare_wavelengths(
    nights: Iterable[Mapping[str, Sequence[float]]], settings: PassbandSettings
) -> list[Wavelength]:
    """For each band of which `shown_wavelengths` found any, their median."""
    bands: dict[str, list[float]] = defaultdict(list)
    for night in nights:
        for name, shown in night.items():
            bands[name] += shown
    compared = []
    for name, values in sorted(bands.items()):
        band, middle, count = passband(name, settings), median(values), len(values)
        spread = median(abs(each - middle) for each in values)
        error = (
            _MEDIAN_ERROR_PER_MAD * spread / math.sqrt(count)
            if count >= _FEWEST_FOR_ERROR
            else None
        )
        assumed_um = 1e4 / band.centre_per_cm
        compared.append(
            Wavelength(name, assumed_um, assumed_um * band.relative_err, middle, error, count)
        )
    return compared


def disk_fringes(v2: float, row: Row, config: Config) -> tuple[float, float]:
    """The mean wavenumber of the fringe power of a disk with this V², and its relative variance."""
    band = passband_of(row, config)
    v2s, *moments = _disk_moments(band.wavenumber_per_cm.tobytes(), band.weight.tobytes())
    centre_per_cm, variance = (float(np.interp(v2, v2s, each)) for each in moments)
    return centre_per_cm, variance


@lru_cache(maxsize=1024)
def _disk_moments(wavenumbers: bytes, weights: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A disk's V², rising, and `disk_fringes` for each.

    It is cached, since every row needs it and it takes 0.3 ms on a CPU.
    """
    band = Passband(np.frombuffer(wavenumbers), np.frombuffer(weights), "")
    null_mas = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * band.wavenumber_per_cm[-1])
    sizes_mas, baselines_m = np.linspace(0.99 * null_mas, 0, 200), np.ones(200)
    # With the weight B² σⁿ in place of B², the mean V² grows as the disk's mean of σⁿ does.
    tilted = (band._replace(weight=band.weight * band.wavenumber_per_cm**x) for x in (0, 0.5, 1))
    v2, first, second = (disk_v2_and_slope(sizes_mas, baselines_m, each)[0] for each in tilted)
    variance = (1 + band.relative_variance) * second * v2 / first**2 - 1
    return v2, band.centre_per_cm * first / v2, variance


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
    if row["t2"] is None or v2 is None or v2 < _LEAST_TARGET_V2:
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
