"""Settings of the visibility calibration."""

from dataclasses import dataclass

from vinci_jax.config.fields import Section


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Section):
    """From μ² to V²."""
