"""Which files a target needs."""

import difflib
from collections.abc import Sequence

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import star_key
from vinci_jax.raw.fetch.catalogue import Entry


def for_targets(entries: Sequence[Entry], targets: Sequence[str]) -> list[Entry]:
    """The targets' whole sequences, and the calibrators' sequences of the same nights."""
    names = {star_key(each.target): each.target for each in entries if star_key(each.target)}
    if unknown := [target for target in targets if star_key(target) not in names]:
        raise InputError("\n".join(_unknown(target, names) for target in unknown))
    keys = {star_key(target) for target in targets}
    nights = {each.night for each in entries if star_key(each.target) in keys}
    return [
        entry
        for sequence in _sequences(entries)
        if any(star_key(each.target) in keys for each in sequence)
        or (_is_calibrator(sequence) and sequence[-1].night in nights)
        for entry in sequence
    ]


def _is_calibrator(sequence: Sequence[Entry]) -> bool:
    """The off-source and single-beam files of a science target may be CALIB too."""
    categories = {each.category for each in sequence}
    return "CALIB" in categories and "SCIENCE" not in categories


def _sequences(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Files by template. Without one, files that name no star go with the next that does."""
    sequences: dict[tuple[str, str], list[Entry]] = {}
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
