"""The errors that the effective wavelength and the limb darkening bring to the parameters."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.fitting.covariance import Covariance
from vinci_jax.fitting.fitter import Fitter
from vinci_jax.fitting.points import Datum, Points
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.fitting.samples import BandAverage


def with_stated_errors(fit: DiameterFit, data: Sequence[Datum], points: Points) -> DiameterFit:
    """Each of the two errors stays ``None`` if none of the points states it."""
    profiles = [each or fit.profile for each in points.profiles]
    has_darkening = any(profiles[at].error for at in set(points.shape_index.tolist()))
    has_wavelength = any(each.shape.relative_err for each in data)
    if not (has_darkening or has_wavelength):
        return fit
    model, values = fit.function, fit.values
    fitter = Fitter(fit.target, points, model, fit.profile)
    average = BandAverage(model.visibility, points, fit.profile, model.nodes)
    v2, slopes = average.linearised(values, np.ones(len(values), bool))
    free, gain = slopes[fitter.free], np.zeros_like(slopes)
    gain[fitter.free] = Covariance(points, v2, free).response(free, fitter.priors).gain
    wavelength = darkening = [None] * len(values)
    if has_wavelength:
        # V² fixes angles over wavelength. The bands err independently.
        stretch = (values * [name.endswith("_mas") for name in model.ranges]) @ slopes
        keys = [(each.wavenumber_per_cm, each.shape.relative_err) for each in data]
        errors = np.array(
            [[key[1] * (key == band) for key in keys] for band in dict.fromkeys(keys)]
        )
        wavelength = np.linalg.norm(gain @ (errors * stretch).T, axis=1).tolist()
    if has_darkening:
        # The bands move together, as their coefficients come from one model of the atmosphere.
        lows, highs = zip(*(each.neighbours() for each in profiles), strict=True)
        below, above = (fit.predict(points._replace(profiles=each)) for each in (lows, highs))
        shares = [
            own.error and own.error / (high.coefficient - low.coefficient)
            for own, low, high in zip(profiles, lows, highs, strict=True)
        ]
        darkening = np.abs(gain @ ((above - below) * np.take(shares, points.shape_index))).tolist()
    terms = zip(fit.parameters.items(), wavelength, darkening, strict=True)
    return fit.with_parameters(
        {name: x._replace(err_wavelength=a, err_limb_darkening=b) for (name, x), a, b in terms}
    )
