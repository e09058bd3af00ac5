"""The archive's page and a night's page."""

import contextlib
from collections.abc import Sequence
from statistics import median
from typing import Any

from vinci_jax import figures
from vinci_jax.archive.cautions import measured_wavelengths
from vinci_jax.base.errors import InputError
from vinci_jax.base.rows import Row
from vinci_jax.base.status import is_doubtful
from vinci_jax.base.words import file_stem
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.config import Config
from vinci_jax.figures.visibility import fit_figure
from vinci_jax.fitting.diameter import DiameterFit
from vinci_jax.fitting.fit import fit_star
from vinci_jax.fitting.points import Points
from vinci_jax.fitting.profiles import UNIFORM
from vinci_jax.fitting.selection import data_of, stars_of
from vinci_jax.report.site import Site
from vinci_jax.store.folder import Store, StoredNight
from vinci_jax.store.solution import read_solution

_MOST_PROBLEMS = 2000


def write_archive(site: Site, store: Store, nights: dict[str, list[Row]]) -> None:
    """Nights, targets, histories and problems."""
    rows = [row for members in nights.values() for row in members]
    stars = stars_of(rows, store.recipe.config)
    fits = {fit.target: fit for fit, _ in _fits(stars, store.recipe.config)}
    problems = sorted(
        {*store.problems(), *store.left_out()}, key=lambda each: (not each.failed, each)
    )
    images = [
        site.save(
            "transfer.png", figures.transfer_history(rows), "T² measured on each calibrator."
        ),
        site.save("kappa.png", figures.kappa_history(rows), "κ measured for each observation."),
        site.save("rejections.png", figures.rejection_rates(rows), "Each scan counts once."),
    ]
    site.write_page(
        "index.html",
        "archive.html",
        recipe=store.recipe,
        joint=store.joint,
        calibrators=read_solution(store.folder).stars if store.joint else [],
        wavelengths=measured_wavelengths(store),
        totals=_totals(rows),
        nights={name: _totals(members) for name, members in nights.items()},
        targets=[
            (star, _totals(star.rows), fits.get(star.name)) for _, star in sorted(stars.items())
        ],
        images=images,
        problems=problems[:_MOST_PROBLEMS],
        n_problems=len(problems),
    )


def write_night(
    site: Site,
    night: StoredNight,
    rows: list[Row],
    config: Config,
    with_figures: bool,
    viewed: Sequence[str],
) -> None:
    """Without figures, the page has its tables and says how to get the rest."""
    folder, images, fitted = f"nights/{night.name}", [], []
    if with_figures:
        caption = "Points: calibrators, with statistical errors. Bars: what each target was given."
        images = [site.save(f"{folder}/t2.png", figures.night_transfer(rows, night.name), caption)]
        fitted = _fits(stars_of(rows, config), config)
    plots = [
        site.save(
            f"{folder}/fit-{file_stem(fit.target)}.png",
            fit_figure(fit, points, UNIFORM),
            "This night's points, with their total errors.",
        )
        for fit, points in fitted
    ]
    site.write_page(
        f"{folder}/index.html",
        "night.html",
        night=night.name,
        totals=_totals(rows),
        rows=rows,
        views={file: f"{file_stem(file)}/index.html" for file in viewed},
        images=images,
        fits=[fit for fit, _ in fitted],
        plots=plots,
        problems=night.problems(),
    )


def _fits(stars: dict[str, Star], config: Config) -> list[tuple[DiameterFit, Points]]:
    """A star that cannot be fitted has no entry; its rows' status says why."""
    fitted = []
    for star in stars.values():
        with contextlib.suppress(InputError):
            if star.name and (data := data_of(star, config)):
                fitted.append(fit_star(star.name, data))
    return fitted


def _totals(rows: list[Row]) -> dict[str, Any]:
    def distinct(column: str) -> list[object]:
        return [each for each in dict.fromkeys([row.get(column) for row in rows]) if each]

    t2 = [row["t2"] for row in rows if row["role"] == "calibrator" and row["t2"] is not None]
    scans = sum(row["n_scans"] or 0 for row in rows)
    return {
        "observations": len(rows),
        "with_v2": sum(row["v2"] is not None for row in rows),
        "doubtful": sum(row["mu2"] is None or is_doubtful(row["status"]) for row in rows),
        "scans": scans,
        "kept": 100 * sum(row["n_used"] or 0 for row in rows) / scans if scans else None,
        "t2": median(t2) if t2 else None,
        **{f"{column}s": distinct(column) for column in ("night", "setup", "role")},
        "targets": distinct("star") or distinct("target"),
    }
