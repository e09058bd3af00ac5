"""The joint calibration of a table's rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from vinci_jax.base.rows import Row
from vinci_jax.calibration.calibrators import Calibrators
from vinci_jax.config import Config


class Joint(NamedTuple):
    """A joint solution."""

    rows: list[Row]
    """In the order given, with T² and V²."""
    stars: list[dict[str, Any]]
    """For each calibrator and band: target, band, diameter_mas, err_mas, listed_mas,
    listed_err_mas, n_observations and status."""
    summary: dict[str, Any]
    """The fitted amplitudes, time scale and set-up ratios, fit for JSON."""


def calibrate_jointly(rows: Sequence[Row], calibrators: Calibrators, config: Config) -> Joint:
    """Solve for T² on every night and for every calibrator's diameter at once."""
    raise NotImplementedError


def calibrator_as_target(
    rows: Sequence[Row], calibrators: Calibrators, config: Config, name: str
) -> list[Row]:
    """A calibrator's rows, with V² from a solution in which it is a science star."""
    raise NotImplementedError
