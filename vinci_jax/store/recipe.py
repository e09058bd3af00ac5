"""Everything, besides the raw files and the calibrators, that decides a store's numbers."""

import hashlib
import json
import math
import sys
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.config.exclusions import as_stored
from vinci_jax.config.loading import with_changes
from vinci_jax.config.methods import BACKENDS, METHOD_VERSIONS, UNRECORDED
from vinci_jax.config.passband import WAVELENGTHS
from vinci_jax.raw.layout import Layout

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


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Settings, layout, estimator, backend and the version of the method."""

    config: Config = field(default_factory=Config)
    layout: Layout = field(default_factory=Layout)
    estimator: str = "paper"
    backend: str = "jax"
    method_version: int = 0
    """Of the estimator. Left out, it is the one that this release reduces with."""

    def __post_init__(self) -> None:
        if self.estimator not in METHOD_VERSIONS:
            known = " or ".join(METHOD_VERSIONS)
            raise InputError(f"estimator is {self.estimator!r}; give {known}")
        if self.backend not in BACKENDS:
            raise InputError(f"backend is {self.backend!r}; give {' or '.join(BACKENDS)}")
        if type(self.method_version) is not int or self.method_version < 0:
            raise InputError(f"method_version is {self.method_version!r}; give a whole number")
        if not self.method_version:
            object.__setattr__(self, "method_version", self.latest_version)

    @property
    def latest_version(self) -> int:
        """The version of the estimator that this release reduces with."""
        return METHOD_VERSIONS[self.estimator]

    def to_json(self) -> dict[str, Any]:
        """As stored. Settings added by a later version take their defaults when it is read."""
        return json.loads(self._text)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Recipe":
        """The inverse of ``to_json``."""
        config = stored["config"]
        if entries := config.get("calibration", {}).get("exclude"):
            readable = {"exclude": list(map(as_stored, entries))}
            config = config | {"calibration": config["calibration"] | readable}
        return cls(
            config=with_changes(Config(), config),
            layout=with_changes(Layout(), stored["layout"]),
            estimator=stored["estimator"],
            backend=stored["backend"],
            method_version=stored.get("method_version") or UNRECORDED,
        )

    def changes_from(self, other: "Recipe") -> list[str]:
        """The differences that would change μ², in words."""
        return list(self.changed_settings(other).values())

    def changed_settings(self, other: "Recipe") -> dict[str, str]:
        """The name of each setting whose difference would change μ², and that in words.

        Calibration settings and effective wavelengths do not, nor those of an unused estimator.
        """
        new, old = self._reduction_settings, other._reduction_settings
        ignored: tuple[str, ...] = ()
        if self.estimator != other.estimator:
            ignored = ("method_version", "optimal.")
        elif self.estimator != "optimal":
            ignored = ("optimal.",)
        changes = differences(new, old)
        for rule in self.config.metrics:
            if any(map(rule.computes_as, other.config.metrics)):
                changes.pop(f"metrics.{rule.name}", None)
        for name in new.keys() ^ old.keys():
            # A metric that comes or goes is named once, with its limits.
            metric = f"metrics.{name.removeprefix('rules.')}"
            if name.startswith("rules.") and metric in changes:
                changes[metric] = changes.pop(name)
        return {name: words for name, words in changes.items() if not name.startswith(ignored)}

    def calibration_changes(self, other: "Recipe") -> list[str]:
        """The differences that would change only what is made from μ², in words."""
        return list(differences(self._calibration_settings, other._calibration_settings).values())

    @property
    def _calibration_settings(self) -> dict[str, Any]:
        stored = self.to_json()["config"]
        wavelengths = {f"passband.{name}": stored["passband"][name] for name in WAVELENGTHS}
        stars = {f"stars.{star.pop('name')}": star for star in stored["stars"]}
        settings = {f"calibration.{name}": x for name, x in stored["calibration"].items()}
        return settings | wavelengths | stars

    @cached_property
    def _text(self) -> str:
        return json.dumps(asdict(self), default=lambda function: None)

    @cached_property
    def _reduction_settings(self) -> dict[str, Any]:
        stored = self.to_json()
        sections = stored.pop("config") | {"layout": stored.pop("layout")}
        del sections["calibration"], sections["stars"]
        for name in WAVELENGTHS:
            del sections["passband"][name]
        rules = self.config.metrics
        sections["metrics"] = {
            x.name: Function(x.target, (x.source, x.computation)) for x in rules if x.target
        }
        sections["rules"] = {x.name: Limits(x.min, x.max, x.weight_power) for x in rules}
        return stored | {
            f"{section}.{name}": value
            for section, settings in sections.items()
            for name, value in settings.items()
        }


def library_versions() -> dict[str, str]:
    """Of those that this process has loaded."""
    names = ("jax", "jaxlib", "numpy", "scipy", "astropy", "pyarrow")
    return {name: each.__version__ for name in names if (each := sys.modules.get(name))}


def digest(value: object) -> str:
    """A short fingerprint of anything that JSON or ``repr`` can spell."""
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:16]
