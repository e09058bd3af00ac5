"""What each page was made from, so that one that is still current is not drawn again."""

import json
from typing import Any

from vinci_jax.base.files import replace_file
from vinci_jax.report.site import Site
from vinci_jax.store.recipe import digest

_NAME = ".drawn.json"


class Manifest:
    """For each page, some notes and one fingerprint of them and of the page's sources."""

    def __init__(self, site: Site) -> None:
        self._site = site
        try:
            self._pages = dict(json.loads((site.folder / _NAME).read_bytes()))
        except (OSError, ValueError, TypeError):
            self._pages = {}

    def notes(self, page: str, sources: object) -> dict[str, Any] | None:
        """Those kept with a page; ``None`` if it is missing or out of date, and then forgotten."""
        match self._pages.get(page):
            case [state, notes] if state == self._state(sources, notes):
                if (self._site.folder / page).is_file():
                    return dict(notes)
        self._pages.pop(page, None)
        return None

    def record(self, page: str, sources: object, notes: dict[str, Any]) -> None:
        """Of a page that has just been written."""
        self._pages[page] = [self._state(sources, notes), notes]

    def save(self, pages: set[str]) -> None:
        """Any page but these is forgotten."""
        kept = {page: entry for page, entry in self._pages.items() if page in pages}
        replace_file(self._site.folder / _NAME, json.dumps(kept).encode())

    def _state(self, sources: object, notes: object) -> str:
        return digest([self._site.origin, sources, notes])
