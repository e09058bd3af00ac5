"""A file's position, time and baseline, from the header's cards that agree best."""

import math
from typing import Any, NamedTuple

from vinci_jax.base.dates import SECONDS_PER_DAY, timestamp
from vinci_jax.base.errors import InputError
from vinci_jax.instrument.geometry import equatorial_deg, to_j2000_deg
from vinci_jax.instrument.stations import station_at, station_baseline_enu_m, station_name
from vinci_jax.raw.fits.cards import number_in
from vinci_jax.raw.header import angles, checks
from vinci_jax.raw.header.checks import (
    BASELINE,
    DEC,
    MJD_RANGE,
    POSITION_CARDS,
    QUANTITIES,
    RA,
    TABLE_LAG_S,
    TIME,
    Card,
    Cards,
    Consensus,
    Geometry,
    HeaderCheck,
    best_geometry,
    between,
)

Stations = tuple[str, str] | None


class Pointing(NamedTuple):
    """The values to use, and the messages about cards that disagree with them."""

    geometry: Geometry
    stations: Stations
    projected_baseline_m: float | None
    corrections: list[str]
    contradictions: list[str]


class _Collected:
    """The checks, and each quantity's possible values. The header's own comes first."""

    def __init__(self) -> None:
        self.checks: list[HeaderCheck] = []
        self.values: dict[str, list[Any]] = {name: [] for name in QUANTITIES}
        self.corrections: list[str] = []

    def add(self, quantity: str, check: HeaderCheck, *values: Any) -> None:
        self.checks.append(check)
        self.values[quantity] += values

    def stated(self) -> Geometry:
        first: list[Any] = [next(iter(each), None) for each in self.values.values()]
        return Geometry(*first)


def read_pointing(cards: Cards, table_mjd: float | None = None) -> Pointing:
    """``table_mjd`` is the time of the first frame, where the table of scans gives it as a date."""
    collected = _Collected()
    lst = _add_time(collected, cards, table_mjd)
    _add_position(collected, cards)
    stations, places = _add_baseline(collected, cards)
    stated = collected.stated()
    ends = {x: cards.named(f"baseline_{x.lower()}", between(1e-3, 1000)) for x in ("START", "END")}
    lengths = {when: card for when, card in ends.items() if card}
    altitude = cards.named("altitude", angles.latitude_deg)
    azimuth = cards.named("azimuth", angles.azimuth_deg)
    airmass = cards.named("airmass", between(0.99, 40))
    if stated.ra_deg is not None:
        collected.checks += checks.sky_checks(altitude, azimuth, airmass)
        if lengths and stated.baseline_enu_m:
            when = next(iter(lengths))
            collected.checks.append(checks.projection_check(lengths[when], when))

    def candidates() -> dict[str, list[Any]]:
        values = {name: list(dict.fromkeys(each))[1:] for name, each in collected.values.items()}
        if not (altitude and azimuth) or stated.ra_deg is None:
            return values
        # The azimuth may count from the south or from the north.
        for turn in (180, 0):
            ra, dec = equatorial_deg(altitude.value, azimuth.value + turn, stated.mjd)
            values[DEC].append(dec)
            # Without the sidereal time, a wrong clock would pass for a wrong right ascension.
            if lst and not lst.disagreement(stated):
                values[RA].append(ra)
        return values

    consensus = best_geometry(stated, collected.checks, candidates)
    if places and consensus.settled and consensus.geometry.baseline_enu_m == stated.baseline_enu_m:
        stations = places
    messages = [_message(consensus, stated, collected.checks)] if consensus.against else []
    return Pointing(
        consensus.geometry,
        stations,
        sum(each.value for each in lengths.values()) / len(lengths) if lengths else None,
        collected.corrections + (messages if consensus.settled else []),
        [] if consensus.settled else messages,
    )


