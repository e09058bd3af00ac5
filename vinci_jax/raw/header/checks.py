"""The cards that give the position, the time and the baseline, each as a check of the others.

Each card gives a weighted check of a candidate geometry. The candidate with the least disagreement
is used if it wins by a clear margin. Otherwise the header's stated values are used, and the
contradiction is reported.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from vinci_jax.base.dates import SECONDS_PER_DAY, mjd_of, timestamp
from vinci_jax.instrument.geometry import horizontal_deg, projected_uv_m, sidereal_time_deg
from vinci_jax.raw.fits.cards import Header, number_in
from vinci_jax.raw.header import angles
from vinci_jax.raw.layout import Layout

RA, DEC, TIME, BASELINE = QUANTITIES = ("ra_deg", "dec_deg", "mjd", "baseline_enu_m")
MIN_MARGIN = 0.75
"""The least margin that settles a contradiction. An ordinary card weighs 1."""
_ALIKE_DEG = 0.1
_ALIKE_DAYS = 60 / 86400

MJD_RANGE = (40_000, 80_000)
SAME_TIME_S = 60
"""The clocks of real headers differ by 7 s. A minute turns the sky by 0.25°."""
TABLE_LAG_S = 120
"""The first frame may be this far from the header's start, or be dated in another time scale."""
TABLE_DELAY_S = 900
"""A table that starts up to this much later may be right, since an exposure can be held up."""
SAME_PLACE_DEG = 0.1
_POINTING_DEG = 0.35
_PROJECTION = {"START": 0.01, "END": 0.03}
"""Of the ground length. The baseline turns during the file, and is computed for its start."""
_STAMP = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d)\D?(\d\d)\D?(\d\d(?:[.,]\d+)?))?")
_SKY = (RA, DEC, TIME)
_SAME_BASELINE_M = 0.5
_SIDEREAL_S_PER_DEG = 240
_DAYS_IN_A_DATE = 1.5
"""A night that is dated by its evening ends on the next day."""
_WEAK_WEIGHT = 0.5
"""Of a check that is coarse: a bare date, the horizon or the airmass."""
_PROJECTION_WEIGHT = 0.75
_OTHER_UNIT_DISAGREEMENT = 0.25
_AIRMASS_ERROR = 0.006
"""Times the airmass squared. It is rounded, and its formulas differ by a percent low in the sky."""
POSITION_CARDS: dict[str, dict[str, Callable[[str], float | None]]] = {
    RA: {
        "ESO ISS REF RA": partial(angles.packed_deg, unit_deg=15),
        "ESO TEL TARG ALPHA": partial(angles.packed_deg, unit_deg=15),
        "ESO COU GUID RA": angles.right_ascension_deg,
        "OBJCTRA": angles.right_ascension_deg,
    },
    DEC: {
        "ESO ISS REF DEC": angles.packed_deg,
        "ESO TEL TARG DELTA": angles.packed_deg,
        "ESO COU GUID DEC": angles.latitude_deg,
        "OBJCTDEC": angles.latitude_deg,
    },
}
"""The other keywords that give the star's position. A guide star is within an arcminute of it."""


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


class Cards:
    """Reads a header's cards, and remembers those that it could not."""

    def __init__(self, header: Header, layout: Layout) -> None:
        self.header, self.layout = header, layout
        self.unread: list[str] = []

    def named(self, name: str, parse: Callable[[str], Any]) -> Card | None:
        """By its name in the layout's ``keywords``."""
        return self.first(parse, *self.layout.keywords_for(name))

    def first(self, parse: Callable[[str], Any], *keywords: str) -> Card | None:
        """The first of the keywords whose value ``parse`` can make sense of."""
        for keyword in keywords:
            if text := self.header.text(keyword):
                if (value := parse(text)) is not None:
                    return Card(keyword, value, text)
                self.unread.append(f"the card {keyword} = {text!r} has no usable value")
        return None


def between(low: float, high: float) -> Callable[[str], float | None]:
    """A parser of numbers in a range."""
    return partial(number_in, low=low, high=high)


def date_in(text: str) -> tuple[float, bool] | None:
    """The MJD of a date, and whether it has a time of day."""
    if not (stamp := _STAMP.search(text)):
        return None
    year, month, day, hour, minute = map(int, stamp.groups("0")[:5])
    try:
        time = datetime(year, month, day, hour, minute)
    except ValueError:
        return None
    mjd = mjd_of(time) + float((stamp[6] or "0").replace(",", ".")) / SECONDS_PER_DAY
    return (mjd, stamp[4] is not None) if MJD_RANGE[0] < mjd < MJD_RANGE[1] else None


def stamp_check(card: Card, within_s: float = SAME_TIME_S) -> HeaderCheck:
    """A card whose value is an MJD."""

    def disagreement(geometry: Geometry) -> float:
        return abs(geometry.mjd - card.value) * SECONDS_PER_DAY > within_s

    return HeaderCheck(card, (TIME,), disagreement, from_clock=True)


def day_check(card: Card) -> HeaderCheck:
    """A date with no time of day, which may be that of the evening before."""
    return HeaderCheck(
        card,
        (TIME,),
        lambda geometry: not 0 <= geometry.mjd - card.value < _DAYS_IN_A_DATE,
        _WEAK_WEIGHT,
        from_clock=True,
    )


