"""Where a file's star stood, when, and over what baseline: as its header's cards bear out."""

import math
from typing import Any, NamedTuple

from vinci_jax.base.dates import SECONDS_PER_DAY, timestamp
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.geometry import equatorial_deg, to_j2000_deg
from vinci_jax.instrument.stations import station_at, station_baseline_enu_m, station_name
from vinci_jax.raw.fits.cards import number_in
from vinci_jax.raw.header import angles, checks
from vinci_jax.raw.header.agreement import (
    BASELINE,
    DEC,
    QUANTITIES,
    RA,
    TIME,
    Consensus,
    HeaderCheck,
    View,
    judge,
)
from vinci_jax.raw.header.checks import MJD_RANGE, POSITION_CARDS, TABLE_LAG_S, Card, Cards, between

Stations = tuple[str, str] | None


class Circumstances(NamedTuple):
    """What is followed, and what the user is told of it."""

    view: View
    stations: Stations
    projected_baseline_m: float | None
    corrections: list[str]
    contradictions: list[str]


class _Case:
    """The witnesses, and each quantity's possible values. The header's own comes first."""

    def __init__(self) -> None:
        self.witnesses: list[HeaderCheck] = []
        self.values: dict[str, list[Any]] = {name: [] for name in QUANTITIES}
        self.corrections: list[str] = []

    def add(self, quantity: str, witness: HeaderCheck, *values: Any) -> None:
        self.witnesses.append(witness)
        self.values[quantity] += values

    def stated(self) -> View:
        first: list[Any] = [next(iter(each), None) for each in self.values.values()]
        return View(*first)


def weigh(cards: Cards, table_mjd: float | None = None) -> Circumstances:
    """``table_mjd`` is the time of the first frame, where the table of scans gives it as a date."""
    case = _Case()
    lst = _time(case, cards, table_mjd)
    _position(case, cards)
    stations, places = _baseline(case, cards)
    stated = case.stated()
    ends = {x: cards.named(f"baseline_{x.lower()}", between(1e-3, 1000)) for x in ("START", "END")}
    lengths = {when: card for when, card in ends.items() if card}
    altitude = cards.named("altitude", angles.latitude_deg)
    azimuth = cards.named("azimuth", angles.azimuth_deg)
    airmass = cards.named("airmass", between(0.99, 40))
    if stated.ra_deg is not None:
        case.witnesses += checks.sky_witnesses(altitude, azimuth, airmass)
        for when in list(lengths)[:1] if stated.baseline_enu_m else ():
            case.witnesses.append(checks.projection_witness(lengths[when], when))

    def rivals() -> dict[str, list[Any]]:
        values = {name: list(dict.fromkeys(each))[1:] for name, each in case.values.items()}
        for turn in (180, 0) if altitude and azimuth and stated.ra_deg is not None else ():
            assert altitude and azimuth
            ra, dec = equatorial_deg(altitude.value, azimuth.value + turn, stated.mjd)
            values[DEC].append(dec)
            # Without the sidereal time, a wrong clock would pass for a wrong right ascension.
            values[RA] += [ra] if lst and not lst.doubt(stated) else []
        return values

    verdict = judge(stated, case.witnesses, rivals)
    if places and verdict.settled and verdict.view.baseline_enu_m == stated.baseline_enu_m:
        stations = places
    said = [_words(verdict, stated, case.witnesses)] if verdict.against else []
    return Circumstances(
        verdict.view,
        stations,
        sum(each.value for each in lengths.values()) / len(lengths) if lengths else None,
        case.corrections + (said if verdict.settled else []),
        [] if verdict.settled else said,
    )


def _time(case: _Case, cards: Cards, table_mjd: float | None) -> HeaderCheck | None:
    """Returns the witness of the sidereal time."""
    stamps = [cards.named("mjd", between(*MJD_RANGE))]
    days: list[Card] = []
    arcfile = cards.header.text("ARCFILE")
    named = checks.date_in(arcfile)
    for card in (
        cards.named("date", checks.date_in),
        named and Card(f"ARCFILE = {arcfile}", named),
    ):
        if card:
            (stamps if card.value[1] else days).append(card._replace(value=card.value[0]))
    for card in filter(None, stamps):
        case.add(TIME, checks.stamp_witness(card), card.value)
    case.witnesses += map(checks.day_witness, days)
    if table_mjd is not None:
        card = Card(f"the table's first time, {timestamp(table_mjd)}", table_mjd)
        case.add(TIME, checks.stamp_witness(card, TABLE_LAG_S), table_mjd)
    known = case.values[TIME][:1] + [each.value + 0.5 for each in days]
    if known and (utc := cards.named("utc", angles.seconds_of_day)):
        fraction = utc.value[-1] / SECONDS_PER_DAY
        case.add(TIME, checks.utc_witness(utc), *(round(x - fraction) + fraction for x in known))
    if not case.values[TIME]:
        raise InputError(
            "has no time in MJD-OBS, DATE-OBS or ARCFILE, so it belongs to no night"
            + "".join(f" ({each})" for each in cards.unread)
            + "; name the keyword as `mjd` under [keywords] in a --layout file"
        )
    if lst := cards.named("lst", angles.seconds_of_day):
        case.add(TIME, checks.lst_witness(lst))
    return case.witnesses[-1] if lst else None


