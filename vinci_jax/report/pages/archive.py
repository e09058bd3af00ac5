"""The first page: the nights with their grades, and the stars with their diameters."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from vinci_jax.archive.warnings import measured_wavelengths
from vinci_jax.report.cells import moment
from vinci_jax.report.pages.star import Summary
from vinci_jax.report.plots.history import Grades, Nights, history_plots, trend_plots
from vinci_jax.report.site import FRINGES, Site, observation_folder
from vinci_jax.report.stars import Stars
from vinci_jax.schema.columns import REJECTION_WORDS, Row, rejection_column
from vinci_jax.schema.status import is_doubtful
from vinci_jax.store.folder import Store
from vinci_jax.store.solution import read_solution

_MOST_PROBLEMS = 2000


def write_archive(
    site: Site,
    store: Store,
    nights: Nights,
    grades: Grades,
    stars: Stars,
    fits: Mapping[str, Summary | None],
    drawn: Sequence[Row],
) -> None:
    """A night that gave no row has a grade, and no page. ``drawn`` have their own pages."""
    rows = [row for members in nights.values() for row in members]
    problems = sorted(
        {*store.problems(), *store.left_out()}, key=lambda each: (not each.failed, each)
    )
    targets, calibrators = [], []
    for key, star in stars.all.items():
        has_spectrum = any(row["star_spectrum"] for row in star.rows)
        line = {"link": stars.links[key], "aliases": star.aliases, "has_spectrum": has_spectrum}
        if own := [row for row in star.rows if row["role"] != "calibrator"]:
            targets.append(line | _counts(own) | {"fit": fits.get(key)})
        if own := [row for row in star.rows if row["role"] == "calibrator"]:
            calibrators.append(line | _counts(own) | {"solved": stars.solved.get(key, [])})
    unusual = [
        (stars.links[x], fit["unusual"]) for x, fit in fits.items() if fit and fit["unusual"]
    ]
    site.write_page(
        "index.html",
        "archive.html",
        wavelengths=measured_wavelengths(store),
        totals=_totals(rows),
        tally=Counter(each["grade"] for each in grades.values()),
        nights=[
            (grade, _totals(members), dict.fromkeys(stars.link_of(row).name for row in members))
            for name, grade in grades.items()
            for members in [nights.get(name, [])]
        ],
        unusual=sorted(unusual, key=lambda each: -each[1]["sigma"]),
        targets=targets,
        calibrators=calibrators,
        plots=history_plots(nights, grades, site.origin.joint, stars.styles),
        fringes=_fringes(site, drawn, stars),
        trends=trend_plots(read_solution(store.folder)) if store.joint else [],
        rejections=_rejections(rows),
        problems=problems[:_MOST_PROBLEMS],
        n_problems=len(problems),
        statuses=[
            *(fit["flags"] for fit in fits.values() if fit),
            *(fit["flags"] for _, fit in unusual),
            *(line["status"] for key, lines in stars.solved.items() if key for line in lines),
        ],
    )


def _fringes(site: Site, drawn: Sequence[Row], stars: Stars) -> dict[str, str] | None:
    """One picture of fringes, a target's if there is any."""
    for row in sorted(drawn, key=lambda row: row["role"] == "calibrator"):
        folder = observation_folder(row)
        if (site.folder / folder / FRINGES).is_file():
            star = stars.link_of(row).name
            return {"folder": folder, "image": FRINGES, "star": star, "when": moment(row)}
    return None


def _counts(rows: list[Row]) -> dict[str, Any]:
    return {"observations": len(rows), "nights": len({row["night"] for row in rows})}


def _totals(rows: list[Row]) -> dict[str, Any]:
    t2 = [row["t2"] for row in rows if row["role"] == "calibrator" and row["t2"] is not None]
    scans = sum(row["n_scans"] or 0 for row in rows)
    return {
        "observations": len(rows),
        "with_v2": sum(row["v2"] is not None for row in rows),
        "doubtful": sum(row["mu2"] is None or is_doubtful(row["status"]) for row in rows),
        "scans": scans,
        "kept": 100 * sum(row["n_used"] or 0 for row in rows) / scans if scans else None,
        "t2": median(t2) if t2 else None,
        "setups": dict.fromkeys(filter(None, [row["setup"] for row in rows])),
    }


def _rejections(rows: list[Row]) -> list[tuple[str, float]]:
    """The percentage of all scans that each reason was the first to reject, if any."""
    rows = [row for row in rows if row["n_scans"]]
    total, lost = sum(row["n_scans"] for row in rows), Counter[str]()
    for reason, words in REJECTION_WORDS.items():
        column = rejection_column(reason)
        lost[words] = sum(row.get(column) or 0 for row in rows)
    return [(words, 100 * count / total) for words, count in lost.most_common() if count]
