"""What a night records, and a run tells, of stars, spectra, trends and exclusions."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from vinci_jax.base.names import identity
from vinci_jax.base.progress import Progress
from vinci_jax.base.words import at_most, some
from vinci_jax.calibration.calibrators import Calibrator, Use, star_keys
from vinci_jax.calibration.spectra import star_passband, stars_named
from vinci_jax.calibration.stars.evidence import category_of
from vinci_jax.calibration.trends.evidence import suspected_trends
from vinci_jax.config import Config
from vinci_jax.config.exclusions import (
    FORMS,
    Exclusion,
    Nights,
    Times,
    file_key,
    parse_exclusion,
    star_on_every_night,
)
from vinci_jax.schema.columns import Row
from vinci_jax.schema.status import split_status
from vinci_jax.store.folder import Store
from vinci_jax.store.night import StoredNight
from vinci_jax.store.solution import TRENDS, read_solution

_FEWEST_NIGHTS, _MOST_NIGHTS = 17, 200
"""Fewer nights cannot pass the test, and more would slow every run."""

_HINTS = {
    Nights: "a night goes by the date of its evening, the day before most of its UTC times",
    Times: "times are in UTC",
    type(None): f"check its spelling, and write {FORMS}",
}


def identity_record(rows: Sequence[Row], uses: Sequence[Use]) -> dict[str, Any]:
    """For the provenance of a night."""
    identities = {id(use): use.identity for use in uses}.values()
    pairs = list(zip(rows, uses, strict=True))
    roles = Counter(
        (use.identity.star, category_of(row), "calibrator" if use.calibrator else "target")
        for row, use in pairs
        if row.get("category") and not use.identity.conflict
    )
    return {
        "mergers": sorted({each.merger for each in identities if each.merger}),
        "doubts": sorted({doubt for each in identities for doubt in each.doubts}),
        "conflicts": [
            [row["file"], row["target"], use.identity.conflict, use.identity.star]
            for row, use in pairs
            if use.identity.conflict
        ],
        "roles": [[*key, count] for key, count in roles.items() if all(key)],
    }


def tell_identities(nights: Sequence[StoredNight], progress: Progress) -> None:
    """Names that the position contradicts, names that are one star, and categories overruled."""
    records = [night.provenance["calibration"].get("identities", {}) for night in nights]

    def gathered(kind: str) -> list[Any]:
        return [each for record in records for each in record.get(kind, ())]

    for tell, lines in (
        (progress.warn, _conflicts(gathered("conflicts"))),
        (progress.warn, list(dict.fromkeys(gathered("doubts")))),
        (progress.say, list(dict.fromkeys(gathered("mergers")))),
        (progress.say, _categories(gathered("roles"))),
    ):
        for line in at_most(lines, where="the nights' provenance.json"):
            tell(line)


def _conflicts(conflicts: list[list[str]]) -> list[str]:
    alike = defaultdict(list)
    for file, target, why, star in conflicts:
        alike[target, why, star].append(file)
    return [
        some(files, 3)
        + f": named {target}, but {why}. It is flagged position_conflict, calibrates nothing, and "
        f"goes by the name {star!r}; correct the name or the position"
        for (target, why, star), files in alike.items()
    ]


def _categories(roles: list[list[Any]]) -> list[str]:
    stars: dict[str, Counter[tuple[str, str]]] = defaultdict(Counter)
    for star, category, role, count in roles:
        stars[star][category, role] += count
    return [
        f"{star} is "
        + ", and ".join(
            f"{category} in {count} of its observations, where it is taken as a {role}"
            for (category, role), count in sorted(seen.items())
        )
        + "; the settings `calibrators` and `science` choose its role"
        for star, seen in stars.items()
        if ("SCIENCE", "calibrator") in seen or len({category for category, _ in seen}) > 1
    ]


def spectrum_record(
    rows: Sequence[Row], entries: Sequence[Calibrator | None], uses: Sequence[Use], config: Config
) -> dict[str, Any]:
    """For the provenance of a night. It is empty if there is nothing to tell."""
    unused = set()
    for row, entry, use in zip(rows, entries, uses, strict=True) if config.stars else ():
        for star in stars_named(star_keys(use.identity, entry), config):
            if not star_passband(row["band"], config.passband, star):
                unused.add((star.name, row["band"], ""))
            elif star.name != row["star_spectrum"]:
                unused.add((star.name, row["band"], row["star_spectrum"]))
    other = [row["star"] or row["file"] for row in rows if _has_other_spectrum(row)]
    record = {"unused_spectra": list(map(list, sorted(unused))), "other_spectrum": other}
    return {key: value for key, value in record.items() if value}


def _has_other_spectrum(row: Row) -> bool:
    return "other_spectrum" in split_status(row["status"])


def spectrum_warnings(nights: Sequence[StoredNight]) -> list[str]:
    """Spectra that were given and not used, and targets that need one."""
    records = [night.provenance["calibration"] for night in nights]
    unused = {tuple(each) for record in records for each in record.get("unused_spectra", ())}
    other = Counter(star for record in records for star in record.get("other_spectrum", ()))
    return [
        f"{name!r} in [stars] is not used in {band}: "
        + (f"{used!r} is the same star; remove one" if used else "give a spectrum that covers it")
        for name, band, used in sorted(unused)
    ] + [
        f"{star}: in {count} of its observations the fringes show another spectrum than the "
        f'calibrators\', so V² may be off by several percent; give its spectrum in [stars."{star}"]'
        for star, count in other.most_common()
    ]


def tell_trends(store: Store, progress: Progress) -> None:
    """Those that the joint solution removed, or a warning of those that bracketing leaves in."""
    config, nights = store.recipe.config, store.current_nights()
    if not store.is_settled() or not config.calibration.trends:
        return
    if store.joint:
        for trend in read_solution(store.folder).trends:
            if trend["used"]:
                progress.say(
                    f"{trend['band']} band: {trend['description']} V² is corrected for it; see "
                    f"{store.folder / TRENDS}"
                )
    elif len(nights) >= _FEWEST_NIGHTS:
        sample = nights[:: len(nights) // _MOST_NIGHTS + 1]
        rows = [row for night in sample for row in night.rows()]
        if found := suspected_trends(rows, config):
            progress.warn(
                f"{store.folder}: the calibrators' T² shows a trend with {', '.join(found)}, which "
                "biases bracketed V²; `calibrate --joint` measures and removes it"
            )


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
