"""What a fit gives."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vinci_jax.base.words import with_errors
from vinci_jax.calibration.statement import UNKNOWN, Statement
from vinci_jax.fitting.models import DISK, Model
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM, Profile
from vinci_jax.fitting.samples import BandAverage

SURE_SIGMA = 3.0
"""By how much a model must beat the disk to be named."""


class Outlier(NamedTuple):
    """A point that leaves the model which fits the others."""

    name: str
    sigma: float
    place: int
    """Its index among the points."""


class Parameter(NamedTuple):
    """A fitted value. One that was held has no errors."""

    value: float
    err_stat: float
    err_syst: float
    """From the calibrators' diameters, and from any priors."""
    err_wavelength: float | None = None
    err_limb_darkening: float | None = None

    def text(self) -> str:
        """With its errors, or with why it has none."""
        if not math.isfinite(self.err_stat):
            return "not measured"
        return with_errors(*self) if self.err_stat or self.err_syst else f"{self.value:.10g} (held)"


class Survey(NamedTuple):
    """What the comparison of the models found for a star."""

    best_model: str
    sigma: float
    """How surely it is no steady disk, allowing for the number of models tried. A disk has at most
    `SURE_SIGMA`, and has that if it fits poorly."""
    also_fit: tuple[str, ...]
    """The other models that fit about as well."""
    not_tried: tuple[str, ...]
    """The models that need what the points lack."""
    with_halo: Mapping[str, Parameter] | None = None
    """For a disk: its diameter and excess with a halo left free."""
    excess_limit: float | None = None
    """For a disk: the 3σ upper limit on that excess."""
    nights: tuple["DiameterFit", ...] = ()
    """For a star that is ``varying``: the disk of each night."""


class DiameterFit(NamedTuple):
    """A model fitted to a star."""

    target: str
    diameter_mas: float
    """Like its errors, NaN for a model that has no parameter of this name."""
    err_stat_mas: float
    err_syst_mas: float
    """From the calibrators' diameters."""
    chi2_reduced: float | None
    """None if there are no more points than parameters."""
    n_points: int
    other_minima: tuple[tuple[float, float], ...]
    """Diameter (mas) and χ², not reduced, of a disk's other minima within Δχ² = 25, best first."""
    flags: tuple[str, ...]
    """Codes of `FIT_MEANINGS`, then the warnings that its points carry."""
    parameters: Mapping[str, Parameter]
    upper_limit_mas: float | None = None
    """For an unresolved disk: where χ² has risen by 9."""
    n_left_out: int = 0
    """Flagged points that were not used."""
    err_wavelength_mas: float | None = None
    """From the effective wavelength, if its error is stated. It is common to every star."""
    n_repeated: int = 0
    """Points that were given more than once, and count once."""
    n_unusable: int = 0
    """Points without a finite value, a positive error or a baseline."""
    outliers: tuple[Outlier, ...] = ()
    err_limb_darkening_mas: float | None = None
    """From the limb-darkening coefficients, if their errors are stated."""
    model: str = "uniform"
    """The model's name, or for a disk, its ``limb_darkening``."""
    statement: Statement = UNKNOWN
    """How the points that were used had been made."""
    limb_darkening: str = "uniform"
    """The profile in words, band by band where the points have their own."""
    correlations: tuple[tuple[str, str, float], ...] = ()
    """Of each pair of parameters that were not held."""
    inseparable: tuple[tuple[str, str], ...] = ()
    """The pairs that the points cannot tell apart."""
    other_solutions: tuple[tuple[Mapping[str, float], float], ...] = ()
    """As ``other_minima`` for any other model: the parameters, and χ²."""
    night: str | None = None
    """If the fit is of one night's points."""
    survey: Survey | None = None
    function: Model = DISK
    profile: Profile = UNIFORM
    """Of the points that have none of their own."""

    @property
    def errors_mas(self) -> tuple[float, float, float | None, float | None]:
        """Statistical, systematic, from the wavelength and from the limb darkening."""
        stated = self.err_wavelength_mas, self.err_limb_darkening_mas
        return self.err_stat_mas, self.err_syst_mas, *stated

    @property
    def best_model(self) -> str | None:
        """Known only if the models were compared."""
        return self.survey.best_model if self.survey else None

    @property
    def values(self) -> np.ndarray:
        """Of the parameters, in the model's order."""
        return np.array([each.value for each in self.parameters.values()])

    def predict(self, points: Points) -> np.ndarray:
        """The model's V² at any points, averaged over their bands. Their own V² play no part."""
        model = self.function
        return BandAverage(model.visibility, points, self.profile, model.nodes).v2(self.values)

    def with_parameters(self, parameters: Mapping[str, Parameter]) -> "DiameterFit":
        """A copy with these, whose diameter and its errors follow them."""
        diameter = parameters.get("diameter_mas", Parameter(math.nan, math.nan, math.nan))
        return self._replace(
            parameters=parameters,
            diameter_mas=diameter.value,
            err_stat_mas=diameter.err_stat,
            err_syst_mas=diameter.err_syst,
            err_wavelength_mas=diameter.err_wavelength,
            err_limb_darkening_mas=diameter.err_limb_darkening,
        )


def diameter_text(fit: DiameterFit) -> str:
    """In mas: the value with its errors, or the upper limit of an unresolved star."""
    if fit.upper_limit_mas is not None:
        return f"< {fit.upper_limit_mas:.3g} (3σ)"
    return with_errors(fit.diameter_mas, *fit.errors_mas)
