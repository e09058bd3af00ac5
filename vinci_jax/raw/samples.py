"""Finding the scans that hold saturated, missing or absurd samples."""

import numpy as np
from jaxtyping import Bool, Float

from vinci_jax.raw.hdus import Field
from vinci_jax.raw.layout import Layout

_PLATEAU_SIGMA = 2
_SPIKE = 30
_ABSURD = 1e12

Scans = Float[np.ndarray, "scan sample"]


def spoilt_scans(counts: Scans, field: Field, layout: Layout) -> Bool[np.ndarray, " scan"]:
    """The scans of one signal that cannot be trusted."""
    highest, lowest = counts.max(axis=1), counts.min(axis=1)
    spoilt = ~((highest < _ABSURD) & (lowest > -_ABSURD))
    if spoilt.all():
        return spoilt
    spans = highest - lowest
    usual = np.sort(spans[~spoilt])[int(0.9 * (np.count_nonzero(~spoilt) - 1))]
    if usual == 0:
        return spoilt
    spoilt |= spans > _SPIKE * usual
    if layout.saturation:
        return spoilt | (highest >= layout.saturation)
    assert field.stored is not None
    if field.stored.dtype.kind in "iu":
        ends = np.iinfo(field.stored.dtype)
        spoilt |= highest >= ends.max * field.scale + field.zero
    return spoilt | _on_plateau(counts, np.where(spoilt, -np.inf, highest))


def _on_plateau(counts: Scans, highest: Float[np.ndarray, " scan"]) -> Bool[np.ndarray, " scan"]:
    """A ceiling shows as more samples at the highest count than in the noise's width under it."""
    ceiling = highest.max()
    reach = highest == ceiling
    scans = counts[reach]
    at_ceiling = np.count_nonzero(scans == ceiling)
    if at_ceiling <= _PLATEAU_SIGMA**2:
        return np.zeros_like(reach)
    changes = np.abs(np.diff(scans, axis=1))
    noise = np.median(changes[changes > 0]) if changes.any() else 0
    just_under = np.count_nonzero((counts < ceiling) & (counts >= ceiling - noise))
    return reach & (at_ceiling - just_under > _PLATEAU_SIGMA * np.sqrt(at_ceiling + just_under))
