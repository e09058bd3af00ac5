"""``report``: which pages are drawn, and which are kept from an earlier run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from vinci_jax._version import __version__
from vinci_jax.archive.warnings import open_whole
from vinci_jax.base.arguments import PathLike, as_list, as_path
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.calibration.statement import NOT_STATED, Statements
from vinci_jax.figures.time_charts import style_of
from vinci_jax.products.sources import statements_of
from vinci_jax.report.cells import Link
from vinci_jax.report.pages.archive import write_archive
from vinci_jax.report.pages.night import write_night
from vinci_jax.report.pages.star import Summary, write_star
from vinci_jax.report.site import Manifest, Origin, Site, observation_folder
from vinci_jax.report.stars import Stars
from vinci_jax.report.unusual import KINDS
from vinci_jax.schema.columns import Row
from vinci_jax.store.folder import REPORT, Store
from vinci_jax.store.night import StoredNight
from vinci_jax.store.published import Publication
from vinci_jax.store.recipe import Recipe, digest
from vinci_jax.store.solution import read_solution

MAX_NIGHTS_FITTED_BY_DEFAULT = 40
"""In a larger archive a night is fitted only on request, but still has its page and T² plot."""
MAX_OBSERVATIONS_DRAWN_BY_DEFAULT = 4
_OBSOLETE_FILES = ("transfer.png", "kappa.png", "rejections.png")
"""What an earlier release drew for the first page."""


@dataclass(frozen=True, kw_only=True)
class ExtraViews:
    """The costly views that the user asked for."""

    nights: Sequence[str] = ()
    observations: Sequence[str] = ()
    all_nights: bool = False


def write_report(
    results: PathLike,
    *,
    out: PathLike | None = None,
    night: str | Sequence[str] | None = None,
    observation: str | Sequence[str] | None = None,
    all_nights: bool = False,
    progress: bool | Progress = True,
) -> Path:
    """Write HTML pages that work offline, and give the path of the first.

    They go to ``out``, which defaults to ``report`` in the result folder.

    Every night and every star has a page with its plots. In a large archive the rest is drawn on
    request: a ``night``'s own fits and the diagnostics of its observations, those of one
    ``observation`` (a value of the ``file`` column), or the fits of ``all_nights``.
    """
    request = ExtraViews(
        nights=as_list(night), observations=as_list(observation), all_nights=all_nights
    )
    with explained(), reporting(progress) as reporter:
        store = open_whole(as_path("results", results), reporter)
        folder = store.folder / REPORT if out is None else as_path("out", out)
        publication = Publication(store)
        first_page = _Report(store, folder, request).write(reporter)
        publication.record([first_page], "report")
        return first_page


class _Report:
    """One run on one result folder."""

    def __init__(self, store: Store, folder: Path, request: ExtraViews) -> None:
        self.store, self.config = store, store.recipe.config
        self.nights = store.rows_by_night()
        rows = [row for members in self.nights.values() for row in members]
        self.fitted_nights, self.viewed_files = _nights_and_files_to_draw(
            request, self.nights, rows
        )
        self.grades = {each["night"]: each for each in store.grades()}
        solution = read_solution(store.folder).stars if store.joint else []
        self.stars = Stars(rows, self.config, solution)
        self.rows = rows
        self.site = Site(folder, _origin(store, rows), store.folder)
        self.manifest = Manifest(self.site)
        fitting = digest([self.config.passband, *self.config.stars])
        self.fingerprints = {
            name: store.night(name).fingerprint()
            + fitting
            + "".join(str(style_of(row, self.stars.styles)) for row in members)
            for name, members in self.nights.items()
        }
        self.drawn: list[Row] = []

    @cached_property
    def statements(self) -> Statements:
        """Return how the results were made. A folder with no nights has nothing to state."""
        return statements_of(self.store, self.rows)

    def write(self, progress: Progress) -> Path:
        """Write the pages that are missing or out of date."""
        site, fits = self.site, {}
        star_pages = {key: link.page for key, link in self.stars.links.items() if link.page}
        site.prepare()
        site.keep_only("nights/*", {f"nights/{name}" for name in self.nights})
        site.keep_only("stars/*", set(star_pages.values()))
        for name in _OBSOLETE_FILES:
            site.clear(name)
        try:
            progress.start("Writing pages", len(self.nights))
            for name in self.nights:
                self._night(self.store.night(name))
                progress.advance()
            progress.start("Fitting and writing pages", len(star_pages), "stars")
            for key, page in star_pages.items():
                fits[key] = self._star(key, page)
                progress.advance()
        finally:
            self.manifest.save({*map(_night_page, self.nights), *star_pages.values()})
        write_archive(site, self.store, self.nights, self.grades, self.stars, fits, self.drawn)
        return site.folder / "index.html"

    def _night(self, night: StoredNight) -> None:
        name, site = night.name, self.site
        page, rows, grade = _night_page(name), self.nights[name], self.grades[name]
        links = list(dict.fromkeys(map(self.stars.link_of, rows)))
        sources = [self.fingerprints[name], night.provenance["problems"], grade, links]
        if (drawn := self.manifest.notes(page, sources)) is None:
            site.clear(f"nights/{name}")
        files, had_fits = (drawn["files"], drawn["fits"]) if drawn else ([], False)
        wanted = {*files, *self.viewed_files} if files else self.viewed_files
        viewed = [row for row in rows if row["n_scans"] and row["file"] in wanted]
        # A folder that has moved keeps its costly views, but their commands must name it anew.
        has_moved = drawn and drawn.get("arguments") != site.arguments
        for row in viewed:
            view = site.folder / observation_folder(row) / "index.html"
            if has_moved or row["file"] not in files or not view.exists():
                write_observation(site, night, row, self.stars.link_of(row), self.store.recipe)
        self.drawn += viewed
        files = [row["file"] for row in viewed]
        fits = bool(had_fits or files or name in self.fitted_nights)
        if (notes := {"files": files, "fits": fits, "arguments": site.arguments}) != drawn:
            write_night(
                site, night, rows, grade, self.stars, self.config, with_fits=fits, viewed=files
            )
            self.manifest.record(page, sources, notes)

    def _star(self, key: str, page: str) -> Summary | None:
        stars, star = self.stars, self.stars.all[key]
        spectra = self.statements.spectra([row for row in star.rows if row["t2"] is not None])
        sources = [
            [self.fingerprints[name] for name in dict.fromkeys(row["night"] for row in star.rows)],
            [star.aliases, star.remarks, [row["file"] for row in star.rows]],
            [stars.solved.get(key), stars.calibrators_of(star.rows)],
            # A page that was drawn before a model was known is out of date.
            list(KINDS),
            [self.site.arguments, spectra],
        ]
        if (notes := self.manifest.notes(page, sources)) is None:
            notes = {"fit": write_star(self.site, stars, key, self.nights, self.config, spectra)}
            self.manifest.record(page, sources, notes)
        return notes["fit"]


def write_observation(site: Site, night: StoredNight, row: Row, star: Link, recipe: Recipe) -> None:
    """An observation's page. Most reports have none, and need not import the reduction."""
    from vinci_jax.report.pages import observation

    observation.write_observation(site, night, row, star, recipe)


