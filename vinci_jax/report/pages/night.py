"""A night's page."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.figures.star_charts import candidate_diameters
from vinci_jax.figures.time_charts import transfer_chart
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.report.pages.star import Summary, fitted, summary
from vinci_jax.report.plots.svg import figure
from vinci_jax.report.site import Site, page_name
from vinci_jax.report.stars import Stars
from vinci_jax.schema.columns import Row
from vinci_jax.store.night import StoredNight

_BRACKETED = "The calibrators' bars are statistical errors, and those of the adopted T² are total."
_JOINT = (
    "The calibrators' bars are statistical errors. The line joins the T² that the joint solution "
    "gives at the targets' times, and the band is its total error."
)
_AMBIGUOUS = (
    " This night alone cannot tell these diameters apart. The star's page uses every night."
)


def write_night(
    site: Site,
    night: StoredNight,
    rows: list[Row],
    grade: dict[str, Any],
    stars: Stars,
    config: Config,
    *,
    with_fits: bool,
    viewed: Sequence[str],
) -> None:
    """``viewed`` are the files that have a page. Without fits, it says how to get them."""
    members = defaultdict(list)
    for row in rows:
        members[stars.key_of(row)].append(row)
    chart = transfer_chart(rows, site.origin.joint, styles=stars.styles)
    plots, fits = [], []
    for key, own in members.items() if with_fits else ():
        # A star that cannot be fitted has no entry; its own page says why.
        with contextlib.suppress(InputError):
            if found := fitted(stars.all[key]._replace(rows=own), config):
                fit, drawn = found
                fits.append((stars.links[key], _night_summary(fit)))
                doubt = _AMBIGUOUS if candidate_diameters(fit) else ""
                caption = f"{fit.target} on this night, with total errors.{doubt}"
                plots.append(drawn.visibility(caption))
    site.write_page(
        f"nights/{night.name}/index.html",
        "night.html",
        night=night.name,
        grade=grade,
        setups=dict.fromkeys(filter(None, (row["setup"] for row in rows))),
        rows=rows,
        links=[stars.link_of(row) for row in rows],
        named=[stars.links[key] for key in members if key],
        calibrators=[
            (stars.links[key], count)
            for key, own in members.items()
            if (count := sum(row["role"] == "calibrator" for row in own))
        ],
        views={file: f"{page_name(file)}/index.html" for file in viewed},
        n_viewable=sum(bool(row["n_scans"]) for row in rows),
        may_fit=not with_fits and any(row["v2"] is not None for row in rows),
        transfer=figure(chart, _JOINT if chart.curves else _BRACKETED),
        plots=plots,
        fits=fits,
        problems=night.problems(),
        statuses=[*(row["status"] for row in rows), *(fit["flags"] for _, fit in fits)],
    )


def _night_summary(fit: DiameterFit) -> Summary:
    """Summarise a fit. If it is ambiguous, list its diameters and prefer none of them."""
    if not (sizes := [f"{size:.2f}" for size in candidate_diameters(fit)]):
        return summary(fit)
    more = ["another"] if len(fit.other_minima) >= len(sizes) else []
    return summary(fit) | {"text": " or ".join(sizes + more), "other_minima": ""}
