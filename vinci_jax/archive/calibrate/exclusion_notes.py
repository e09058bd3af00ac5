"""Telling of entries of the setting ``exclude`` that do nothing, or that are gone."""

from collections.abc import Sequence

from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress
from vinci_jax.base.words import some
from vinci_jax.config import Config
from vinci_jax.config.exclusions import (
    FORMS,
    Exclusion,
    file_key,
    parse_exclusion,
    star_on_every_night,
)
from vinci_jax.config.periods import Nights, Times
from vinci_jax.store.night import StoredNight

_HINTS = {
    Nights: "a night goes by the date of its evening, the day before most of its UTC times",
    Times: "times are in UTC",
    type(None): f"check its spelling, and write {FORMS}",
}


def unmatched_exclusions(entries: Sequence[str], nights: Sequence[StoredNight]) -> list[str]:
    """A warning for each entry that takes no observation out."""
    if not entries:
        return []
    records = [night.provenance["calibration"] for night in nights]
    files = {file_key(str(row["file"])) for record in records for row in record["stars"]}
    stars = {key for record in records for key in record.get("names", ())}
    warnings = []
    for entry in dict.fromkeys(entries):
        rule = parse_exclusion(entry)
        is_observed = rule.file in files or star_on_every_night(entry) in stars
        if not is_observed and not any(_takes_from(night, rule) for night in nights):
            hint = "check the star's name; " * bool(rule.star) + _HINTS[type(rule.period)]
            warnings.append(f"{entry!r} in [calibration] exclude matches no observation; {hint}")
    return warnings


def _takes_from(night: StoredNight, rule: Exclusion) -> bool:
    record, period = night.provenance["calibration"], rule.period
    if period is None or (isinstance(period, Nights) and not period.holds(night.name, None)):
        return False
    if rule.star is None:
        return any(period.holds(night.name, row.get("mjd")) for row in record["stars"])
    times = (period.holds(night.name, row.get("mjd")) for row in record["stars"])
    if rule.star not in record.get("names", ()) or not any(times):
        return False
    return any(
        rule.star == identity(name)
        for row in night.rows()
        if period.holds(night.name, row["mjd"])
        for name in (row["star"] or "", *(row["aliases"] or ()))
    )


def tell_readmitted(before: Config, now: Config, progress: Progress) -> None:
    """A new list replaces the stored one, which is easily taken for adding to it."""
    kept = set(map(parse_exclusion, now.calibration.exclude))
    if gone := [repr(x) for x in before.calibration.exclude if parse_exclusion(x) not in kept]:
        progress.say(f"The new settings no longer exclude {some(gone)}")
