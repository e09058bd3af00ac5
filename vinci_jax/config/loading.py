"""Settings from TOML files and from dictionaries, with a suggestion for each mistyped name."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.base.words import suggestion
from vinci_jax.config.metrics import MetricRule
from vinci_jax.config.model import parse_model
from vinci_jax.config.passband import Curve
from vinci_jax.config.stars import StarSettings
from vinci_jax.tables.text import read_text

Settings = TypeVar("Settings")


def read_settings(path: Path, defaults: Settings) -> Settings:
    """``defaults``, overridden by a TOML file. Paths in the file are relative to it."""
    try:
        changes = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}; write one `name = value` a line, with a decimal "
            'point in numbers, true or false in lower case, and text in straight "quotes"'
        ) from None
    try:
        return with_changes(defaults, changes, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_changes(settings: Any, changes: Mapping[str, Any], folder: Path = Path()) -> Any:
    """A copy of frozen settings with some values changed. Names may be in any letter case."""
    types = {spec.name: spec.type for spec in fields(settings)}
    values = {}
    for typed_name, value in changes.items():
        name = typed_name.strip().lower().replace("-", "_")
        if name not in types:
            raise InputError(f"there is no setting {typed_name!r}; {_hint(name, settings)}")
        if name in values:
            raise InputError(f"{name} is given twice; remove one")
        if is_dataclass(current := getattr(settings, name)):
            value = _changed_section(name, current, value, folder)
        elif name == "spectrum" and isinstance(value, str | Path):
            from vinci_jax.config.curves import read_spectrum

            value = read_spectrum(folder / value)
        elif types[name] == tuple[StarSettings, ...]:
            value = _changed_stars(current, value, folder)
        elif types[name] == Curve and isinstance(value, str | Path):
            from vinci_jax.config.curves import read_curve

            value = read_curve(folder / value, name[0])
        elif types[name] == tuple[MetricRule, ...]:
            value = _changed_metrics(current, value, folder)
        elif name == "model" and isinstance(value, str | Path):
            value = _read_model(value, folder)
        values[name] = value
    return replace(settings, **values)


def _changed_section(name: str, section: Any, changes: Any, folder: Path) -> Any:
    if not isinstance(changes, Mapping):
        raise InputError(f"{name} is a section; write [{name}] with its settings under it")
    try:
        return with_changes(section, changes, folder)
    except InputError as error:
        raise InputError(f"in [{name}], {error}") from None


def _changed_metrics(
    current: tuple[MetricRule, ...], changes: Any, folder: Path
) -> tuple[MetricRule, ...]:
    if isinstance(changes, list):  # As a store keeps them: their modules are not looked for.
        return tuple(map(MetricRule.from_stored, changes))
    if not isinstance(changes, Mapping) or not all(
        isinstance(x, Mapping) or callable(x) for x in changes.values()
    ):
        raise InputError("write each metric as [metrics.NAME], with its settings under it")
    rules = {rule.name: rule for rule in current}
    for typed_name, given in changes.items():
        name, settings = typed_name.lower(), {"function": given} if callable(given) else dict(given)
        key = next((key for key in settings if key.lower() == "function"), "function")
        function = settings.get(key, "")
        if callable(function):
            settings[key] = f"python:{name}"
        try:
            first = rules.get(name) or MetricRule(name=name, function=settings.get(key, ""))
            rule = with_changes(first, settings)
            if not settings and name not in rules:
                rule.check_spelling()
        except InputError as error:
            raise InputError(f"in [metrics.{name}], {error}") from None
        if callable(function):
            rule = rule.holding(function)
        elif function:
            rule = rule.located(folder)
        rules[name] = rule
    return tuple(rules[name] for name in sorted(rules))


def _changed_stars(
    current: tuple[StarSettings, ...], changes: Any, folder: Path
) -> tuple[StarSettings, ...]:
    """A star's table replaces all that was known of it, so an empty one removes the star."""
    if isinstance(changes, list) and all(isinstance(x, Mapping) and "name" in x for x in changes):
        changes, current = {str(each["name"]): each for each in changes}, ()  # As a store has them.
    if not isinstance(changes, Mapping) or not all(
        isinstance(x, Mapping) for x in changes.values()
    ):
        raise InputError('write each star as [stars."NAME"], with its settings under it')
    given: dict[str, StarSettings] = {}
    for name, settings in changes.items():
        try:
            star = with_changes(StarSettings(name=name), settings, folder)
        except InputError as error:
            raise InputError(f'in [stars."{name}"], {error}') from None
        if (first := given.setdefault(identity(star.name), star)) is not star:
            raise InputError(f"{first.name!r} and {name!r} in [stars] are one star; remove one")
    stars = {identity(star.name): star for star in current} | given
    return tuple(star for _, star in sorted(stars.items()) if star.temperature_k or star.spectrum)


def _read_model(value: str | Path, folder: Path) -> str:
    """The settings hold the model itself, so that a store does not depend on its file."""
    if isinstance(value, str) and value[:1] in ("", "{"):
        return value
    text = read_text(folder / value).strip()
    try:
        parse_model(text)
    except InputError as error:
        raise InputError(f"{folder / value}: {error}") from None
    return text


def _hint(name: str, settings: Any) -> str:
    for spec in fields(settings):
        section = getattr(settings, spec.name)
        if is_dataclass(section) and name in {each.name for each in fields(section)}:
            return f"put it under [{spec.name}]"
    return suggestion(name, (spec.name for spec in fields(settings)))
