"""An observation: four batches of scans, and what is known of where and when they were taken."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from vinci_jax.base.batch_memory import empty_batch
from vinci_jax.base.errors import InputError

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
    projected_baseline_m: float | None = None
    """As the header gives it. Used only where the geometry cannot be computed."""
    sample_period_s: float | None = None
    mode: str = ""
    """The instrument's mode or combiner. Different modes never calibrate each other."""
    flags: tuple[str, ...] = ()
    """Doubts met while reading, as codes of ``vinci_jax.schema.status.MEANINGS``."""
    simulated: bool = False
    """The light comes from a simulator, and every product made from it says so."""

    @property
    def ground_baseline_m(self) -> float | None:
        """Distance between the telescopes."""
        return None if self.baseline_enu_m is None else math.hypot(*self.baseline_enu_m)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Observation:
    """The four batches of one measurement, in counts, with signals in the order I1, I2, PA, PB.

    Samples are in time order. A NaN marks an unusable sample, and its scan is left out.
    """

    on: Batch
    off: Batch
    beam_a: Batch
    beam_b: Batch
    opd_step_um: float
    band: str = "K"
    scan_mjd: Float[np.ndarray, " scan"] | None = None
    """Middle of each on-source scan, float64."""
    backward: Bool[np.ndarray, " scan"] | None = None
    """The on-source scans that run the other way, as on a triangular ramp."""
    ramps_um: Float[np.ndarray, "2 sample"] | None = None
    """OPD along a forward and a backward scan, where the speed is uneven."""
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
        backward: ArrayLike | None = None,
        **metadata: Any,
    ) -> "Observation":
        """Check and copy four ``(scan, 4, sample)`` arrays. Other keywords fill ``Metadata``."""
        given = {"on": on, "off": off, "beam_a": beam_a, "beam_b": beam_b}
        batches = {name: _as_batch(name, value) for name, value in given.items()}
        if band.upper() not in BANDS:
            raise InputError(f"band is {band!r}; give one of {', '.join(BANDS)}")
        if not (math.isfinite(opd_step_um) and opd_step_um > 0):
            raise InputError(f"opd_step_um is {opd_step_um}; give the OPD between samples, in µm")
        if len({batch.shape[2] for batch in batches.values()}) > 1:
            raise InputError("the four batches differ in scan length; cut them to one length")
        n_scans = len(batches["on"])
        return cls(
            **batches,
            opd_step_um=float(opd_step_um),
            band=band.upper(),
            scan_mjd=_per_scan("scan_mjd", scan_mjd, np.float64, n_scans),
            backward=_per_scan("backward", backward, np.bool_, n_scans),
            meta=Metadata(**metadata),
        )

    def __repr__(self) -> str:
        name = " ".join(filter(None, (self.meta.target, self.meta.file)))
        return (
            f"<Observation {name}: {len(self.on)} scans of {self.on.shape[2]} samples, {self.band}>"
        )

    def opd_ramps_um(self) -> Float[np.ndarray, "2 sample"]:
        """OPD at each sample of a forward and of a backward scan."""
        if self.ramps_um is not None:
            return self.ramps_um
        n_samples = self.on.shape[2]
        forward = (np.arange(n_samples) - (n_samples - 1) / 2) * self.opd_step_um
        return np.stack([forward, -forward])

    def scan_is_backward(self) -> Bool[np.ndarray, " scan"]:
        """Which ramp each on-source scan follows."""
        return np.zeros(len(self.on), bool) if self.backward is None else self.backward


def _per_scan(name: str, value: ArrayLike | None, dtype: type, n_scans: int) -> np.ndarray | None:
    if value is None:
        return None
    values: np.ndarray = np.asarray(value, dtype=dtype)
    if values.shape != (n_scans,):
        raise InputError(f"{name} has shape {values.shape}; give one value an on-source scan")
    return values


def _as_batch(name: str, value: ArrayLike) -> Batch:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.float32), np.nan)
    batch = np.asarray(value)
    if batch.ndim != 3 or batch.shape[1] != len(SIGNALS) or batch.size == 0:
        raise InputError(
            f"{name} has shape {batch.shape}; give (scan, 4, sample) with at least one scan "
            f"and the signals in the order {', '.join(SIGNALS)}"
        )
    copy = empty_batch(batch.shape)
    copy[...] = batch
    return copy
