"""The stars that are not plain disks."""

from collections.abc import Sequence

from vinci_jax.base.errors import InputError
from vinci_jax.fitting.fit import FitOptions, fit_star
from vinci_jax.fitting.points import Datum
from vinci_jax.fitting.result import DiameterFit

KINDS = {
    "darkened": "Limb-darkened disk",
    "ellipse": "Ellipse",
    "halo": "Disk and halo",
    "gaussian": "Gaussian",
    "varying": "Varying diameter",
}


def unusual_fit(name: str, data: Sequence[Datum]) -> DiameterFit | None:
    """Return the fit of ``fit --model auto``, if the star is no steady disk."""
    try:
        fit, _ = fit_star(name, data, FitOptions(survey=True))
    except InputError:
        return None
    return None if fit.best_model == "disk" else fit
