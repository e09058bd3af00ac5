"""Choosing the position, time and baseline that agree best with all the cards of a header.

Each card gives a weighted check of a candidate geometry. The candidate with the least disagreement
is used if it wins by a clear margin. Otherwise the header's stated values are used, and the
contradiction is reported.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

RA, DEC, TIME, BASELINE = QUANTITIES = ("ra_deg", "dec_deg", "mjd", "baseline_enu_m")
MIN_MARGIN = 0.75
"""The least margin that settles a contradiction. An ordinary card weighs 1."""
_ALIKE_DEG = 0.1
_ALIKE_DAYS = 60 / 86400


class Geometry(NamedTuple):
    """The position, start time and baseline of an exposure. What is not known is ``None``."""

    ra_deg: Any
    dec_deg: Any
    mjd: float
    baseline_enu_m: Any


class Card(NamedTuple):
    """A card that could be read."""

    name: str
    """Its keyword, or what it is if it comes from several cards or from the table."""
    value: Any
    text: str = ""
    """The value as the header writes it."""

    def __str__(self) -> str:
        return f"{self.name} = {self.text}" if self.text else self.name


class HeaderCheck(NamedTuple):
    """A card, as a test of a geometry."""

    card: Card
    about: tuple[str, ...]
    disagreement: Callable[[Geometry], float]
    """From 0, if the card agrees with the geometry, to 1."""
    weight: float = 1.0
    expected: Callable[[Geometry], str] | None = None
    """What the card would be in a geometry."""
    from_clock: bool = False
    """Whether it comes from the clock that dates the file. Such cards can all be wrong together."""
    supports: bool = True
    """False if agreeing is too easy to count for anything."""


class Consensus(NamedTuple):
    """The geometry to use, with the cards that contradict it."""

    geometry: Geometry
    against: list[HeaderCheck]
    settled: bool
    """Whether the cards that contradict it are clearly outweighed."""


def best_geometry(
    stated: Geometry,
    checks: Sequence[HeaderCheck],
    candidates: Callable[[], Mapping[str, Sequence[Any]]],
) -> Consensus:
    """``candidates`` gives each quantity's other values. It is called only if a card disagrees."""
    against = [each for each in checks if each.disagreement(stated)]
    if not against:
        return Consensus(stated, [], True)
    others = candidates()
    choices = [[value, *others.get(name, ())] for name, value in stated._asdict().items()]
    # Of candidates that every check scores alike, only the first is kept.
    by_scores: dict[tuple[float, ...], Geometry] = {}
    for values in product(*choices):
        geometry = Geometry(*values)
        by_scores.setdefault(
            tuple(each.disagreement(geometry) * each.weight for each in checks), geometry
        )
    scores = min(by_scores, key=lambda each: round(sum(each), 6))
    best = by_scores[scores]
    rest = (sum(each) for each, geometry in by_scores.items() if not _alike(geometry, best))
    clear = min(rest, default=float("inf")) - sum(scores) >= MIN_MARGIN
    remaining = [each for each, score in zip(checks, scores, strict=True) if score]
    # A new value must satisfy every card that tests it together with others.
    changed = {name for name, old, new in zip(QUANTITIES, stated, best, strict=True) if old != new}
    satisfies = all(len(each.about) == 1 or changed.isdisjoint(each.about) for each in remaining)
    if clear and satisfies and all(_is_supported(name, checks, scores) for name in QUANTITIES):
        return Consensus(best, remaining, True)
    return Consensus(stated, against, False)


def apart_deg(first: float, second: float, turn: float = 360) -> float:
    """The shorter way round between two angles."""
    return abs((first - second + turn / 2) % turn - turn / 2)


def _alike(first: Geometry, second: Geometry) -> bool:
    """So close that it does not matter which is used."""
    return (
        (first.ra_deg is None or apart_deg(first.ra_deg, second.ra_deg) < _ALIKE_DEG)
        and (first.dec_deg is None or abs(first.dec_deg - second.dec_deg) < _ALIKE_DEG)
        and abs(first.mjd - second.mjd) < _ALIKE_DAYS
        and first.baseline_enu_m == second.baseline_enu_m
    )


def _is_supported(quantity: str, checks: Sequence[HeaderCheck], scores: Sequence[float]) -> bool:
    """Whether the cards for a value outweigh those against, which may mean an untried value."""
    pairs = [pair for pair in zip(checks, scores, strict=True) if quantity in pair[0].about]
    conflicts = [each for each, score in pairs if score == each.weight]
    if not conflicts:
        return True
    agreeing = [each for each, score in pairs if score < each.weight and each.supports]
    clock_weight = sum(each.weight for each in agreeing if each.from_clock)
    if not all(each.from_clock for each in conflicts):
        clock_weight = min(clock_weight, 1)
    support = clock_weight + sum(each.weight for each in agreeing if not each.from_clock)
    outweighed = support - sum(each.weight for each in conflicts) >= MIN_MARGIN
    return outweighed and all(each.supports for each in conflicts)
