"""What came back from an observation's trials, with errors that allow for reused scans."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vinci_jax.base.rejection import Rejection
from vinci_jax.reduction.result import Reduction

_UNLIT = int(Rejection.BAD_SAMPLES | Rejection.LOW_PHOTOMETRY)


class Value(NamedTuple):
    """A μ²."""

    mean: float
    error: float


class _Batch(NamedTuple):
    mu2: float
    pulls: np.ndarray
    """Each scan's part in the departure of μ² from its expectation."""
    sources: np.ndarray
    common_err: float
    """What all the trials have in common."""
    own_err: float = 0.0
    """Of the corrections that the estimator measured on this trial."""


def recovered(trials: Sequence[Reduction]) -> Value | None:
    """The mean of the trials that gave a μ², if at least half did."""
    given = [each for each in trials if each.row["mu2"] is not None]
    if 2 * len(given) < len(trials):
        return None
    batches = []
    for each in given:
        scans = each.scan_columns
        kept = scans["rejection"] == 0
        values = (scans[name] for name in ("mu2_white", "residual", "background", "weight"))
        batch = _batch(scans, kept, *values, max_residual=np.inf)
        common_err = np.hypot(batch.common_err, each.row["fade_err"] or 0)
        own_err = np.hypot(each.row["noise_err"] or 0, each.row["lost_err"] or 0)
        batches.append(batch._replace(mu2=each.mu2, common_err=common_err, own_err=own_err))
    return _pooled(batches)


def null(trials: Sequence[Reduction], max_residual: float) -> Value | None:
    """Over all scans with light: a cut on the packet's shape would pick among the noise."""
    batches = []
    for each in trials:
        scans = each.scan_columns
        values = [scans[f"null_{name}"] for name in ("mu2", "residual", "background", "weight")]
        kept = (scans["rejection"] & _UNLIT == 0) & np.isfinite(sum(values)) & (values[3] > 0)
        if kept.sum() > 1:
            batch = _batch(scans, kept, *values, max_residual=max_residual)
            batches.append(batch._replace(own_err=each.row["noise_err"] or 0))
    return _pooled(batches) if batches else None


def _batch(
    scans: dict[str, np.ndarray], kept: np.ndarray, *columns: np.ndarray, max_residual: float
) -> _Batch:
    mu2, residual, background, weight = (each[kept].astype(float) for each in columns)
    weight /= weight.sum()
    level = abs(weight @ background)
    slope = weight @ residual
    bounded = float(np.clip(slope, -max_residual * level, max_residual * level)) if level else 0.0
    values = mu2 - (residual if bounded == slope else bounded)
    mean = float(weight @ values)
    photon_err = level * scans["photon_err"][0]
    return _Batch(mean, weight * (values - mean), scans["sources"][kept], photon_err)


def _pooled(batches: Sequence[_Batch]) -> Value:
    """Scans made from one real scan share its noise or its flux, so their pulls add coherently."""
    pulls = np.concatenate([each.pulls for each in batches]) / len(batches)
    sources = np.concatenate([each.sources for each in batches]).T
    alone = pulls @ pulls
    shared = sum(np.square(np.bincount(each, pulls)).sum() - alone for each in sources)
    common = np.mean([each.common_err for each in batches]) ** 2
    own = sum(each.own_err**2 for each in batches) / len(batches) ** 2
    error = np.sqrt(alone + max(shared, 0) + common + own)
    return Value(float(np.mean([each.mu2 for each in batches])), float(error))
