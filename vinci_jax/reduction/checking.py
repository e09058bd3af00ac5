"""The check that every run makes: some of its observations are also reduced by the reference.

Each process checks its first observation before it gives any result. It goes on with other set-ups
for as long as that takes a small share of its time. A check never changes a result.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from enum import IntEnum
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from vinci_jax._version import __version__
from vinci_jax.base.errors import DeviceError
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.reduction.conclusion import shared_error
from vinci_jax.reduction.records import Thresholds
from vinci_jax.reduction.reduce import EstimatedBatch, estimate_on, measure_on, twin_for
from vinci_jax.reduction.rules import apply_rules
from vinci_jax.reduction.twin import Twin
from vinci_jax.schema.status import BY_REFERENCE, split_status

TESTED_JAX = "0.12.1"
_WAY_OUT = (
    f"To go on, unset XLA_FLAGS, set JAX_PLATFORMS=cpu, or install jax=={TESTED_JAX}; or "
    "reduce with --backend numpy, which is slow but needs no JAX"
)

_MU2_SIGMA, _ERROR_SHARE, _MU2_SHARE = 0.05, 0.1, 1e-3
"""The twins may differ by 0.05σ in μ² and by a tenth in its error, plus a thousandth of μ²."""
_FLIPPED_SCANS, _FLIPPED_SHARE = 3, 0.05
"""Rounding may put so many scans, plus this share, across a cut or on another peak."""
_RETRIALS, _BLANKED_EVERY = 2, 7
_TIME_SHARE = 0.03
_CHECKS_OF_A_SETUP = 3
_DETECTED_SIGMA = 5
"""A fainter μ² would hide an error of a few percent."""


class Comparison(NamedTuple):
    """How the kernels' result for one observation compares with the reference's."""

    sigmas: float
    """The difference in μ² over its error, on the scans that both twins keep."""
    fault: str
    """What differs by more than rounding can explain; empty if nothing does."""

    @property
    def agrees(self) -> bool:
        """Whether the kernels pass."""
        return not self.fault


class Tally(NamedTuple):
    """What has been checked."""

    observations: int = 0
    worst_sigma: float = 0.0

    def plus(self, other: "Tally") -> "Tally":
        """Add the checks of another tally."""
        worst_sigma = max(self.worst_sigma, other.worst_sigma)
        return Tally(self.observations + other.observations, worst_sigma)


class _Kind(IntEnum):
    """What the kernels made of an observation. One of each of the first two is always checked."""

    EMPTIED = 0
    """It has complete scans, and none was kept. That may be the kernels' fault."""
    FRINGES = 1
    FAINT = 2


class DeviceCheck:
    """The checks of one process in one run. Its threads share it."""

    def __init__(self, twin: Twin) -> None:
        self.name, self.tally = uuid.uuid4().hex, Tally()
        self._twin, self._lock = twin, threading.Lock()
        self._started, self._spent_s = time.monotonic(), 0.0
        self._setups: Counter[Hashable] = Counter()
        self._kinds: Counter[_Kind] = Counter()
        self._error: DeviceError | None = None

    def __call__(
        self, observations: Sequence[Observation], results: Sequence[EstimatedBatch], config: Config
    ) -> None:
        """Check those of these observations that are due. Raise ``DeviceError`` if any failed."""
        pairs = [pair for pair in zip(observations, results, strict=True) if not _stood_in(pair[1])]
        with self._lock:
            for observation, result in sorted(pairs, key=lambda pair: self._rank(*pair)):
                if not self._error and self._is_due(observation, result):
                    self._check(observation, result, config)
            if self._error:
                raise self._error

    def _is_due(self, observation: Observation, result: EstimatedBatch) -> bool:
        count, kind = self.tally.observations, _kind(result)
        if not count or (kind is not _Kind.FAINT and not self._kinds[kind]):
            return True
        spent_after_s = self._spent_s * (count + 1) / count
        has_time = spent_after_s < _TIME_SHARE * (time.monotonic() - self._started)
        return has_time and self._setups[_setup(observation)] < _CHECKS_OF_A_SETUP

    def _rank(self, observation: Observation, result: EstimatedBatch) -> tuple[int, int, int]:
        """Prefer the least checked set-up, then the most telling kind, then the least work."""
        return self._setups[_setup(observation)], _kind(result), observation.on.size

    def _check(self, observation: Observation, result: EstimatedBatch, config: Config) -> None:
        start = time.monotonic()
        comparison = compare_with_reference(self._twin, observation, result, config)
        self._spent_s += time.monotonic() - start
        self._setups[_setup(observation)] += 1
        self._kinds[_kind(result)] += 1
        self.tally = self.tally.plus(Tally(1, float(f"{comparison.sigmas:.2g}")))
        if not comparison.agrees:
            self._error = DeviceError(
                f"{observation.meta.file or 'an observation'}: JAX computes wrong results on "
                f"{self._twin.name}: {comparison.fault}. The run has stopped, and keeps none of "
                f"the nights that it made. Please report this with {_versions()}. {_WAY_OUT}"
            )


