"""Fits as JSON records, and as the rows and columns of the catalogue."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from vinci_jax.fitting.fit import FitOptions
from vinci_jax.fitting.result import DiameterFit, Parameter
from vinci_jax.schema.columns import DIAMETER_COLUMNS, FIT_COLUMNS, Column

_NOT_PLAIN = ("statement", "survey", "function", "profile", "night")
_UNITS = {"mas": "mas", "deg": "deg", "d": "d", "mjd": "d"}


def fit_record(fit: DiameterFit, model: FitOptions) -> dict[str, Any]:
    """For JSON. A number that is not finite becomes ``None``."""
    plain = {name: value for name, value in fit._asdict().items() if name not in _NOT_PLAIN}
    record = _finite(plain | {"err_total_mas": math.hypot(*filter(None, fit.errors_mas))}) | {
        "outliers": [each.name for each in fit.outliers],
        "outlier_sigmas": [round(each.sigma, 1) for each in fit.outliers],
        "parameters": _parameters(fit.parameters),
        "other_solutions": [{**values, "chi2": chi2} for values, chi2 in fit.other_solutions],
        "monochromatic": model.monochromatic,
        "robust": model.robust,
        **fit.statement.cells(),
    }
    if fit.night is not None:
        record["night"] = fit.night
    if survey := fit.survey:
        record |= _finite(survey._asdict()) | {
            "with_halo": survey.with_halo and _parameters(survey.with_halo),
            "nights": [fit_record(each, model) for each in survey.nights],
        }
    return record


def catalogue_of(
    fits: Sequence[DiameterFit], model: FitOptions
) -> tuple[list[dict[str, Any]], tuple[Column, ...]]:
    """Beyond a disk's columns, it has those in which some fit has a value."""
    rows, parameters = [], dict[str, Column]()
    for fit in fits:
        rows.append(_row(fit, model))
        named = {name: x for name, x in fit.parameters.items() if name != "diameter_mas"}
        if fit.survey and fit.survey.with_halo:
            named |= {f"halo_{name}": x for name, x in fit.survey.with_halo.items()}
        for name, parts in _parameters(named).items():
            unit = _UNITS.get(name.rpartition("_")[2], "")
            for part, value in parts.items():
                heading = name if part == "value" else f"{name}_{part}"
                # A user's parameter must not overwrite a column of the same name.
                heading = f"parameter_{heading}" if heading in rows[-1] else heading
                parameters[heading] = Column(heading, float, unit, f"The {part} of {name}")
                rows[-1][heading] = value
    extra = (x for x in FIT_COLUMNS if any(row.get(x.name) is not None for row in rows))
    return rows, (*DIAMETER_COLUMNS, *extra, *parameters.values())


def solution_text(values: Mapping[str, float], chi2: float) -> str:
    """One of a fit's ``other_solutions``."""
    listed = " ".join(f"{name}={value:.7g}" for name, value in values.items())
    return f"{listed} chi2={chi2:.1f}"


def _row(fit: DiameterFit, model: FitOptions) -> dict[str, Any]:
    lists = {
        "outliers": [each.name for each in fit.outliers],
        "correlations": [f"{a} {b} {value:.3f}" for a, b, value in fit.correlations],
        "other_solutions": [solution_text(*each) for each in fit.other_solutions],
        "also_fit": fit.survey.also_fit if fit.survey else (),
        "not_tried": fit.survey.not_tried if fit.survey else (),
    }
    return fit_record(fit, model) | {
        "other_minima": ",".join(f"{size:.4f}" for size, _ in fit.other_minima) or None,
        "flags": ",".join(fit.flags) or "ok",
        "limb_darkening": None
        if fit.limb_darkening in (fit.model, "uniform")
        else fit.limb_darkening,
        **{name: "; ".join(each) or None for name, each in lists.items()},
    }


def _parameters(parameters: Mapping[str, Parameter]) -> dict[str, dict[str, Any]]:
    return {
        name: _finite({part: x for part, x in each._asdict().items() if x is not None})
        for name, each in parameters.items()
    }


def _finite(cells: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in cells.items()
    }
