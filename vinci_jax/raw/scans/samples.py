"""Finding the scans that hold saturated, missing or absurd samples."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.raw.fits.tables import TableColumn
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.scans.counts import Counts

_PLATEAU_SIGMA = 2
_SPIKE_SPANS = 30
"""A scan whose counts span so many times the usual range holds a spike."""
_MAX_COUNTS = 1e12
"""No detector gives more, so such a sample comes from damaged bytes."""

Scans = Float[np.ndarray, "scan sample"]
PerScan = Float[np.ndarray, " scan"]


def spoilt_scans(
    counts: Counts, fields: list[TableColumn], pedestals: Sequence[Fraction | int], layout: Layout
) -> Bool[np.ndarray, " scan"]:
    """The scans in which any signal cannot be trusted. ``pedestals`` were taken off already."""
    highest, lowest = counts.highest.T.copy(), counts.lowest.T.copy()
    valid = (highest < _MAX_COUNTS) & (lowest > -_MAX_COUNTS)
    spans = highest - lowest
    ordered = np.sort(np.where(valid, spans, np.inf))
    spoilt = ~valid
    for index, n_valid in enumerate(valid.sum(axis=1).tolist()):
        usual = ordered[index, int(0.9 * (n_valid - 1))] if n_valid else 0
        if usual:
            spoilt[index] |= spans[index] > _SPIKE_SPANS * usual
            scans, tops = counts.scans[:, index], highest[index]
            if counts.fullest is not None:
                scans = counts.fullest[:, index]
                tops = scans.max(axis=1)
            if layout.saturation:
                spoilt[index] |= tops >= layout.saturation - float(pedestals[index])
            else:
                _mark_saturated(spoilt[index], scans, tops, fields[index])
    return np.logical_or.reduce(spoilt)


def _mark_saturated(
    spoilt: Bool[np.ndarray, " scan"], counts: Scans, highest: PerScan, field: TableColumn
) -> None:
    assert field.stored is not None
    if field.stored.dtype.kind in "iu":
        limits = np.iinfo(field.stored.dtype)
        top = limits.max if field.scale > 0 else limits.min
        spoilt |= highest >= float(top * field.scale + field.zero)
    trusted = np.where(spoilt, -np.inf, highest)
    ceiling = trusted.max()
    reach = trusted == ceiling
    if _is_plateau(counts, highest, counts[reach], ceiling):
        spoilt |= reach


def _is_plateau(counts: Scans, highest: PerScan, reaching: Scans, ceiling: np.float32) -> bool:
    """A ceiling shows as more samples at the highest count than in the noise's width under it."""
    at_ceiling = np.count_nonzero(reaching == ceiling)
    if at_ceiling <= _PLATEAU_SIGMA**2:
        return False
    changes = np.abs(np.diff(reaching, axis=1))
    noise = np.median(changes[changes > 0]) if changes.any() else 0
    near = counts[~(highest < ceiling - noise)]
    just_under = np.count_nonzero((near < ceiling) & (near >= ceiling - noise))
    return bool(at_ceiling - just_under > _PLATEAU_SIGMA * np.sqrt(at_ceiling + just_under))
