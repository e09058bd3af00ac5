"""Nights whose sound scans the kernels of version 0.3.0 and before lost, and took for bad data.

The optimal estimator could give NaN for a whole block of scans, and nothing stood in for it. A
night that has been reduced since then has a ``check`` in its provenance.
"""

import numpy as np

from vinci_jax.reduction.padding import BLOCK_SCANS
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import split_status
from vinci_jax.store.night import SCANS, StoredNight


def lost_by_kernels(night: StoredNight) -> bool:
    """Tell whether a whole night holds an observation that was lost so, or a block of one."""
    provenance = night.provenance
    method = provenance["recipe"]["backend"], provenance["recipe"]["estimator"]
    if "check" in provenance or method != ("jax", "optimal"):
        return False
    if not provenance.get("groups") or not any(map(_may_be_lost, rows := night.rows())):
        return False
    from vinci_jax.store.scanfile import stored_reductions

    for reduction in stored_reductions(night.folder / SCANS, rows):
        row, scans = reduction.row, reduction.scan_columns
        has_nan = not np.isfinite((scans["mu2_white"] + scans["weight"])[scans["valid"]]).all()
        # A NaN early in the optimal estimator left no weights, and so no corrections.
        has_no_weights = row["noise_err"] is None
        if _may_be_lost(row) and (has_nan or has_no_weights):
            return True
    return False


def _may_be_lost(row: Row) -> bool:
    """Tell from its row alone whether an observation had light and κ, but lost many scans."""
    codes = split_status(row["status"])
    if "bad_kappa" in codes or "wrong_flux" in codes or row["flux_a"] is None:
        return False
    return "too_few_scans" in codes or row["n_bad_samples"] >= BLOCK_SCANS // 2 - 1
