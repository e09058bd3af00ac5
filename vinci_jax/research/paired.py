"""Measures of two selections on the same observations, their differences, and the verdict."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from vinci_jax.reduction.result import Reduction

HALVES = "repeatability of the halves (%)"
RMS_ERROR = "rms error (%)"
BIAS = "bias (%)"
SHIFT = "μ² over the mean of both, less 1 (%)"
CLIPPED = "scans clipped as outliers (%)"
FALSE_MU2 = "μ² given where there is none"
_LEAST_FOR_VERDICT = 8
_NOTABLE_CLIPPED_PERCENT = 1
_ROUNDING_PERCENT = 1e-4


class Paired(NamedTuple):
    """One measure of both selections. What cannot be had is NaN."""

    first: float
    second: float
    error: float = np.nan
    """Of the difference."""
    n_units: int = 0
    needs: str = "two observations or more"
    """What it takes to have the measure and its error."""

    @property
    def difference(self) -> float:
        """The second less the first."""
        return self.second - self.first

    @property
    def is_significant(self) -> bool:
        """By Student's two-sided test at 5%."""
        limit = stdtrit(self.n_units - 1, 0.975) * self.error
        return bool(abs(self.difference) > np.maximum(limit, _ROUNDING_PERCENT))


@np.errstate(all="ignore")
def paired(
    statistic: Callable[..., np.ndarray], *terms: ArrayLike, needs: str = "two observations or more"
) -> Paired:
    """A function of the means of terms, each ``(selection, observation)``, with its jackknife.

    An observation is left out of both selections at once, so the noise that they share cancels.
    """
    values = np.array(terms, float)
    values = values[..., np.isfinite(values).all(axis=(0, 1))]
    count, total = values.shape[-1], values.sum(axis=-1)
    if not count:
        return Paired(np.nan, np.nan, needs=needs)
    first, second = statistic(*total / count)
    differences = np.diff(statistic(*(total[..., None] - values) / (count - 1)), axis=0)
    error = differences.std() * (count - 1) ** 0.5
    return Paired(float(first), float(second), float(error), count, needs)


def paired_median(values: np.ndarray) -> Paired:
    """Its error is the bootstrap's, because the jackknife fails for a median."""
    count, random = values.shape[1], np.random.default_rng(0)
    draws = [np.median(values[:, random.integers(count, size=count)], axis=1) for _ in range(200)]
    first, second = np.median(values, axis=1).tolist()
    return Paired(first, second, float(np.diff(draws).std()) if count > 1 else np.nan, count)


def against_truth(percent: np.ndarray) -> dict[str, Paired]:
    """From each observation's departure from the truth."""
    return {
        BIAS: paired(np.positive, percent),
        "error of the bias (%)": errors_of_mean(percent),
        "scatter (%)": paired(
            lambda mean, square: np.sqrt(np.maximum(square - mean**2, 0)), percent, percent**2
        ),
        RMS_ERROR: paired(np.sqrt, percent**2),
    }


def errors_of_mean(values: np.ndarray) -> Paired:
    """Of each selection on its own."""
    first, second = (paired(np.positive, [0 * each, each]).error for each in values)
    return Paired(first, second)


def halves_departure(reduction: Reduction) -> float:
    """The earlier half's μ² less the later's, scaled to the relative error of the whole batch."""
    scans = reduction.scan_columns
    kept = scans["rejection"] == 0
    is_later = (np.arange(len(kept)) >= len(kept) / 2)[kept]
    weight = np.bincount(is_later, scans["weight"][kept], 2)
    if not (reduction.row["mu2"] and weight.all()):
        return np.nan
    earlier, later = np.bincount(is_later, scans["weight"][kept] * scans["mu2"][kept], 2) / weight
    return float((earlier - later) * weight.prod() ** 0.5 / weight.sum() / reduction.row["mu2"])


def verdict(measures: Mapping[str, Paired], lost: int = 0, gained: int = 0) -> str:
    """Whether the second selection is better, followed by whatever speaks against that reading.

    ``lost`` observations have a μ² in the first alone, and ``gained`` ones in the second alone.
    """
    name = RMS_ERROR if RMS_ERROR in measures else HALVES
    judged = measures[name]
    if judged.n_units < _LEAST_FOR_VERDICT:
        opening = (
            f"The two cannot be told apart: the {name.removesuffix(' (%)')} is known for "
            f"{judged.n_units} of their observations, and a verdict takes {_LEAST_FOR_VERDICT}."
        )
    else:
        word = "better" if judged.difference < 0 else "worse"
        opening = (
            f"The second is {word}" if judged.is_significant else "The two cannot be told apart"
        )
        opening += f": the {name.removesuffix(' (%)')} goes {_change(judged)}."
    return " ".join([opening, *_reservations(measures, lost, gained)])


def _reservations(measures: Mapping[str, Paired], lost: int, gained: int) -> list[str]:
    said = []
    if BIAS in measures:
        bias, false = measures[BIAS], measures.get(FALSE_MU2)
        if bias.is_significant:
            which = "second" if abs(bias.second) > abs(bias.first) else "first"
            said.append(f"The {which} is more biased: the bias goes {_change(bias)}.")
        if false and false.difference:
            said.append(
                f"Observations with no fringes that get a μ² go from {false.first:.0f} "
                f"to {false.second:.0f}."
            )
    else:
        shift, clipped = measures[SHIFT], measures[CLIPPED]
        if shift.is_significant:
            said.append(
                f"The second moves μ² by {shift.difference:+.2g} ± {shift.error:.2g}%, so at least "
                "one is biased, and only the truth can tell which."
            )
        if abs(clipped.difference) > _NOTABLE_CLIPPED_PERCENT:
            which = "second" if clipped.difference > 0 else "first"
            said.append(f"The {which} clips more outliers, which itself makes the halves agree.")
    for count, which, other in ((lost, "second", "first"), (gained, "first", "second")):
        if count:
            said.append(
                f"The {which} drops {count} of the observations for which the {other} has a μ²; "
                "they are not judged."
            )
    return said


def _change(measure: Paired) -> str:
    return (
        f"from {measure.first:.3g}% to {measure.second:.3g}% "
        f"({measure.difference:+.2g} ± {measure.error:.2g})"
    )
