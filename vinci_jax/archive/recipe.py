"""Everything, besides the raw files and the calibrators, that decides a store's numbers."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from vinci_jax.config import Config
from vinci_jax.config.loading import with_changes
from vinci_jax.raw.layout import Layout


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Settings, layout, estimator and backend."""

    config: Config = field(default_factory=Config)
    layout: Layout = field(default_factory=Layout)
    estimator: str = "paper"
    backend: str = "jax"

    def to_json(self) -> dict[str, Any]:
        """As stored. Settings added by a later version take their defaults when it is read."""
        return json.loads(self._text)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Recipe":
        """The inverse of ``to_json``."""
        return cls(
            config=with_changes(Config(), stored["config"]),
            layout=with_changes(Layout(), stored["layout"]),
            estimator=stored["estimator"],
            backend=stored["backend"],
        )

    def changes_from(self, other: "Recipe") -> list[str]:
        """The differences that would change μ², in words. Calibration settings do not."""
        new, old = self._reduction_settings, other._reduction_settings
        return [
            f"{name}: {str(old.get(name))[:40]} → {str(new.get(name))[:40]}"
            for name in new | old
            if new.get(name) != old.get(name)
        ]

    @cached_property
    def _text(self) -> str:
        return json.dumps(asdict(self))

    @cached_property
    def _reduction_settings(self) -> dict[str, Any]:
        stored = self.to_json()
        sections = stored.pop("config") | {"layout": stored.pop("layout")}
        del sections["calibration"]
        rules = self.config.metrics
        sections["metrics"] = {
            each.name: f"{each.source} {each.target}".strip() for each in rules if each.target
        }
        sections["rules"] = {each.name: (each.min, each.max, each.weight_power) for each in rules}
        return stored | {
            f"{section}.{name}": value
            for section, settings in sections.items()
            for name, value in settings.items()
        }


def digest(value: object) -> str:
    """A short fingerprint of anything that JSON or ``repr`` can spell."""
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()[:16]
