"""A star's page: as a target, as a calibrator, or as both."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.calibration.statement import with_micrometres
from vinci_jax.config import Config
from vinci_jax.figures.star_charts import parameter_texts
from vinci_jax.fitting.fit import fit_star
from vinci_jax.fitting.result import DiameterFit, diameter_text
from vinci_jax.fitting.selection import data_of
from vinci_jax.report import cells
from vinci_jax.report.plots.stars import TargetPlots, calibrator_plots, others_t2
from vinci_jax.report.site import Site
from vinci_jax.report.stars import Stars, entries
from vinci_jax.report.unusual import KINDS, unusual_fit
from vinci_jax.schema.columns import Row

Summary = dict[str, Any]
"""What a table says of a fit. The manifest keeps it as JSON, so a current page needs no fit."""


def write_star(
    site: Site,
    stars: Stars,
    key: str,
    nights: Mapping[str, list[Row]],
    config: Config,
    spectra: Sequence[str],
) -> Summary | None:
    """Write a star's page, and return the summary of its fit if it has one."""
    star = stars.all[key]
    targets = [row for row in star.rows if row["role"] != "calibrator"]
    calibrating = [row for row in star.rows if row["role"] == "calibrator"]
    fit = plots = other = failure = None
    try:
        data = data_of(star, config) if star.name else []
        if data:
            fit, points = fit_star(star.name, data)
            plots = TargetPlots(fit, data)
            other = unusual_fit(fit, points, data)
    except InputError as error:
        fit, failure = None, str(error)
    brief = summary(fit) | {"unusual": other and _unusual(other)} if fit else None
    outliers = {each.name for each in fit.outliers} if fit else set()
    others, solved = others_t2(calibrating, nights), stars.solved.get(key, [])
    caption = "Every night's V², with total errors."
    site.write_page(
        str(stars.links[key].page),
        "star.html",
        star=star,
        link=stars.links[key],
        quoted=shlex.quote(star.name),
        n_nights=len({row["night"] for row in star.rows}),
        spectra=list(map(with_micrometres, spectra)),
        targets=targets,
        fit=fit,
        summary=brief,
        failure=failure,
        model_plots=TargetPlots(other, data).of_model() if other else [],
        plots=[plots.visibility(caption), *plots.residuals(), plots.coverage()] if plots else [],
        target_rows=cells.target_rows(targets, plots.sigmas if plots else {}, outliers),
        outlier_nights={row["file"]: row["night"] for row in targets if row["file"] in outliers},
        calibrators=stars.calibrators_of(targets),
        calibrating=calibrating,
        entries=entries(star),
        solved=solved,
        others=others,
        t2_plots=calibrator_plots(
            star.name, calibrating, others, nights, site.origin.joint, stars.styles
        ),
        statuses=[
            *(cells.point_status(row, outliers) for row in targets),
            *(cells.own_status(row["status"]) for row in calibrating),
            *(line["status"] for line in solved),
            brief and brief["flags"],
            other and ",".join(other.flags),
        ],
    )
    return brief


def fitted(star: Star, config: Config) -> tuple[DiameterFit, TargetPlots] | None:
    """The default fit and its plots, or ``None`` for a star without a name or a V²."""
    if not (star.name and (data := data_of(star, config))):
        return None
    fit, _ = fit_star(star.name, data)
    return fit, TargetPlots(fit, data)


def _unusual(fit: DiameterFit) -> Summary:
    assert fit.survey
    return {
        "kind": KINDS[fit.survey.best_model],
        "sigma": fit.survey.sigma,
        "parameters": [list(each) for each in parameter_texts(fit).items()],
        "also_fit": ", ".join(KINDS[each].lower() for each in fit.survey.also_fit),
        "flags": ",".join(fit.flags),
    }


def summary(fit: DiameterFit) -> Summary:
    """The values of a fit that the tables show."""
    return {
        "diameter_mas": fit.diameter_mas,
        "text": diameter_text(fit),
        "wavelength": fit.err_wavelength_mas is not None,
        "chi2": fit.chi2_reduced,
        "n_points": fit.n_points,
        "n_outliers": len(fit.outliers),
        "other_minima": ", ".join(f"{size:.2f}" for size, _ in fit.other_minima[:4]),
        "flags": ",".join(fit.flags),
    }
