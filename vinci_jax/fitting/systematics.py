"""The errors that the effective wavelength and the limb darkening bring to a diameter."""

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


def darkening_error_mas(points: Points, diameter_mas: float, default: Profile) -> float | None:
    """How far the diameter moves when every band's coefficient grows by its error.

    The bands move together, as their coefficients come from one model of the atmosphere.
    ``None`` if none states an error.
    """
    profiles = [each or default for each in points.profiles]
    if not any(profiles[at].error for at in set(points.shape_index.tolist())):
        return None
    model = DiskModel(points, default, diameter_mas)
    v2, slope = model.v2(diameter_mas), model.slope_per_mas(diameter_mas)
    change = np.zeros_like(v2)
    for at, profile in enumerate(profiles):
        if profile.error:
            low, high = profile.neighbours()
            below, above = (_v2(points, each, diameter_mas) for each in (low, high))
            rate = (above - below) / (high.coefficient - low.coefficient)
            change += np.where(points.shape_index == at, rate * profile.error, 0)
    shift = Covariance(points, v2, slope).step(slope, change)
    return abs(shift) if math.isfinite(shift) else 0.0


def _v2(points: Points, profile: Profile, diameter_mas: float) -> np.ndarray:
    alike = points._replace(profiles=(profile,) * len(points.shapes))
    return DiskModel(alike, profile, diameter_mas).v2(diameter_mas)
