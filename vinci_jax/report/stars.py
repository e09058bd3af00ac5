"""The stars of a report: each one's page, its rows and, for a calibrator, its diameter."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from vinci_jax.base.names import identity
from vinci_jax.base.words import as_listed
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.calibration.statement import UsedDiameter, listed_diameter
from vinci_jax.config import Config
from vinci_jax.figures.time_charts import calibrator_styles
from vinci_jax.fitting.selection import stars_of
from vinci_jax.report.cells import Link
from vinci_jax.report.site import page_name
from vinci_jax.schema.columns import Row


class Stars:
    """Every star of a result folder, under the key of `stars_of`."""

    def __init__(self, rows: list[Row], config: Config, solution: Sequence[dict[str, Any]]) -> None:
        self.all = dict(sorted(stars_of(rows, config).items()))
        self._keys = {id(row): key for key, star in self.all.items() for row in star.rows}
        self._calibrators = {
            identity(name): key for key, star in self.all.items() for name in _names(star)
        }
        self.solved: dict[str | None, list[dict[str, Any]]] = defaultdict(list)
        """Each calibrator's lines of the joint solution, one for each band."""
        for line in solution:
            self.solved[self._calibrators.get(identity(line["target"]))].append(line)
        self.styles = calibrator_styles(rows)
        """Each calibrator has one colour on every page."""
        self.links = {key: self._link(key, star) for key, star in self.all.items()}

    def key_of(self, row: Row) -> str:
        """Of the star that one of these very rows belongs to."""
        return self._keys[id(row)]

    def link_of(self, row: Row) -> Link:
        """To the page of a row's star."""
        return self.links[self._keys[id(row)]]

    def calibrators_of(self, rows: Iterable[Row]) -> list[tuple[Link, int]]:
        """The calibrators behind some V², each with the number that it served, most first."""
        counts = Counter(key for row in rows if row["v2"] is not None for key in self._behind(row))
        return [
            (self.links[key], counts[key]) for key in sorted(counts, key=lambda x: (-counts[x], x))
        ]

    def _behind(self, row: Row) -> set[str]:
        """The keys of the calibrators that gave a row its T²."""
        named = map(identity, row["calibrator_names"] or ())
        return {self._calibrators[name] for name in named if name in self._calibrators}

    def _link(self, key: str, star: Star) -> Link:
        sizes = [(x["diameter_mas"], x["err_mas"], x["band"]) for x in self.solved.get(key, ())]
        sizes = sizes or [(x.diameter_mas, x.err_mas, x.band) for x in _listed(star)]
        told = dict.fromkeys(f"{as_listed(size, error)} ({band})" for size, error, band in sizes)
        page = f"stars/{page_name(star.name)}.html" if key else None
        return Link(star.name or "(unnamed)", page, "; ".join(told))


def entries(star: Star) -> list[str]:
    """The entries of lists and catalogues that served it as a calibrator."""
    used = (row["calibrator_entry"] for row in star.rows if row["role"] == "calibrator")
    return list(dict.fromkeys(filter(None, used)))


def _listed(star: Star) -> list[UsedDiameter]:
    used = {row["calibrator_entry"]: row for row in star.rows if row["role"] == "calibrator"}
    return list(filter(None, map(listed_diameter, used.values())))


def _names(star: Star) -> list[str]:
    """A calibrator's, among which is its entry's. A target has none."""
    listed = [each.name for each in _listed(star)]
    return [*star.aliases, star.name, *listed] if listed else []
