"""Frozen settings, one section for each stage of the method."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from vinci_jax.config import reduction as stages
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.config.grouping import GroupingSettings
from vinci_jax.config.metrics import MetricRule
from vinci_jax.config.passband import PassbandSettings
from vinci_jax.config.reduction import OptimalSettings
from vinci_jax.config.stars import StarSettings


@dataclass(frozen=True, kw_only=True)
class Config:
    """All the settings of the reduction and the calibration. ``Config()`` holds the defaults.

    Each attribute is a section of the settings file, so that ``config.selection.piston`` is
    ``piston`` under ``[selection]``. A ``Config`` cannot be changed: make another with ``updated``,
    or read one with ``from_toml``.
    """

    grouping: GroupingSettings = field(default_factory=GroupingSettings)
    passband: PassbandSettings = field(default_factory=PassbandSettings)
    localisation: stages.LocalisationSettings = field(default_factory=stages.LocalisationSettings)
    photometry: stages.PhotometrySettings = field(default_factory=stages.PhotometrySettings)
    wavelet: stages.WaveletSettings = field(default_factory=stages.WaveletSettings)
    power: stages.PowerSettings = field(default_factory=stages.PowerSettings)
    selection: stages.SelectionSettings = field(default_factory=stages.SelectionSettings)
    metrics: tuple[MetricRule, ...] = ()
    optimal: OptimalSettings = field(default_factory=OptimalSettings)
    bootstrap: stages.BootstrapSettings = field(default_factory=stages.BootstrapSettings)
    quality: stages.QualitySettings = field(default_factory=stages.QualitySettings)
    calibration: CalibrationSettings = field(default_factory=CalibrationSettings)
    stars: tuple[StarSettings, ...] = ()

    def __post_init__(self) -> None:
        stages.check_lengths(self.localisation, self.photometry, self.power)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Config":
        """Read a TOML settings file. Settings that it leaves out keep their defaults.

        An unknown name or a value out of range raises ``InputError``.
        """
        from vinci_jax.config.loading import read_settings

        return read_settings(Path(path), cls())

    def updated(self, **sections: dict[str, object]) -> "Config":
        """Return a copy with some settings changed.

        Each keyword names a section, and gives a dictionary of its new values, as in
        ``config.updated(selection={"piston": False})``.
        """
        from vinci_jax.config.loading import with_changes

        return with_changes(self, sections)
