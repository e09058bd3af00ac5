"""Whether a row is a calibrator, a target or left out."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

from vinci_jax.base.names import depends_on_case, identity
from vinci_jax.base.rows import Row
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.calibration.stars.census import Identity
from vinci_jax.calibration.stars.places import sighting_of
from vinci_jax.config.calibration import CalibrationSettings
from vinci_jax.config.exclusions import file_key, parse_exclusion, star_on_every_night
from vinci_jax.config.periods import Nights, Times

_DECIDING = ("target", "ra_deg", "dec_deg", "band", "category")


class Use(NamedTuple):
    """What calibration does with a row."""

    calibrator: bool
    why_science: str
    """Set where a star that could be a calibrator was declared a target."""
    lacks_diameter: bool
    """Meant as a calibrator, but with no diameter in its band."""
    excluded: bool
    identity: Identity


def roles_of(
    rows: Sequence[Row], calibrators: Calibrators, settings: CalibrationSettings
) -> tuple[list[Calibrator | None], list[Use]]:
    """Each row's entry and its use, worked out once for the rows that are alike."""
    keys = [tuple(map(row.get, _DECIDING)) for row in rows]
    distinct = dict(zip(keys, rows, strict=True))
    identities = calibrators.identify(rows)
    known = {}
    for key, row in distinct.items():
        star = identities[sighting_of(row)]
        entry = None if star.conflict else calibrators.find(row)
        known[key] = entry, use_of(row, entry, star, settings)
    entries, uses = [known[key][0] for key in keys], [known[key][1] for key in keys]
    if settings.exclude:
        uses = _with_exclusions(rows, entries, uses, settings.exclude)
    return entries, uses


def use_of(
    row: Row, entry: Calibrator | None, star: Identity, settings: CalibrationSettings
) -> Use:
    """The position comes first, then the settings, then a typed list, then the header."""
    keys = star_keys(star, entry) if settings.calibrators or settings.science else set()
    category = (row.get("category") or "").upper()
    named = not keys.isdisjoint(map(identity, settings.calibrators))
    why = ""
    if star.conflict:
        why = "its position contradicts its name"
    elif not keys.isdisjoint(map(identity, settings.science)):
        why = "the setting `science` names it"
    elif entry and not named and entry.role == "science":
        why = "its list gives it the role science"
    elif entry and not named and entry.role == "header" and category.startswith("SCI"):
        why = "its header's category is SCIENCE"
    calibrator = not why and (named or entry is not None)
    meant = calibrator or (not why and category.startswith("CAL"))
    known = entry is not None and entry.diameter_mas(row.get("band") or "") is not None
    return Use(calibrator, why, meant and not known, False, star)


def star_keys(star: Identity, entry: Calibrator | None) -> set[str]:
    """Every identity that a setting may use for a star."""
    listed = (entry.name, *entry.aliases) if entry else ()
    # A list's Latin letter is among the aliases, unless it may be another observed star's.
    names = (star.star, *star.aliases, *filterfalse(depends_on_case, listed))
    return set(map(identity, names)) - {""}


def _with_exclusions(
    rows: Sequence[Row],
    entries: Sequence[Calibrator | None],
    uses: Sequence[Use],
    exclude: tuple[str, ...],
) -> list[Use]:
    files, stars, periods = _sorted_out(exclude)
    at_night = {
        night: [
            (period, star)
            for period, star in periods
            if not isinstance(period, Nights) or period.holds(night, None)
        ]
        for night in {row.get("night") for row in rows}
    }

    def is_excluded(row: Row, entry: Calibrator | None, use: Use) -> bool:
        if stars and not stars.isdisjoint(star_keys(use.identity, entry)):
            return True
        return file_key(str(row["file"])) in files or any(
            period.holds(row.get("night"), row.get("mjd"))
            and (star is None or star in star_keys(use.identity, entry))
            for period, star in at_night[row.get("night")]
        )

    return [
        use._replace(excluded=True) if is_excluded(row, entry, use) else use
        for row, entry, use in zip(rows, entries, uses, strict=True)
    ]


@lru_cache(maxsize=8)
def _sorted_out(
    exclude: tuple[str, ...],
) -> tuple[frozenset[str], frozenset[str], list[tuple[Nights | Times, str | None]]]:
    parsed = list(map(parse_exclusion, exclude))
    periods = [(each.period, each.star) for each in parsed if each.period]
    stars = frozenset(map(star_on_every_night, exclude)) - {""}
    return frozenset(each.file for each in parsed), stars, periods
