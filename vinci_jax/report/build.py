"""``report``: which pages are drawn, and which are kept from an earlier run."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vinci_jax._version import __version__
from vinci_jax.archive.cautions import open_whole
from vinci_jax.base.arguments import PathLike, as_list, as_path
from vinci_jax.base.collector import collecting_seldom
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.rows import Row
from vinci_jax.report.pages import write_archive, write_night
from vinci_jax.report.site import Site
from vinci_jax.store.folder import Store, StoredNight
from vinci_jax.store.recipe import Recipe, digest

NIGHTS_DRAWN_UNASKED = 40
OBSERVATIONS_DRAWN_UNASKED = 4
_MANIFEST = ".drawn.json"


@dataclass(frozen=True, kw_only=True)
class Request:
    """The costly views that the user asked for."""

    nights: Sequence[str] = ()
    observations: Sequence[str] = ()
    all_nights: bool = False


def write_report(
    results: PathLike,
    *,
    night: str | Sequence[str] | None = None,
    observation: str | Sequence[str] | None = None,
    all_nights: bool = False,
    progress: bool | Progress = True,
) -> Path:
    """Write HTML pages that work offline, in the result folder, and give the path of the first.

    A large archive's figures are drawn on request: for each ``night`` with its observations, for
    each ``observation`` (a value of the ``file`` column), or for ``all_nights``.
    """
    request = Request(
        nights=as_list(night), observations=as_list(observation), all_nights=all_nights
    )
    with explained(), collecting_seldom(), reporting(progress) as told:
        return _build(open_whole(as_path("results", results), told), request, told)


def _build(store: Store, request: Request, progress: Progress) -> Path:
    """What was drawn before is kept while it is current."""
    site = Site(store.folder / "report")
    rows = store.rows_by_night()
    nights = [store.night(name) for name in rows]
    everything = [row for members in rows.values() for row in members]
    wanted_nights, wanted_files = _wanted(request, rows, everything)
    site.copy_assets()
    manifest = _read_manifest(site)
    for stale in {path.name for path in site.folder.glob("nights/*")} - set(rows):
        site.clear(f"nights/{stale}")
    progress.start("Writing pages", len(nights))
    try:
        for night in nights:
            members = rows[night.name]
            record = (night.provenance["problems"], store.recipe.config.passband.wavelengths)
            state = digest([__version__, night.fingerprint(), *record])
            drawn = manifest.get(night.name, {})
            if drawn.get("state") != state or not (site.folder / "nights" / night.name).exists():
                site.clear(f"nights/{night.name}")
                drawn = {"state": state, "figures": None, "files": []}
            manifest[night.name] = drawn
            viewable = [row for row in members if row["n_scans"]]
            new = [
                row
                for row in viewable
                if row["file"] in wanted_files and row["file"] not in drawn["files"]
            ]
            for row in new:
                write_observation(site, night, row, store.recipe)
            figures = bool(drawn["figures"] or new or night.name in wanted_nights)
            if new or figures != drawn["figures"]:
                files = [*drawn["files"], *(row["file"] for row in new)]
                write_night(site, night, members, store.recipe.config, figures, files)
                drawn.update(figures=figures, files=files)
            progress.advance()
    finally:
        replace_file(site.folder / _MANIFEST, json.dumps(manifest).encode())
    write_archive(site, store, rows)
    return site.folder / "index.html"


def write_observation(site: Site, night: StoredNight, row: Row, recipe: Recipe) -> None:
    """An observation's page. Most reports have none, and need not import the reduction."""
    from vinci_jax.report import observation

    observation.write_observation(site, night, row, recipe)


def _wanted(
    request: Request, rows: dict[str, list[Row]], everything: list[Row]
) -> tuple[set[str], set[str]]:
    files = {row["file"] for row in everything}
    for kind, asked, known in (
        ("night", request.nights, rows),
        ("file", request.observations, files),
    ):
        if unknown := [name for name in asked if name not in known]:
            raise InputError(
                f"there is no {kind} {unknown[0]!r}; give a value of the `{kind}` column of "
                "observations.ecsv"
            )
    every_night = request.all_nights or len(rows) <= NIGHTS_DRAWN_UNASKED
    chosen = {row["file"] for night in request.nights for row in rows[night]}
    return (
        set(rows if every_night else request.nights),
        files if len(files) <= OBSERVATIONS_DRAWN_UNASKED else chosen | set(request.observations),
    )


def _read_manifest(site: Site) -> dict[str, dict]:
    try:
        return dict(json.loads((site.folder / _MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
