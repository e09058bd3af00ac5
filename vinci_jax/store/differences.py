"""Differences between two sets of settings, in the words of a settings file."""

import math
from typing import Any, NamedTuple

_LONGEST = 60


class Limits(NamedTuple):
    """How a metric cuts and weights. The defaults do neither."""

    min: float = -math.inf
    max: float = math.inf
    weight_power: float = 0.0


class Function(NamedTuple):
    """What computes a metric."""

    name: str
    identity: object


def differences(new: dict[str, Any], old: dict[str, Any]) -> dict[str, str]:
    """For each setting that differs, its name and its change."""
    return {
        name: _change(name, old.get(name), new.get(name))
        for name in new | old
        if new.get(name) != old.get(name)
    }


def _change(name: str, old: Any, new: Any) -> str:
    label = f"metrics.{name.removeprefix('rules.')}" if name.startswith("rules.") else name
    if isinstance(old, list) and isinstance(new, list) and len(_words(old + new)) > _LONGEST:
        added, removed = [x for x in new if x not in old], [x for x in old if x not in new]
        parts = [f"{verb} {_short(x)}" for verb, x in (("adds", added), ("drops", removed)) if x]
        return f"{label}: {' and '.join(parts) or 'in another order'}"
    before, after = _short(old), _short(new)
    if before == after:
        what = "its function" if isinstance(new, Function) else before
        return f"{label}: {what}, with other content"
    return f"{label}: {before} → {after}"


def _short(value: Any) -> str:
    words = _words(value)
    return words if len(words) <= _LONGEST else f"{words[: _LONGEST - 1]}…"


def _words(value: Any) -> str:
    match value:
        case None | "" | []:
            return "not set"
        case bool():
            return str(value).lower()
        case Function():
            return value.name.removeprefix("python:").removeprefix("vinci_jax.metrics:")
        case Limits():
            given = zip(value._fields, value, Limits(), strict=True)
            return ", ".join(f"{name} = {x}" for name, x, usual in given if x != usual) or "no cut"
        case str() if value.startswith("{"):
            return "a trained model"
        case [[float(), float()], *_]:
            return f"a curve of {len(value)} point{'s' * (len(value) > 1)}"
        case list():
            return ", ".join(map(_words, value))
        case dict():
            return ", ".join(f"{name} = {_words(x)}" for name, x in value.items() if x)
    return str(value)
