"""What ``fit`` prints."""

import json
import sys
from collections.abc import Sequence
from itertools import zip_longest

from vinci_jax.base.progress import ConsoleProgress, say
from vinci_jax.base.words import at_most, some
from vinci_jax.cli.console import print_table
from vinci_jax.fitting.fit import FitOptions
from vinci_jax.fitting.result import DiameterFit, Survey, diameter_text
from vinci_jax.products.fit_records import fit_record, solution_text
from vinci_jax.schema.status import fit_flag_meaning

_MOST_MINIMA, _MOST_OUTLIERS = 4, 10
_STRONG_CORRELATION = 0.5
_STATED = {"err_wavelength": " ± wavelength", "err_limb_darkening": " ± limb"}
_NEEDS = {
    "halo": "two points",
    "darkened": "five points, with some past the first null",
    "ellipse": "six points, all with an azimuth, and three different azimuths",
    "gaussian": "five points",
    "varying": "points with times on three nights",
}


class FitPrinter(ConsoleProgress):
    """Prints the fits as soon as they are made."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def show_fits(self, fits: Sequence[DiameterFit], options: FitOptions) -> None:
        if self._as_json:
            print(json.dumps([fit_record(fit, options) for fit in fits], indent=1))
        else:
            print_fits(fits)


def print_fits(fits: Sequence[DiameterFit]) -> None:
    """A table, and then the flags' meanings and the remarks on each fit."""
    # An error that any star has is printed for all, so that each stands under its heading.
    every = [parameter for fit in fits for parameter in fit.parameters.values()]
    stated = [name for name in _STATED if any(getattr(x, name) is not None for x in every)]
    errors = f"± stat ± syst{''.join(map(_STATED.__getitem__, stated))}"
    only_disks = all(list(fit.parameters) == ["diameter_mas"] for fit in fits)
    heading = f"diameter {errors} (mas)" if only_disks else f"parameters {errors}"
    columns = {"target": [fit.target for fit in fits]}
    if any(fit.night for fit in fits):
        columns["night"] = [fit.night or "" for fit in fits]
    if surveys := [fit.survey for fit in fits if fit.survey]:
        columns["best model"] = [_verdict_text(fit, fit.survey) for fit in fits if fit.survey]
    columns[heading] = [_parameters_text(fit, stated, only_disks) for fit in fits]
    if any(fit.limb_darkening != "uniform" for fit in fits):
        columns["model"] = [fit.limb_darkening for fit in fits]
    if surveys:
        columns["halo (3σ)"] = [
            "" if x.excess_limit is None else f"< {x.excess_limit:.2%}" for x in surveys
        ]
    columns["χ²/dof"] = ["–" if x.chi2_reduced is None else f"{x.chi2_reduced:.2f}" for x in fits]
    columns["points"] = [_points_text(fit) for fit in fits]
    columns["flags"] = [",".join(fit.flags) for fit in fits]
    rows = [row for cells in zip(*columns.values(), strict=True) for row in _lines(cells)]
    print_table(tuple(columns), rows, sys.stdout)
    sys.stdout.flush()
    for code in dict.fromkeys(code for each in fits for code in each.flags):
        say(f"  {code}: {fit_flag_meaning(code)}")
    for fit in fits:
        _say_remarks(fit)
    for lacking in dict.fromkeys(name for each in surveys for name in each.not_tried):
        stars = {x.target: None for x in fits if x.survey and lacking in x.survey.not_tried}
        say(f"{lacking} needs {_NEEDS[lacking]}, so it was not tried for {some(list(stars))}")


def _is_undecided(fit: DiameterFit) -> bool:
    return fit.best_model == "disk" and "poor_fit" in fit.flags


def _verdict_text(fit: DiameterFit, survey: Survey) -> str:
    if survey.best_model != "disk":
        return f"{survey.best_model} ({survey.sigma:.1f}σ)"
    return "disk?" if _is_undecided(fit) else "disk"


def _lines(cells: Sequence[str]) -> list[tuple[str, ...]]:
    """A row for each parameter."""
    return list(zip_longest(*(each.split("\n") for each in cells), fillvalue=""))


def _parameters_text(fit: DiameterFit, stated: Sequence[str], only_disks: bool) -> str:
    padded = {
        name: each._replace(**{x: getattr(each, x) or 0.0 for x in stated})
        for name, each in fit.parameters.items()
    }
    if list(padded) == ["diameter_mas"]:
        return ("" if only_disks else "diameter_mas ") + diameter_text(fit.with_parameters(padded))
    return "\n".join(f"{name} {each.text()}" for name, each in padded.items())


def _say_remarks(fit: DiameterFit) -> None:
    name = f"{fit.target} on {fit.night}" if fit.night else fit.target
    if _is_undecided(fit):
        say(
            f"{name} may not be a disk: no other model is surely better, but the disk fits badly "
            "unless the errors are larger than stated"
        )
    if fit.survey and fit.survey.also_fit:
        say(f"{name} is fitted about as well by: {', '.join(fit.survey.also_fit)}")
    for first, second in fit.inseparable:
        say(f"{name}: {first} and {second} cannot be told apart")
    if strong := [
        f"{a} and {b} {x:+.2f}" for a, b, x in fit.correlations if abs(x) > _STRONG_CORRELATION
    ]:
        say(f"{name} has correlated parameters: {', '.join(strong)}")
    if others := fit.other_minima[:_MOST_MINIMA]:
        listed = ", ".join(f"{size:.3f} mas (χ² {chi2:.1f})" for size, chi2 in others)
        say(f"{name} has other minima: {listed}")
    for values, chi2 in fit.other_solutions[:_MOST_MINIMA]:
        kind = "an alias" if "period_d" in values else "another minimum"
        say(f"{name} has {kind}: {solution_text(values, chi2)}")
    outliers = (f"{name} has an outlier of {x.sigma:+.1f}σ: {x.name}" for x in fit.outliers)
    for line in at_most(outliers, _MOST_OUTLIERS, "the catalogue and --json"):
        say(line)


def _points_text(fit: DiameterFit) -> str:
    unused = {
        "flagged": fit.n_left_out,
        "outlying": len(fit.outliers) if "outliers_left_out" in fit.flags else 0,
        "repeated": fit.n_repeated,
        "unusable": fit.n_unusable,
    }
    listed = ", ".join(f"+{count} {why}" for why, count in unused.items() if count)
    return f"{fit.n_points} ({listed})" if listed else str(fit.n_points)
