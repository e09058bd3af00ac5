"""Which files a target needs."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity, star_key
from vinci_jax.raw.fetch.catalogue import ArchiveFile

Roles = Mapping[str, str]
"""By ``dp_id``, the role that the lists give a file's star: calibrator, science or header."""


def for_targets(
    entries: Sequence[ArchiveFile],
    targets: Sequence[str],
    roles: Roles,
    warn: Callable[[str], None],
) -> list[ArchiveFile]:
    """The targets' whole sequences, and the calibrators' sequences of the same nights."""
    names = {star_key(each.target): each.target for each in entries if star_key(each.target)}
    observed = set(map(identity, names.values()))
    if unknown := [target for target in targets if identity(target) not in observed]:
        raise InputError("\n".join(_unknown(target, names) for target in unknown))
    wanted = set(map(identity, targets))
    nights: dict[str, list[ArchiveFile]] = defaultdict(list)
    for entry in entries:
        nights[entry.night].append(entry)
    chosen = []
    for night in nights.values():
        if any(identity(each.target) in wanted for each in night):
            stars = wanted | _calibrators(night, wanted, roles, warn)
            for sequence in _sequences(night):
                if _is_calib(sequence) or any(identity(x.target) in stars for x in sequence):
                    chosen += sequence
    return chosen


def _calibrators(
    night: Sequence[ArchiveFile], wanted: set[str], roles: Roles, warn: Callable[[str], None]
) -> set[str]:
    """The stars that calibrate a night. Failing those, any others that a catalogue holds."""
    named = [(identity(x.target), x.category, roles.get(x.dp_id), x.target) for x in night]
    named = [each for each in named if each[0]]
    science = {star for star, category, *_ in named if category == "SCIENCE"}
    if found := {
        star
        for star, category, role, _ in named
        if role == "calibrator"
        or (role == "header" and star not in science | wanted)
        or (role != "science" and category == "CALIB" and star not in science)
    }:
        return found
    others = {star: name for star, _, _, name in named if star not in wanted}
    listed = {star for star, _, role, _ in named if role == "header" and star in others}
    if listed:
        warn(
            f"night {night[0].night}: the only stars with a listed diameter have the category "
            f"SCIENCE ({', '.join(sorted(others[star] for star in listed))}); they are fetched, "
            "but calibrate only if the setting `calibrators` names them"
        )
    else:
        advice = (
            f"give --calibrators FILE, or add --target for one of {', '.join(others.values())}"
            if others
            else "no other star was observed, so its visibilities cannot be calibrated"
        )
        warn(f"night {night[0].night}: no calibrator found by category or in the lists; {advice}")
    return listed


def _is_calib(sequence: Sequence[ArchiveFile]) -> bool:
    """The off-source and single-beam files of a science target may be CALIB too."""
    categories = {each.category for each in sequence}
    return "CALIB" in categories and "SCIENCE" not in categories


def _sequences(entries: Sequence[ArchiveFile]) -> list[list[ArchiveFile]]:
    """Files by template. Without one, files that name no star go with the next that does."""
    sequences: dict[tuple[str, str], list[ArchiveFile]] = {}
    next_named: dict[str, str] = {}
    for entry in reversed(entries):
        if entry.target:
            next_named[entry.night] = entry.template or entry.dp_id
        label = entry.template or next_named.get(entry.night, entry.dp_id)
        sequences.setdefault((entry.night, label), []).append(entry)
    return [sequence[::-1] for sequence in reversed(sequences.values())]


def _unknown(target: str, names: dict[str, str]) -> str:
    near = difflib.get_close_matches(star_key(target), names, n=5, cutoff=0)
    listed = ", ".join(names[key] for key in near) or "none"
    return (
        f"--target {target!r}: no file of these nights has this target (nearest names: {listed}); "
        "use the archive's name or other dates"
    )
