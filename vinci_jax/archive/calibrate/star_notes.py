"""What calibration concluded about the stars, as a night records it and a run tells it."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from vinci_jax.base.progress import Progress
from vinci_jax.base.rows import Row
from vinci_jax.base.words import at_most, some
from vinci_jax.calibration.roles import Use
from vinci_jax.calibration.stars.evidence import category_of
from vinci_jax.store.night import StoredNight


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