def _position(case: _Case, cards: Cards) -> None:
    own = [cards.named("ra", angles.right_ascension_deg), cards.named("dec", angles.latitude_deg)]
    others = {
        quantity: [card for name, parse in parsers.items() if (card := cards.first(parse, name))]
        for quantity, parsers in POSITION_CARDS.items()
    }
    if not all(card or rest for card, rest in zip(own, others.values(), strict=True)):
        return
    misread: dict[str, tuple[float, ...]] = {RA: (), DEC: ()}
    ra, dec = own
    if ra and dec:
        misread[RA] = (ra.value * 15,) if ra.value <= 24 else ()
        if ra.value <= 2 * math.pi and abs(dec.value) <= math.pi / 2:
            misread = {RA: (*misread[RA], math.degrees(ra.value)), DEC: (math.degrees(dec.value),)}
        equinox = cards.named("equinox", lambda text: number_in(text.lstrip("JB"), 1800, 2100))
        if equinox and equinox.value != 2000:
            moved = to_j2000_deg(ra.value, dec.value, equinox.value)
            own = [ra._replace(value=moved[0]), dec._replace(value=moved[1])]
            case.corrections.append(f"RA and DEC were precessed from {equinox.words} to J2000")
    for card, (quantity, rest) in zip(own, others.items(), strict=True):
        if card:
            witness = checks.coordinate_witness(card, quantity, misread[quantity])
            case.add(quantity, witness, card.value, *misread[quantity])
        else:
            case.corrections.append(f"{rest[0].words} stands in for the usual card")
        for each in rest:
            case.add(quantity, checks.coordinate_witness(each, quantity), each.value)


def _baseline(case: _Case, cards: Cards) -> tuple[Stations, Stations]:
    """The stations as named; and as the coordinates have them, where that is otherwise."""
    first, second = (cards.header.text(*cards.layout.keywords_for(f"station{n}")) for n in "12")
    named = (first.upper(), second.upper()) if first and second else None
    coordinates, places = _telescopes(cards)
    chosen = cards.layout.stations
    stations = (chosen[0], chosen[1]) if chosen else named
    baseline = station_baseline_enu_m(*stations) if stations else None
    if stations and chosen:
        renamed = named and set(map(station_name, named)) != set(map(station_name, stations))
        moved = coordinates and baseline and checks.differ(coordinates.value, baseline)
        if (
            theirs := "-".join(named or ())
            if renamed
            else moved and coordinates and coordinates.words
        ):
            case.corrections.append(
                f"the layout's stations {'-'.join(stations)} replace the header's {theirs}"
            )
        coordinates = None
    if coordinates:
        case.add(BASELINE, checks.baseline_witness(coordinates), coordinates.value)
    if stations and baseline and any(baseline):
        card = Card(f"the stations {'-'.join(stations)}", baseline)
        elsewhere = coordinates and checks.differ(coordinates.value, baseline)
        values = [baseline] if elsewhere or not coordinates else []
        case.add(BASELINE, checks.baseline_witness(card), *values)
        return stations, places if elsewhere else None
    if stations and not coordinates:
        cards.unread.append(f"the stations {'-'.join(stations)} are not two known ones")
    return stations, None


def _telescopes(cards: Cards) -> tuple[Card | None, Stations]:
    """Their baseline, and the stations that they stand on. T1X and T1Y are minus east and north."""
    metres = between(-1000, 1000)
    found = [cards.first(metres, f"ESO ISS CONF T{n}{axis}") for n in "12" for axis in "XYZ"]
    x1, y1, z1, x2, y2, z2 = (card.value if card else None for card in found)
    if x1 is None or y1 is None or x2 is None or y2 is None:
        return None, None
    baseline = (x1 - x2, y1 - y2, 0.0 if z1 is None or z2 is None else z2 - z1)
    if max(map(abs, baseline)) <= 1:
        cards.unread.append("the cards ESO ISS CONF T1X to T2Y put both telescopes at one place")
        return None, None
    first, second = station_at(-x1, -y1), station_at(-x2, -y2)
    places = (first, second) if first and second else None
    words = "coordinates ESO ISS CONF T1X to T2Y" + (f" (of {first}-{second})" if places else "")
    return Card(words, baseline), places


def _words(verdict: Consensus, stated: View, everyone: list[HeaderCheck]) -> str:
    view, against = verdict.view, verdict.against
    topics = [name for name in QUANTITIES if any(name in each.about for each in against)]
    agreeing = [
        each.card.partition(" = ")[0]
        for each in everyone
        if each.supports and each not in against and not set(each.about).isdisjoint(topics)
    ]
    cards = " and ".join(
        each.card + (f" (the others give {each.expected(view)})" if each.expected else "")
        for each in against
    )
    if not verdict.settled:
        used = ", ".join(checks.value_words(view, name) for name in topics)
        return (
            f"{used} cannot be squared with {cards}, and no other card settles it; check them, and "
            "name the cards to trust under [keywords] in a --layout file"
        )
    changed = [name for name in QUANTITIES if getattr(view, name) != getattr(stated, name)]
    used = " and ".join(checks.value_words(view, name) for name in changed)
    return f"the other cards ({', '.join(agreeing)}) overrule {cards}, so " + (
        f"{used} is used" if used else "they are followed"
    )
