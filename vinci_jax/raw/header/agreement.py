"""Which values a header's cards bear out, when they are held against one another.

Each card is a witness for or against a view: a position, a time and a baseline. The view with the
least weight against it is followed, if it wins clearly. Otherwise the header's own view stands, and
the contradiction is reported.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

RA, DEC, TIME, BASELINE = QUANTITIES = ("ra_deg", "dec_deg", "mjd", "baseline_enu_m")
CLEAR = 0.75
"""The least margin that settles a contradiction. An ordinary card weighs 1."""


class View(NamedTuple):
    """One account of an exposure. What is not known is ``None``."""

    ra_deg: Any
    dec_deg: Any
    mjd: float
    baseline_enu_m: Any


class HeaderCheck(NamedTuple):
    """A card, as a test of a view."""

    card: str
    """The keyword and its value, for the user."""
    about: tuple[str, ...]
    doubt: Callable[[View], float]
    """From 0, if the card agrees with the view, to 1."""
    weight: float = 1.0
    expected: Callable[[View], str] | None = None
    """What the card would be in a view."""
    stamp: bool = False
    """Whether it comes from the clock that dates the file. Such cards can all be wrong together."""
    supports: bool = True
    """False if agreeing is too easy to count for anything."""


class Consensus(NamedTuple):
    """The view to follow, with the cards that contradict it."""

    view: View
    against: list[HeaderCheck]
    settled: bool
    """Whether the cards that contradict it are clearly outweighed."""


def judge(
    stated: View,
    witnesses: Sequence[HeaderCheck],
    rivals: Callable[[], Mapping[str, Sequence[Any]]],
) -> Consensus:
    """``rivals`` gives other values for each quantity, and is only asked if a card disagrees."""
    against = [each for each in witnesses if each.doubt(stated)]
    if not against:
        return Consensus(stated, [], True)
    others = rivals()
    choices = [[value, *others.get(name, ())] for name, value in stated._asdict().items()]
    # Views that every card judges alike are one, and the first stands for them.
    views: dict[tuple[float, ...], View] = {}
    for values in product(*choices):
        view = View(*values)
        views.setdefault(tuple(each.doubt(view) * each.weight for each in witnesses), view)
    doubts = min(views, key=lambda each: round(sum(each), 6))
    best = views[doubts]
    rest = (sum(each) for each, view in views.items() if not _alike(view, best))
    clear = min(rest, default=float("inf")) - sum(doubts) >= CLEAR
    left = [each for each, doubt in zip(witnesses, doubts, strict=True) if doubt]
    # A new value must satisfy every card that tests it together with others.
    changed = {name for name, old, new in zip(QUANTITIES, stated, best, strict=True) if old != new}
    satisfies = all(len(each.about) == 1 or changed.isdisjoint(each.about) for each in left)
    if clear and satisfies and all(_holds(name, witnesses, doubts) for name in QUANTITIES):
        return Consensus(best, left, True)
    return Consensus(stated, against, False)


def apart_deg(first: float, second: float, turn: float = 360) -> float:
    """The shorter way round between two angles."""
    return abs((first - second + turn / 2) % turn - turn / 2)


def _alike(first: View, second: View) -> bool:
    """So close that it does not matter which is followed."""
    return (
        (first.ra_deg is None or apart_deg(first.ra_deg, second.ra_deg) < 0.1)
        and (first.dec_deg is None or abs(first.dec_deg - second.dec_deg) < 0.1)
        and abs(first.mjd - second.mjd) < 60 / 86400
        and first.baseline_enu_m == second.baseline_enu_m
    )


def _holds(quantity: str, witnesses: Sequence[HeaderCheck], doubts: Sequence[float]) -> bool:
    """Whether a value stands against one that no card gives, which the dissenters might mean."""
    pairs = [pair for pair in zip(witnesses, doubts, strict=True) if quantity in pair[0].about]
    dissent = [each for each, doubt in pairs if doubt == each.weight]
    if not dissent:
        return True
    agreeing = [each for each, doubt in pairs if doubt < each.weight and each.supports]
    stamps = sum(each.weight for each in agreeing if each.stamp)
    if not all(each.stamp for each in dissent):
        stamps = min(stamps, 1)
    support = stamps + sum(each.weight for each in agreeing if not each.stamp)
    outweighed = support - sum(each.weight for each in dissent) >= CLEAR
    return outweighed and all(each.supports for each in dissent)
