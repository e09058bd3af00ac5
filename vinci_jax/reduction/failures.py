"""How to tell that the kernels have failed: a value that must be finite is not.

A dead signal gives such values too. So ``reduce`` asks the reference, and only if that does better
was the failure the kernels' own.
"""

import numpy as np

from vinci_jax.reduction.records import Estimate, Measured

_MAY_BE_INFINITE = ("photometry_snr", "peak_snr")
"""They divide by the noise, which a simulated scan may lack."""


def count_failures(measured: Measured) -> int:
    """Count the values that are not finite, of the batch and of its complete scans with light."""
    scans = measured.scans
    lit = scans.valid & ~(scans.weight <= 0)
    columns = (values for name, values in scans._asdict().items() if name not in _MAY_BE_INFINITE)
    in_scans = sum(np.count_nonzero(~np.isfinite(values[lit])) for values in columns)
    return int(in_scans) + count_batch_failures(measured)


def count_batch_failures(measured: Measured) -> int:
    """Count the values of the dark, κ, the flux and the corrections that are not finite."""
    fields = (*measured.dark, *measured.kappa, measured.flux, *(measured.corrections or ()))
    return sum(int(np.count_nonzero(~np.isfinite(values))) for values in fields)


def has_failed(estimate: Estimate) -> bool:
    """Tell whether kept scans gave no μ² or no error. A few draws may hold no scan by chance."""
    is_finite = np.isfinite(estimate.mu2) and np.isfinite(estimate.draws).mean() > 0.5
    return bool(not is_finite and (estimate.rejection == 0).any())
