"""An observation: four batches of scans, and what is known of where and when they were taken."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from vinci_jax.errors import InputError

SIGNALS = ("I1", "I2", "PA", "PB")
BANDS = ("K", "H")

Batch = Float[np.ndarray, "scan signal sample"]


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """Everything about an observation but its light. The reduction needs none of it."""

    file: str = ""
    """The on-source file's ARCFILE, else its name."""
    target: str = ""
    category: str = ""
    """CALIB, SCIENCE, or empty when unknown."""
    mjd: float | None = None
    """Start of the on-source batch, UTC."""
    ra_deg: float | None = None
    dec_deg: float | None = None
    """J2000, like ``ra_deg``."""
    stations: tuple[str, str] | None = None
    baseline_enu_m: tuple[float, float, float] | None = None
    """Telescope 2 minus telescope 1: east, north, up."""
    sample_period_s: float | None = None
    flags: tuple[str, ...] = ()
    """Doubts met while reading, as codes of ``vinci_jax.status.MEANINGS``."""

    @property
    def ground_baseline_m(self) -> float | None:
        """Distance between the telescopes."""
        return None if self.baseline_enu_m is None else math.hypot(*self.baseline_enu_m)


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """The four batches of one measurement, in counts, with signals in the order I1, I2, PA, PB.

    Scans are evenly sampled in OPD and all run the same way. A NaN marks an unusable sample.
    """

    on: Batch
    off: Batch
    beam_a: Batch
    beam_b: Batch
    opd_step_um: float
    band: str = "K"
    scan_mjd: Float[np.ndarray, " scan"] | None = None
    """Middle of each on-source scan, float64."""
    meta: Metadata = field(default_factory=Metadata)

    @classmethod
    def from_arrays(
        cls,
        *,
        on: ArrayLike,
        off: ArrayLike,
        beam_a: ArrayLike,
        beam_b: ArrayLike,
        opd_step_um: float,
        band: str = "K",
        scan_mjd: ArrayLike | None = None,
        **metadata: Any,
    ) -> "Observation":
        """Check and wrap four ``(scan, 4, sample)`` arrays. Other keywords fill ``Metadata``."""
        given = {"on": on, "off": off, "beam_a": beam_a, "beam_b": beam_b}
        batches = {name: _as_batch(name, value) for name, value in given.items()}
        if band.upper() not in BANDS:
            raise InputError(f"band is {band!r}; give one of {', '.join(BANDS)}")
        if not (math.isfinite(opd_step_um) and opd_step_um > 0):
            raise InputError(f"opd_step_um is {opd_step_um}; give the OPD between samples, in µm")
        times = None if scan_mjd is None else np.asarray(scan_mjd, dtype=np.float64)
        if times is not None and times.shape != batches["on"].shape[:1]:
            raise InputError(f"scan_mjd has shape {times.shape}; give one time an on-source scan")
        return cls(
            **batches,
            opd_step_um=float(opd_step_um),
            band=band.upper(),
            scan_mjd=times,
            meta=Metadata(**metadata),
        )


def _as_batch(name: str, value: ArrayLike) -> Batch:
    if isinstance(value, np.ma.MaskedArray):
        value = value.astype(np.float32).filled(np.nan)
    batch = np.asarray(value, dtype=np.float32)
    if batch.ndim != 3 or batch.shape[1] != len(SIGNALS) or batch.size == 0:
        raise InputError(
            f"{name} has shape {batch.shape}; give (scan, 4, sample) with at least one scan "
            f"and the signals in the order {', '.join(SIGNALS)}"
        )
    return batch