def _add_time(collected: _Collected, cards: Cards, table_mjd: float | None) -> HeaderCheck | None:
    """Returns the check of the sidereal time."""
    stamps = [cards.named("mjd", between(*MJD_RANGE))]
    days: list[Card] = []
    arcfile = cards.header.text("ARCFILE")
    named = checks.date_in(arcfile)
    for card in (
        cards.named("date", checks.date_in),
        named and Card("ARCFILE", named, arcfile),
    ):
        if card:
            mjd, has_time_of_day = card.value
            (stamps if has_time_of_day else days).append(card._replace(value=mjd))
    for card in filter(None, stamps):
        collected.add(TIME, checks.stamp_check(card), card.value)
    collected.checks += map(checks.day_check, days)
    if table_mjd is not None:
        card = Card(f"the table's first time, {timestamp(table_mjd)}", table_mjd)
        collected.add(TIME, checks.stamp_check(card, TABLE_LAG_S), table_mjd)
    known = collected.values[TIME][:1] + [each.value + 0.5 for each in days]
    if known and (utc := cards.named("utc", angles.seconds_of_day)):
        fraction = utc.value[-1] / SECONDS_PER_DAY
        collected.add(TIME, checks.utc_check(utc), *(round(x - fraction) + fraction for x in known))
    if not collected.values[TIME]:
        raise InputError(
            "has no time in MJD-OBS, DATE-OBS or ARCFILE, so it belongs to no night"
            + "".join(f" ({each})" for each in cards.unread)
            + "; name the keyword as `mjd` under [keywords] in a --layout file"
        )
    if lst := cards.named("lst", angles.seconds_of_day):
        collected.add(TIME, checks.lst_check(lst))
    return collected.checks[-1] if lst else None


def _add_position(collected: _Collected, cards: Cards) -> None:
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
            collected.corrections.append(f"RA and DEC were precessed from {equinox} to J2000")
    for card, (quantity, rest) in zip(own, others.items(), strict=True):
        if card:
            check = checks.coordinate_check(card, quantity, misread[quantity])
            collected.add(quantity, check, card.value, *misread[quantity])
        else:
            collected.corrections.append(f"{rest[0]} stands in for the usual card")
        for each in rest:
            collected.add(quantity, checks.coordinate_check(each, quantity), each.value)


def _add_baseline(collected: _Collected, cards: Cards) -> tuple[Stations, Stations]:
    """The stations as named; and as the coordinates have them, where that is otherwise."""
    first, second = (cards.header.text(*cards.layout.keywords_for(f"station{n}")) for n in "12")
    named = (first.upper(), second.upper()) if first and second else None
    coordinates, places = _telescopes(cards)
    chosen = cards.layout.stations
    stations = (chosen[0], chosen[1]) if chosen else named
    baseline = station_baseline_enu_m(*stations) if stations else None
    if stations and chosen:
        renamed = named and set(map(station_name, named)) != set(map(station_name, stations))
        replaced = ""
        if named and renamed:
            replaced = "-".join(named)
        elif coordinates and baseline and checks.differ(coordinates.value, baseline):
            replaced = coordinates.name
        if replaced:
            collected.corrections.append(
                f"the layout's stations {'-'.join(stations)} replace the header's {replaced}"
            )
        coordinates = None
    if coordinates:
        collected.add(BASELINE, checks.baseline_check(coordinates), coordinates.value)
    if stations and baseline and any(baseline):
        card = Card(f"the stations {'-'.join(stations)}", baseline)
        elsewhere = coordinates and checks.differ(coordinates.value, baseline)
        values = [baseline] if elsewhere or not coordinates else []
        collected.add(BASELINE, checks.baseline_check(card), *values)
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


def _message(consensus: Consensus, stated: Geometry, all_checks: list[HeaderCheck]) -> str:
    geometry, against = consensus.geometry, consensus.against
    topics = [name for name in QUANTITIES if any(name in each.about for each in against)]
    agreeing = [
        each.card.name
        for each in all_checks
        if each.supports and each not in against and not set(each.about).isdisjoint(topics)
    ]
    cards = " and ".join(
        str(each.card) + (f" (the others give {each.expected(geometry)})" if each.expected else "")
        for each in against
    )
    if not consensus.settled:
        used = ", ".join(checks.value_text(geometry, name) for name in topics)
        return (
            f"{used} cannot be squared with {cards}, and no other card settles it; check them, and "
            "name the cards to trust under [keywords] in a --layout file"
        )
    changed = [name for name in QUANTITIES if getattr(geometry, name) != getattr(stated, name)]
    used = " and ".join(checks.value_text(geometry, name) for name in changed)
    return f"the other cards ({', '.join(agreeing)}) overrule {cards}, so " + (
        f"{used} is used" if used else "they are followed"
    )
