"""The stars of a report: each one's page, its rows and, for a calibrator, its diameter."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from vinci_jax.base.names import identity
from vinci_jax.base.rows import Row
from vinci_jax.base.words import with_errors
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.config import Config
from vinci_jax.fitting.selection import stars_of
from vinci_jax.fitting.statement import UsedDiameter, listed_diameter
from vinci_jax.report.cells import Link
from vinci_jax.report.site import page_name


class Stars:
    """Every star of a result folder, under the key of `stars_of`."""

    def __init__(self, rows: list[Row], config: Config, solution: Sequence[dict[str, Any]]) -> None:
        self.all = dict(sorted(stars_of(rows, config).items()))
        self._keys = {id(row): key for key, star in self.all.items() for row in star.rows}
        self._calibrators = {
            identity(name): key for key, star in self.all.items() for name in _names(star)
        }
        self._named: dict[str, list[str]] = {}
        self.solved: dict[str | None, list[dict[str, Any]]] = defaultdict(list)
        """Each calibrator's lines of the joint solution, one for each band."""
        for line in solution:
            self.solved[self._calibrators.get(identity(line["target"]))].append(line)
        self.links = {key: self._link(key, star) for key, star in self.all.items()}

    def key_of(self, row: Row) -> str:
        """Of the star that one of these very rows belongs to."""
        return self._keys[id(row)]

    def link_of(self, row: Row) -> Link:
        """To the page of a row's star."""
        return self.links[self._keys[id(row)]]

    def calibrators_of(self, rows: Iterable[Row]) -> list[tuple[Link, int]]:
        """The calibrators behind some V², each with the number that it served, most first."""
        cells = (row["calibrators"] for row in rows if row["v2"] is not None and row["calibrators"])
        counts = Counter(key for cell in cells for key in self._split(cell))
        return [
            (self.links[key], counts[key]) for key in sorted(counts, key=lambda x: (-counts[x], x))
        ]

    def _split(self, cell: str) -> list[str]:
        """The names are between commas, and may hold commas too."""
        if cell not in self._named:
            parts, keys = cell.split(","), []
            while parts:
                starts = (",".join(parts[:count]) for count in range(len(parts), 0, -1))
                name = next((x for x in starts if identity(x) in self._calibrators), None)
                keys += [] if name is None else [self._calibrators[identity(name)]]
                del parts[: 1 + (name or "").count(",")]
            self._named[cell] = list(dict.fromkeys(keys))
        return self._named[cell]

    def _link(self, key: str, star: Star) -> Link:
        sizes = [(x["diameter_mas"], x["err_mas"], x["band"]) for x in self.solved.get(key, ())]
        sizes = sizes or [(x.diameter_mas, x.err_mas, x.band) for x in _listed(star)]
        told = dict.fromkeys(f"{with_errors(size, error)} ({band})" for size, error, band in sizes)
        page = f"stars/{page_name(star.name)}.html" if key else None
        return Link(star.name or "(unnamed)", page, "; ".join(told))


def entries(star: Star) -> list[str]:
    """The entries of lists and catalogues that served it as a calibrator."""
    used = (row["calibrator_entry"] for row in star.rows if row["role"] == "calibrator")
    return list(dict.fromkeys(filter(None, used)))


def _listed(star: Star) -> list[UsedDiameter]:
    return list(filter(None, map(listed_diameter, entries(star))))


def _names(star: Star) -> list[str]:
    """A calibrator's, among which is its entry's. A target has none."""
    listed = [each.name for each in _listed(star)]
    return [*star.aliases, star.name, *listed] if listed else []
