"""The report's folder: its pages and their images."""

import shutil
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from vinci_jax._version import __version__
from vinci_jax.base import words
from vinci_jax.base.files import replace_file
from vinci_jax.base.status import split_status
from vinci_jax.fitting.diameter import diameter_text
from vinci_jax.report import cells

_ASSETS = ("report.css", "tables.js")


class Image(NamedTuple):
    """A figure, by its path from the report's top."""

    path: str
    caption: str


@dataclass(frozen=True)
class Site:
    """Where the pages go."""

    folder: Path

    def copy_assets(self) -> None:
        """The style sheet and the script."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for name in _ASSETS:
            source = resources.files("vinci_jax.report") / "templates" / name
            replace_file(self.folder / name, source.read_bytes())

    def write_page(self, path: str, template: str, **content: Any) -> None:
        """Every value is escaped."""
        page = _environment().get_template(template).render(top="../" * path.count("/"), **content)
        self._place(path).write_text(page, encoding="utf-8")

    def save(self, path: str, figure: Figure, caption: str) -> Image:
        """Draw a figure."""
        figure.savefig(self._place(path), dpi=130)
        return Image(path, caption)

    def clear(self, path: str) -> None:
        """Remove a folder of pages that are out of date."""
        shutil.rmtree(self.folder / path, ignore_errors=True)

    def _place(self, path: str) -> Path:
        (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
        return self.folder / path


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
        "version": __version__,
        "cells": cells,
        "with_errors": words.with_errors,
        "diameter_text": diameter_text,
        "meaning": words.fit_flag_meaning,
        "split_status": split_status,
    }
    return environment
