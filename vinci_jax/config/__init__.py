"""Frozen settings, one section for each stage of the method."""

from dataclasses import dataclass, field

from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.config.passband import PassbandSettings


@dataclass(frozen=True, kw_only=True)
class Config:
    """Every setting."""

    passband: PassbandSettings = field(default_factory=PassbandSettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
