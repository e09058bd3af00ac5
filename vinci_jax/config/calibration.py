"""Settings of the visibility calibration."""

from dataclasses import dataclass

from vinci_jax.config.fields import Section, setting


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Section):
    """From μ² to V²."""

    bracket_hours: float = setting(
        3.0, "A target is bracketed when calibrators lie within this time on both sides.", 0, 24
    )
    one_sided_hours: float = setting(
        2.0, "Otherwise the nearest calibrator is used, and flagged, within this time.", 0, 24
    )
    series_gap_minutes: float = setting(
        20.0, "Consecutive observations of one calibrator this close together are one visit.", 0
    )
    stability_probability: float = setting(
        0.777,
        "The transfer function counts as stable when χ² is below this quantile (χ² < 3 for three "
        "series).",
        0,
        1,
    )
    min_calibrator_v2: float = setting(
        0.05, "A calibrator more resolved than this expected V² is not used.", 0, 1
    )
    max_t2_error: float = setting(
        0.25, "A calibrator whose T² has a larger relative error is not used.", 0, 0.5
    )
