"""What a merged folder, of results or packed, remembers of its parts."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vinci_jax.base.arguments import Part
from vinci_jax.base.words import some


class Merged(NamedTuple):
    """It outlasts the parts, so that one that comes late completes the folder by itself."""

    parts: dict[Part, str]
    """Those that it holds whole, and where each was."""
    faults: list[str]
    """What else the last merge could not take."""

    @classmethod
    def of(cls, description: Mapping[str, Any]) -> "Merged":
        """From ``store.json`` or ``pack.json``. It is empty if nothing was merged there."""
        stored = description.get("merged") or {"parts": [], "faults": []}
        return cls({Part(i, n): path for i, n, path in stored["parts"]}, stored["faults"])

    def to_json(self) -> dict[str, Any]:
        """As stored."""
        parts = [[*part, path] for part, path in sorted(self.parts.items())]
        return {"parts": parts, "faults": self.faults}

    def after_run(self, held: Iterable[str], given: Iterable[str]) -> "Merged":
        """A run that is given every night that is held covers the archive: no part is awaited."""
        return Merged({}, []) if self.lacking() and {*held} <= {*given} else self

    def missing(self, total: int) -> list[Part]:
        """Those of ``total`` parts that it does not hold."""
        return [x for i in range(total) if (x := Part(i + 1, total)) not in self.parts]

    def lacking(self) -> list[str]:
        """Why it is incomplete, with the way out."""
        totals = sorted({part.total for part in self.parts})
        missing = [part for total in totals for part in self.missing(total)]
        if not missing:
            return self.faults
        cause = (
            f"part {missing[0]} is missing or unfinished; `merge` it into this folder"
            if len(missing) == 1
            else f"parts {some(missing)} are missing or unfinished; `merge` them into this folder"
        )
        if len(totals) > 1:
            cause = f"its parts are of different N ({some(totals)}), and {cause}"
        return [*self.faults, cause]
