"""Settings of the visibility calibration."""

from dataclasses import dataclass

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.config.exclusions import checked_entries
from vinci_jax.config.fields import Section, setting

NAME_LISTS = ("calibrators", "science", "exclude")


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
    disk_floor: float = setting(
        0.001,
        "Joint solution: how far a real calibrator may depart from a uniform disk, as a relative "
        "error of its diameter that no number of observations lowers.",
        0,
        0.1,
    )
    trends: bool = setting(
        True,
        "Joint solution: remove the trends of T² with flux, piston, pointing and other quantities "
        "that the calibrators show. Bracketing: warn of them.",
    )
    poor_scatter: float = setting(
        0.05,
        "A night is poor, and its points are flagged, when T² scatters by more than this fraction "
        "beyond its errors. 10 flags no night.",
        0.001,
        10,
    )
    fair_scatter: float = setting(0.035, "Above this scatter a night is at best fair.", 0.001, 10)
    fair_share: float = setting(
        0.2,
        "A night is at best fair when a larger share of its observations is doubtful, failed, "
        "uncalibrated or calibrated from one side.",
        0,
        1,
    )
    match_radius_arcsec: float = setting(
        5.0, "A star not found by name takes a lone entry this near. 0 matches by name only.", 0, 60
    )
    calibrators: tuple[str, ...] = setting(
        (), "Stars that are calibrators whatever their headers or lists say."
    )
    science: tuple[str, ...] = setting(
        (), "Stars that are targets whatever their headers or lists say."
    )
    exclude: tuple[str, ...] = setting(
        (),
        "Observations that keep their μ², get no V² and calibrate nothing: a file, a night, a span "
        "of nights or of UTC times, a star, or a star in such a span. "
        "See [Excluding](../method/nights.md#excluding).",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "exclude", checked_entries(self.exclude))
        for name in NAME_LISTS:
            value = getattr(self, name)
            if not isinstance(value, list | tuple) or not all(isinstance(v, str) for v in value):
                raise InputError(f'{name} is {value!r}; write a list of names, as ["one", "two"]')
            object.__setattr__(self, name, tuple(value))
        for star in self.science:
            if identity(star) in map(identity, self.calibrators):
                raise InputError(f"{star} is in both calibrators and science; remove one")
