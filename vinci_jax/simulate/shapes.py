"""What an observer chose: the length and sampling of the scans, and how many to take."""

from typing import NamedTuple

import numpy as np

from vinci_jax.instrument.passband import EDGES_UM
from vinci_jax.simulate.scene import THETA_CEN


class ScanShape(NamedTuple):
    """These fields of a ``Scene``."""

    n_scans: int = THETA_CEN.n_scans
    n_calibration_scans: int = THETA_CEN.n_calibration_scans
    n_samples: int = THETA_CEN.n_samples
    opd_step_um: float = THETA_CEN.opd_step_um


class Ranges(NamedTuple):
    """The least and the most of each choice."""

    n_scans: tuple[int, int] = (100, 1000)
    n_calibration_scans: tuple[int, int] = (30, 200)
    n_samples: tuple[int, int] = (300, 1024)
    samples_a_fringe: tuple[float, float] = (4, 6)


def opd_step_um(band: str, samples_a_fringe: float) -> float:
    """The fringe is that of the band's central wavenumber."""
    short_um, long_um = EDGES_UM[band]
    return 2 / (1 / short_um + 1 / long_um) / samples_a_fringe


def draw_shapes(ranges: Ranges, band: str, count: int, rng: np.random.Generator) -> list[ScanShape]:
    """A night has one sampling, because only observations of one setup calibrate each other."""
    step_um = opd_step_um(band, rng.uniform(*ranges.samples_a_fringe))
    counts = (ranges.n_scans, ranges.n_calibration_scans, ranges.n_samples)
    columns = (rng.integers(*each, count, endpoint=True).tolist() for each in counts)
    return [
        ScanShape(n_scans, min(n_calibration, n_scans), n_samples, step_um)
        for n_scans, n_calibration, n_samples in zip(*columns, strict=True)
    ]