def utc_check(card: Card) -> HeaderCheck:
    """Seconds since midnight."""
    return _clock(card, lambda geometry: geometry.mjd % 1 * SECONDS_PER_DAY)


def lst_check(card: Card) -> HeaderCheck:
    """Sidereal seconds."""
    return _clock(card, lambda geometry: sidereal_time_deg(geometry.mjd) * _SIDEREAL_S_PER_DEG)


def _clock(card: Card, seconds: Callable[[Geometry], float]) -> HeaderCheck:
    def disagreement(geometry: Geometry) -> float:
        return (
            min(apart_deg(x, seconds(geometry), SECONDS_PER_DAY) for x in card.value) > SAME_TIME_S
        )

    return HeaderCheck(
        card, (TIME,), disagreement, expected=lambda geometry: f"{seconds(geometry):.0f} s"
    )


def coordinate_check(card: Card, quantity: str, misreadings: tuple[float, ...] = ()) -> HeaderCheck:
    """A right ascension or a declination. ``misreadings`` are its values in other units."""

    def disagreement(geometry: Geometry) -> float:
        value = getattr(geometry, quantity)
        if apart_deg(value, card.value) < SAME_PLACE_DEG:
            return 0
        if any(apart_deg(value, each) < SAME_PLACE_DEG for each in misreadings):
            return _OTHER_UNIT_DISAGREEMENT
        return 1

    return HeaderCheck(card, (quantity,), disagreement)


def sky_checks(
    altitude: Card | None, azimuth: Card | None, airmass: Card | None
) -> Iterator[HeaderCheck]:
    """Where the telescopes point. The star must at least be up."""

    def height(geometry: Geometry) -> float:
        return horizontal_deg(*geometry[:3])[0]

    def height_text(geometry: Geometry) -> str:
        return f"an altitude of {height(geometry):.2f}°"

    def too_far(stated_deg: float, slack_deg: float = 0) -> Callable[[Geometry], float]:
        return lambda geometry: abs(height(geometry) - stated_deg) > _POINTING_DEG + slack_deg

    def azimuth_disagreement(geometry: Geometry) -> float:
        # ESO counts from the south and others from the north, so half a turn is allowed.
        up, around = horizontal_deg(*geometry[:3])
        assert azimuth is not None
        return apart_deg(around, azimuth.value, 180) * math.cos(math.radians(up)) > _POINTING_DEG

    def azimuth_text(geometry: Geometry) -> str:
        return f"{(horizontal_deg(*geometry[:3])[1] + 180) % 360:.2f}° from the south"

    yield HeaderCheck(
        Card("the horizon", None),
        _SKY,
        lambda geometry: height(geometry) < 0,
        _WEAK_WEIGHT,
        height_text,
        supports=False,
    )
    if altitude:
        yield HeaderCheck(altitude, _SKY, too_far(altitude.value), 1, height_text)
    if azimuth:
        yield HeaderCheck(azimuth, _SKY, azimuth_disagreement, 1, azimuth_text)
    if airmass:
        error = _AIRMASS_ERROR * airmass.value**2
        low, high = (
            math.degrees(math.asin(1 / max(airmass.value + x, 1))) for x in (error, -error)
        )
        disagreement = too_far((low + high) / 2, (high - low) / 2)
        yield HeaderCheck(airmass, _SKY, disagreement, _WEAK_WEIGHT, height_text)


def baseline_check(card: Card) -> HeaderCheck:
    """East and north, in either sense: the order of the telescopes changes no length."""
    return HeaderCheck(
        card, (BASELINE,), lambda geometry: differ(geometry.baseline_enu_m, card.value)
    )


def differ(first: tuple[float, ...], second: tuple[float, ...]) -> bool:
    """Whether two baselines are not those of the same stations."""
    return all(
        math.dist(first[:2], (x * second[0], x * second[1])) > _SAME_BASELINE_M for x in (1, -1)
    )


def projection_check(card: Card, when: str) -> HeaderCheck:
    """The header's own projected baseline. A wrong geometry may give its length by chance."""

    def length_m(geometry: Geometry) -> float:
        return math.hypot(*projected_uv_m(geometry.baseline_enu_m, *geometry[:3]))

    def disagreement(geometry: Geometry) -> float:
        return abs(length_m(geometry) - card.value) > _PROJECTION[when] * math.hypot(
            *geometry.baseline_enu_m
        )

    return HeaderCheck(
        card,
        (*_SKY, BASELINE),
        disagreement,
        _PROJECTION_WEIGHT,
        lambda x: f"{length_m(x):.2f} m",
    )


def value_text(geometry: Geometry, quantity: str) -> str:
    """One value of a geometry, for the user."""
    value = getattr(geometry, quantity)
    if quantity == TIME:
        return f"the start {timestamp(value)}"
    if quantity == BASELINE:
        return f"a baseline of {value[0]:.2f} m east and {value[1]:.2f} m north"
    return f"{'RA' if quantity == RA else 'DEC'} {value:.5f}°"
