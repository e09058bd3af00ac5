"""The error that the effective wavelength brings to a diameter."""

import math
from collections.abc import Sequence

import numpy as np

from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.model import DiskModel
from vinci_jax.fitting.points import Datum, Points
from vinci_jax.fitting.profiles import Profile


def wavelength_error_mas(
    data: Sequence[Datum], points: Points, diameter_mas: float, profile: Profile
) -> float | None:
    """V² fixes diameter over wavelength. The bands err independently, each by its share in the fit.

    ``None`` if no band states an error.
    """
    if not any(each.shape.relative_err for each in data):
        return None
    keys = [(each.wavenumber_per_cm, each.shape.relative_err) for each in data]
    bands = list(dict.fromkeys(keys))
    members = [np.array([key == band for key in keys]) for band in bands]
    shares = [float(each.mean()) for each in members]
    if len(bands) > 1 and diameter_mas > 0:
        model = DiskModel(points, profile)
        slope = model.slope_per_mas(diameter_mas)
        covariance = Covariance(points, model.v2(diameter_mas), slope)
        steps = [covariance.step(slope, slope * each) for each in members]
        shares = steps if all(map(math.isfinite, steps)) else shares
    terms = (share * error for share, (_, error) in zip(shares, bands, strict=True))
    return diameter_mas * math.hypot(*terms)
