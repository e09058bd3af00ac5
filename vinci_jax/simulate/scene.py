"""What a simulated observation looks at, through what air, with what instrument."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

import numpy as np
from jaxtyping import Float

from vinci_jax.base.dates import SECONDS_PER_DAY
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.observation import BANDS
from vinci_jax.instrument.stations import station_baseline_enu_m

LinePhases = Literal["common", "fixed", "changing"]

_RULES: tuple[tuple[str, str, Callable[[float], bool]], ...] = (
    ("ra_deg mjd dark_slope bend_per_adu", "a finite number", lambda x: True),
    ("dec_deg", "a number from -90 to 90", lambda x: abs(x) <= 90),
    (
        "t2 lost_fraction speckle_steady band_rounding",
        "a number from 0 to 1",
        lambda x: 0 <= x <= 1,
    ),
    ("water_bands", "a number from 0 to 1", lambda x: 0 <= x <= 1),
    ("temperature_k", "kelvins from 300, or 0", lambda x: x == 0 or x >= 300),
    ("humidity_percent", "a number from 0 to 100", lambda x: 0 <= x <= 100),
    ("delay_m", "a number from -1000 to 1000", lambda x: abs(x) <= 1000),
    ("speckle_ms", "a number from 0 to 1000", lambda x: 0 <= x <= 1000),
    ("speed_ripple noise_correlation", "a number between -1 and 1", lambda x: abs(x) < 1),
    ("injection_hz opd_step_um sample_period_s", "a positive number", lambda x: x > 0),
    (
        "diameter_mas flux readout_noise injection_contrast piston position_scatter_um dead_time_s",
        "zero or a positive number",
        lambda x: x >= 0,
    ),
    ("n_scans n_calibration_scans", "an integer from 1", lambda x: _is_count(x, 1)),
    ("n_samples", "an integer from 2", lambda x: _is_count(x, 2)),
)


def _is_count(value: float, least: int) -> bool:
    return hasattr(value, "__index__") and value >= least


def _is_pair(value: object, most: tuple[float, float] = (math.inf, math.inf)) -> bool:
    """Two finite numbers, each from zero to its limit."""
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and all(isinstance(each, Real) and math.isfinite(each) for each in value)
        and all(0 <= each <= limit for each, limit in zip(value, most, strict=True))
    )


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The inputs of the simulator. The defaults are θ Cen on the night of the paper's example."""

    target: str = "HD123139"
    category: str = "CALIB"
    ra_deg: float = 211.67062
    dec_deg: float = -36.369953
    diameter_mas: float = 5.305
    """Of a uniform disk."""
    temperature_k: float = 0.0
    """The star's photons are those of a black body this hot. At 0 they are flat in wavenumber."""
    water_bands: float = 0.0
    """Share of the star's light that its own water vapour takes at the band's edges."""
    stations: tuple[str, str] = ("E0", "G1")
    mjd: float = 52470.064255150464
    """First sample of the on-source batch, UTC."""
    band: str = "K"
    band_rounding: float = 0.0
    """Share of the band's full span in raised-cosine edges: 0 is flat, 1 has no flat top."""
    echo: tuple[float, float] = (0.0, 0.0)
    """Relative amplitude and OPD in µm of a ripple in the passband, as an etalon gives.

    Rounded or rippled, the band keeps the flat one's centre and equivalent width, (∫B)² / ∫B².
    So the true μ² holds for a reduction that is given no curve.
    """
    delay_m: float = 0.0
    """Signed path of air that disperses the fringes. It is not taken from the geometry."""
    humidity_percent: float = 0.0
    """Relative humidity of that air. Paranal's is about 10."""

    t2: float = 0.5
    """μ² of an unresolved star."""
    flux: float = 1.0
    """Multiplies mean counts of 29 ADU in PA and 10 ADU in PB."""
    kappa: tuple[float, float, float, float] = (0.7569, 4.1231, 1.3089, 2.4855)
    """κ1A, κ1B, κ2A, κ2B."""
    dark_adu: tuple[float, float, float, float] = (11.0, -4.0, 7.0, 2.5)
    """Of I1, I2, PA, PB, in the middle of a scan."""
    dark_slope: float = 0.0
    """Rise of every dark level from a scan's first sample to its last, in ADU."""
    dark_drift_adu: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Rise of every dark level from the off-source file to the beam A, B and on-source files."""
    background_adu: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The same for light that comes through the fibres, in PA. PB has its usual share."""
    bend_per_adu: float = 0.0
    """b in counts = light − b · light²."""
    readout_noise: float = 1.5
    """In ADU rms."""
    photon_noise: bool = True
    noise_correlation: float = 0.0
    """Of the readout noise in successive samples: AR(1), with the same total variance."""
    coloured_photon_noise: bool = False
    """The photon noise has that correlation too."""
    noise_lines: tuple[tuple[float, float], ...] = ()
    """Amplitude in ADU and frequency in Hz of sinusoids that run on from scan to scan."""
    line_phases: LinePhases = "common"
    """The four signals share a phase; or each has its own, fixed or changing from file to file."""

    injection_contrast: float = 0.5
    """Relative rms of the light that enters each fibre."""
    injection_hz: float = 3.0
    """Knee of its spectrum."""
    speckle_ms: float = 0.0
    """1/e correlation time of a speckle field, which then replaces the log-normal injection."""
    speckle_steady: float = 0.0
    """Share of the flux in the field's constant part: 0 is Rayleigh, more is Rician."""
    speckle_rough: bool = False
    """The field's autocorrelation is exponential, not Gaussian."""
    vibrations: tuple[tuple[float, float], ...] = ()
    """The rms in µm and frequency in Hz of sinusoids in the OPD."""
    piston: float = 1.0
    """At 1 the fringe frequency scatters by 3.3% rms between scans, at 66 m and 650 µm/s."""
    position_scatter_um: float = 7.0
    lost_fraction: float = 0.0
    """Share of the on-source scans that have light but no fringes."""

    n_scans: int = 500
    n_calibration_scans: int = 100
    """In each of the off-source, beam A and beam B batches."""
    n_samples: int = 512
    opd_step_um: float = 0.43771
    sample_period_s: float = 1 / 1485
    dead_time_s: float = 0.15
    triangular: bool = False
    """Every second scan runs backward."""
    speed_ripple: float = 0.0
    """Largest relative departure of the piezo's speed from its mean."""

    def __post_init__(self) -> None:
        for names, wanted, holds in _RULES:
            for name in names.split():
                value = getattr(self, name)
                if not (math.isfinite(value) and holds(value)):
                    raise InputError(f"{name} is {value}; give {wanted}")
        if self.band not in BANDS:
            raise InputError(f"band is {self.band!r}; give one of {', '.join(BANDS)}")
        if len(self.kappa) != 4 or not all(0 <= value < math.inf for value in self.kappa):
            raise InputError(f"kappa is {self.kappa}; give κ1A, κ1B, κ2A, κ2B, none negative")
        if len(self.dark_adu) != 4 or not all(map(math.isfinite, self.dark_adu)):
            raise InputError(f"dark_adu is {self.dark_adu}; give the levels of I1, I2, PA, PB")
        for name in ("dark_drift_adu", "background_adu"):
            rises = getattr(self, name)
            if np.shape(rises) != (3,) or not all(map(math.isfinite, rises)):
                raise InputError(f"{name} is {rises}; give its rise in three files: A, B and on")
        self._check_effects()
        _baseline_enu_m(self.stations)

    def _check_effects(self) -> None:
        for name, size in (("vibrations", "rms in µm"), ("noise_lines", "amplitude in ADU")):
            pairs = getattr(self, name)
            if not (isinstance(pairs, tuple | list) and all(map(_is_pair, pairs))):
                raise InputError(
                    f"{name} is {pairs}; give pairs of {size} and frequency in Hz, "
                    "none negative, such as ((0.1, 50),)"
                )
        if not _is_pair(self.echo, (1, 500)):
            raise InputError(
                f"echo is {self.echo}; give an amplitude from 0 to 1 and an OPD from 0 to 500 µm"
            )
        if self.line_phases not in get_args(LinePhases):
            choices = ", ".join(get_args(LinePhases))
            raise InputError(f"line_phases is {self.line_phases!r}; give one of {choices}")

    @property
    def baseline_enu_m(self) -> tuple[float, float, float]:
        """Second station minus first."""
        return _baseline_enu_m(self.stations)

    @property
    def scan_period_s(self) -> float:
        """From the start of one scan to the start of the next."""
        return self.n_samples * self.sample_period_s + self.dead_time_s

    @property
    def scan_mjd(self) -> Float[np.ndarray, " scan"]:
        """The middle of each on-source scan."""
        middle_s = (self.n_samples - 1) / 2 * self.sample_period_s
        elapsed_s = np.arange(self.n_scans) * self.scan_period_s + middle_s
        return self.mjd + elapsed_s / SECONDS_PER_DAY


def batch_spacing_s(n_calibration_scans: int, scan_period_s: float) -> int:
    """From the start of one of an observation's files to the next: whole minutes."""
    return 60 * math.ceil(n_calibration_scans * scan_period_s / 60)


def _baseline_enu_m(stations: tuple[str, str]) -> tuple[float, float, float]:
    baseline = station_baseline_enu_m(*stations) if len(stations) == 2 else None
    if baseline is None or not any(baseline):
        raise InputError(f"stations is {stations}; give two VLTI stations, such as ('E0', 'G1')")
    return baseline


THETA_CEN = Scene()
ALPHA_CEN_A = Scene(
    target="HD128620",
    category="SCIENCE",
    ra_deg=219.90204,
    dec_deg=-60.834,
    diameter_mas=8.314,
    mjd=52470.106350243055,
    flux=3.6,
)
