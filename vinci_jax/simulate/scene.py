"""What a simulated observation looks at, through what air, with what instrument."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from vinci_jax.errors import InputError
from vinci_jax.instrument.stations import station_baseline_enu_m
from vinci_jax.observation import BANDS

_RULES: tuple[tuple[str, str, Callable[[float], bool]], ...] = (
    ("ra_deg mjd dark_slope", "a finite number", lambda x: True),
    ("dec_deg", "a number from -90 to 90", lambda x: abs(x) <= 90),
    ("t2 lost_fraction", "a number from 0 to 1", lambda x: 0 <= x <= 1),
    ("speed_ripple", "a number between -1 and 1", lambda x: abs(x) < 1),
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


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The inputs of the simulator. The defaults are θ Cen on the night of the paper's example."""

    target: str = "HD123139"
    category: str = "CALIB"
    ra_deg: float = 211.67062
    dec_deg: float = -36.369953
    diameter_mas: float = 5.305
    """Of a uniform disk."""
    stations: tuple[str, str] = ("E0", "G1")
    mjd: float = 52470.064255150464
    """First sample of the on-source batch, UTC."""
    band: str = "K"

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
    readout_noise: float = 1.5
    """In ADU rms."""
    photon_noise: bool = True

    injection_contrast: float = 0.5
    """Relative rms of the light that enters each fibre."""
    injection_hz: float = 3.0
    """Knee of its spectrum."""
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
        _baseline_enu_m(self.stations)

    @property
    def baseline_enu_m(self) -> tuple[float, float, float]:
        """Second station minus first."""
        return _baseline_enu_m(self.stations)

    @property
    def scan_period_s(self) -> float:
        """From the start of one scan to the start of the next."""
        return self.n_samples * self.sample_period_s + self.dead_time_s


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
