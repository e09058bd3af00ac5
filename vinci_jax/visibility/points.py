"""The measurements that a diameter is fitted to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from vinci_jax.config.passband import PassbandSettings
from vinci_jax.errors import InputError
from vinci_jax.instrument.passband import Passband, passband
from vinci_jax.visibility.rows import Row, number, positive
from vinci_jax.visibility.shared import STATISTICAL, SYSTEMATIC, decode_shared

_ROUNDING = 1e-6
"""Share of a variance that may be lost in writing a table."""


class Points(NamedTuple):
    """Squared visibilities of one star, with the parts of their covariance."""

    baseline_m: Float[np.ndarray, " point"]
    v2: Float[np.ndarray, " point"]
    own_err: Float[np.ndarray, " point"]
    """The error that a point shares with no other."""
    shared_stat: Float[np.ndarray, "point stat"]
    """Relative change of each V² for 1σ of each shared statistical cause."""
    shared_syst: Float[np.ndarray, "point syst"]
    """The same for the systematic causes."""
    band_index: Int[np.ndarray, " point"]
    bands: tuple[Passband, ...]


def points_from_rows(rows: Sequence[Row], settings: PassbandSettings) -> Points:
    """The points in calibrated rows, each of which has a V²."""
    own_err, terms = zip(*map(_errors, rows), strict=True)
    names = sorted({row["band"] for row in rows})
    return Points(
        baseline_m=np.array([row["baseline_m"] for row in rows], float),
        v2=np.array([row["v2"] for row in rows], float),
        own_err=np.array(own_err),
        shared_stat=_matrix(terms, STATISTICAL),
        shared_syst=_matrix(terms, SYSTEMATIC),
        band_index=np.array([names.index(row["band"]) for row in rows]),
        bands=tuple(passband(name, settings) for name in names),
    )


def _errors(row: Row) -> tuple[float, dict[str, float]]:
    file, v2, stat = row.get("file") or row["target"], row["v2"], positive(row, "v2_err_stat")
    if stat is None or positive(row, "baseline_m") is None:
        raise InputError(f"{file}: has a V² but no positive v2_err_stat or baseline_m; give both")
    terms = decode_shared(row.get("v2_shared"), file)
    syst = number(row, "v2_err_syst") or 0.0
    own, unlisted = (
        total**2 - sum((v2 * term) ** 2 for key, term in terms.items() if key.startswith(kind))
        for total, kind in ((stat, STATISTICAL), (syst, SYSTEMATIC))
    )
    if own < -_ROUNDING * stat**2:
        raise InputError(f"{file}: v2_shared exceeds v2_err_stat; calibrate the table again")
    if v2 and unlisted > _ROUNDING * syst**2:
        # A systematic error of unknown origin must not average down: all such rows share it.
        terms[SYSTEMATIC] = math.sqrt(unlisted) / abs(v2)
    return math.sqrt(max(own, _ROUNDING * stat**2)), terms


def _matrix(terms: Sequence[dict[str, float]], kind: str) -> np.ndarray:
    keys = sorted({key for point in terms for key in point if key.startswith(kind)})
    return np.array([[point.get(key, 0.0) for key in keys] for point in terms])
