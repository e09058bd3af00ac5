"""The report's folder: its pages, their images, and the record of which are up to date."""

import json
import re
import shutil
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from vinci_jax.base import words
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.config.exclusions import exclusion_text
from vinci_jax.report import cells
from vinci_jax.schema.columns import Row
from vinci_jax.store.folder import REPORT
from vinci_jax.store.recipe import digest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FRINGES = "fringes.png"
"""The picture of an observation that the first page may show too."""
_ASSETS = ("report.css", "tables.js")
_MANIFEST_FILE = ".drawn.json"


class Image(NamedTuple):
    """A figure, by its path from the report's folder."""

    path: str
    caption: str


class Origin(NamedTuple):
    """What every page says of how the results were made."""

    version: str
    estimator: str
    joint: bool
    simulated: str
    """``all``, ``some`` or empty."""


@dataclass(frozen=True)
class Site:
    """Where the pages go."""

    folder: Path
    origin: Origin
    results: Path
    """The result folder."""

    @cached_property
    def arguments(self) -> dict[str, str]:
        """Return the folders as a page's commands name them, whatever the reader's directory."""
        results = words.shell_path(self.results.resolve())
        elsewhere = "" if self._is_usual else f" -o {words.shell_path(self.folder.resolve())}"
        return {"results": results, "report": results + elsewhere}

    @property
    def _is_usual(self) -> bool:
        return self.folder.resolve() == (self.results / REPORT).resolve()

    def prepare(self) -> None:
        """Make the folder, mark it as a report's, and copy the style sheet and the script."""
        manifest = self.folder / _MANIFEST_FILE
        if self.folder.resolve().is_relative_to(self.results.resolve() / "nights"):
            raise InputError(f"{self.folder}: lies among the results' nights; give another folder")
        # A report deletes whatever else it finds under `nights` and `stars`.
        if not (self._is_usual or manifest.exists()) and any(self.folder.glob("*")):
            raise InputError(f"{self.folder}: holds files and is not a report; give a new folder")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            manifest.touch()
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot be written ({error.strerror}); give another with --out DIR"
            ) from None
        for name in _ASSETS:
            source = resources.files("vinci_jax.report") / "templates" / name
            replace_file(self.folder / name, source.read_bytes())

    def write_page(self, path: str, template: str, **content: Any) -> None:
        """Fill in a template, escaping every value."""
        top = "../" * path.count("/")
        common = {"top": top, "origin": self.origin, "arguments": self.arguments}
        page = _environment().get_template(template).render(**common, **content)
        self._prepared_path(path).write_bytes(page.encode(errors="backslashreplace"))

    def save(self, path: str, figure: "Figure", caption: str) -> Image:
        """Draw a figure."""
        figure.savefig(self._prepared_path(path), dpi=130)
        return Image(path, caption)

    def clear(self, path: str) -> None:
        """Remove a file or a folder that is out of date."""
        place = self.folder / path
        if place.is_dir() and not place.is_symlink():
            shutil.rmtree(place, ignore_errors=True)
        else:
            place.unlink(missing_ok=True)

    def keep_only(self, pattern: str, paths: set[str]) -> None:
        """Remove whatever else matches the pattern."""
        found = {each.relative_to(self.folder).as_posix() for each in self.folder.glob(pattern)}
        for stale in found - paths:
            self.clear(stale)

    def _prepared_path(self, path: str) -> Path:
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / path


def page_name(text: str) -> str:
    """A name that is safe in a path, and unique to the text even where the disk ignores case."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', text).strip('_')[:40] or 'x'}-{digest(text)[:12]}"


def observation_folder(row: Row) -> str:
    """Where an observation's page and pictures are, from the report's folder."""
    return f"nights/{row['night']}/{page_name(row['file'])}"


# Compiling the templates again for each page would make a report three times slower.
@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("vinci_jax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "cells": cells,
        "with_errors": words.with_errors,
        "as_listed": words.as_listed,
        "exclusion_text": exclusion_text,
    }
    return environment


class Manifest:
    """For each page, some notes and one fingerprint of them and of the page's sources."""

    def __init__(self, site: Site) -> None:
        self._site = site
        try:
            self._pages = dict(json.loads((site.folder / _MANIFEST_FILE).read_bytes()))
        except (OSError, ValueError, TypeError):
            self._pages = {}

    def notes(self, page: str, sources: object) -> dict[str, Any] | None:
        """The notes kept with a page, or ``None`` if the page is missing or out of date."""
        match self._pages.get(page):
            case [fingerprint, notes] if fingerprint == self._fingerprint(sources, notes):
                if (self._site.folder / page).is_file():
                    return dict(notes)
        self._pages.pop(page, None)
        return None

    def record(self, page: str, sources: object, notes: dict[str, Any]) -> None:
        """Keep the notes of a page that has just been written."""
        self._pages[page] = [self._fingerprint(sources, notes), notes]

    def save(self, pages: set[str]) -> None:
        """Write the manifest, with the entries of these pages alone."""
        kept = {page: entry for page, entry in self._pages.items() if page in pages}
        replace_file(self._site.folder / _MANIFEST_FILE, json.dumps(kept).encode())

    def _fingerprint(self, sources: object, notes: object) -> str:
        return digest([self._site.origin, sources, notes])