def _night_page(name: str) -> str:
    return f"nights/{name}/index.html"


def _origin(store: Store, rows: list[Row]) -> Origin:
    count = sum(bool(row.get("simulated")) for row in rows)
    simulated = "" if not count else "all" if count == len(rows) else "some"
    # A table of μ² need not say how they were estimated.
    estimators = ", ".join(sorted({row["estimator"] or NOT_STATED for row in rows}))
    return Origin(__version__, estimators or store.recipe.estimator, store.joint, simulated)


def _nights_and_files_to_draw(
    request: ExtraViews, rows: dict[str, list[Row]], all_rows: list[Row]
) -> tuple[set[str], set[str]]:
    files = {row["file"] for row in all_rows}
    for kind, asked, known in (
        ("night", request.nights, rows),
        ("file", request.observations, files),
    ):
        if unknown := [name for name in asked if name not in known]:
            raise InputError(
                f"there is no {kind} {unknown[0]!r}; give a value of the `{kind}` column of "
                "observations.ecsv"
            )
    every_night = request.all_nights or len(rows) <= MAX_NIGHTS_FITTED_BY_DEFAULT
    chosen = {row["file"] for night in request.nights for row in rows[night]}
    return (
        set(rows if every_night else request.nights),
        files
        if len(files) <= MAX_OBSERVATIONS_DRAWN_BY_DEFAULT
        else chosen | set(request.observations),
    )