def compare_with_reference(
    twin: Twin, observation: Observation, result: EstimatedBatch, config: Config
) -> Comparison:
    """Compare the ``result`` that the kernels gave for an observation with the reference's.

    Rounding can tip a decision about the whole batch, such as whether a line in the noise is real.
    Such a coincidence ends when some scans are taken out, and a fault of the kernels does not. So a
    difference only counts if it is found again in each of two such retrials.
    """
    first = _compare(twin, observation, result, config)
    for retrial in range(0 if first.agrees else _RETRIALS):
        thinned = _with_scans_blanked(observation, retrial, result.ruled.valid)
        (again,) = estimate_on(twin, [thinned], config, result.batch.description["estimator"])
        if not _stood_in(again) and _compare(twin, thinned, again, config).agrees:
            return first._replace(fault="")
    return first


def _versions() -> str:
    """Name the versions that decide what the kernels compute."""
    return f"vinci-jax {__version__}, jax {version('jax')} and jaxlib {version('jaxlib')}"


def _compare(
    twin: Twin, observation: Observation, result: EstimatedBatch, config: Config
) -> Comparison:
    """Compare the twins' selections, and then their μ² and errors on the scans that both keep."""
    reference, estimator = twin_for("numpy"), result.batch.description["estimator"]
    (plain,) = measure_on(reference, [observation], config, estimator)
    plain_scans = apply_rules(plain.scans, result.batch.metrics, config)
    limits = Thresholds.for_estimator(config, estimator)
    (estimate,) = reference.estimate([plain_scans], limits, config.bootstrap)
    expected = EstimatedBatch(plain, plain_scans, estimate)
    kept, plain_kept = result.estimate.rejection == 0, estimate.rejection == 0
    shift_um = np.abs(result.ruled.position_um - plain_scans.position_um)
    common = kept & plain_kept & (shift_um < observation.opd_step_um / 2)
    n_flipped = np.count_nonzero((kept | plain_kept) & ~common)

    def mu2_and_error(on: Twin, batch: EstimatedBatch) -> tuple[float, float]:
        estimate = batch.estimate
        if n_flipped:
            scans = batch.ruled._replace(cut=~common)
            (estimate,) = on.estimate([scans], limits.without_cuts(), config.bootstrap)
        mu2, draws = float(estimate.mu2), estimate.draws[np.isfinite(estimate.draws)]
        scatter = np.sqrt(np.sum((draws - mu2) ** 2) / max(len(draws), 1))
        return mu2, float(np.hypot(scatter, shared_error(batch.batch.description, mu2)))

    sigmas, fault = 0.0, ""
    # Without fringes, nothing decides where a packet is.
    has_packets = _has_fringes(result) or _has_fringes(expected)
    if has_packets and n_flipped > _FLIPPED_SCANS + _FLIPPED_SHARE * np.count_nonzero(plain_kept):
        fault = f"it selects or locates {n_flipped} scans otherwise than the NumPy reference"
    if np.count_nonzero(common) > 1:
        mu2, error = mu2_and_error(twin, result)
        true, true_error = mu2_and_error(reference, expected)
        rounding = _MU2_SHARE * abs(true)
        sigmas = abs(mu2 - true) / true_error if true_error > 0 else 0.0
        if not (
            abs(mu2 - true) <= _MU2_SIGMA * true_error + rounding
            and abs(error - true_error) <= _ERROR_SHARE * true_error + rounding
        ):
            fault = (
                f"μ² is {mu2:.5g} ± {error:.2g}, and the NumPy reference gives "
                f"{true:.5g} ± {true_error:.2g}"
            )
    return Comparison(sigmas, fault)


def _with_scans_blanked(observation: Observation, retrial: int, valid: np.ndarray) -> Observation:
    """Mark every seventh scan as missing. The sizes stay, so the same programs are used."""
    batches = {}
    for name in ("on", "off", "beam_a", "beam_b"):
        batches[name] = getattr(observation, name).astype(np.float32)
        batches[name][_BLANKED_EVERY - 1 - retrial :: _BLANKED_EVERY] = np.nan
    # A glitch may be so large that float32 loses the other scans in the sums that they share.
    if np.count_nonzero(~valid) <= _FLIPPED_SCANS + _FLIPPED_SHARE * len(valid):
        batches["on"][~valid] = np.nan
    return replace(observation, **batches)


def _stood_in(result: EstimatedBatch) -> bool:
    return BY_REFERENCE in split_status(result.batch.description["status"])


def _kind(result: EstimatedBatch) -> _Kind:
    if result.ruled.valid.any() and result.estimate.rejection.all():
        return _Kind.EMPTIED
    return _Kind.FRINGES if _has_fringes(result) else _Kind.FAINT


def _has_fringes(result: EstimatedBatch) -> bool:
    draws = result.estimate.draws[np.isfinite(result.estimate.draws)]
    return bool(len(draws) and result.estimate.mu2 > _DETECTED_SIGMA * draws.std())


def _setup(observation: Observation) -> Hashable:
    """Return the sizes that decide which programs run, and how much of their input is padding."""
    n_scans, _, n_samples = observation.on.shape
    return n_scans.bit_length(), n_samples, observation.band, round(observation.opd_step_um, 2)
