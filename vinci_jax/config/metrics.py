"""Settings that name a metric and say how it cuts or weights."""

import hashlib
import math
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from vinci_jax.base.columns import SCAN_COLUMNS
from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.text import suggestion
from vinci_jax.config.fields import Section, setting
from vinci_jax.config.functions import Held, fingerprint

SHIPPED = ("chirp", "concentration", "likeness", "photometric_stability")
_RESERVED = {"file", "cut", *(column.name for column in SCAN_COLUMNS)}
_OUTCOMES = {"file", "cut", "spectrum", "rejection", "mu2", "weight"}


@dataclass(frozen=True, kw_only=True)
class MetricRule(Section):
    """A table `[metrics.NAME]`. NAME becomes a column of the scans."""

    function: str = setting(
        "",
        "`module:function`, or in Python the function itself. Leave it out for a shipped metric, "
        "or to use a column that the scans already have.",
    )
    min: float = setting(-math.inf, "Reject scans with a lower value.")
    max: float = setting(math.inf, "Reject scans with a higher value.")
    weight_power: float = setting(0.0, "Multiply each weight by the value to this power.", -10, 10)
    name: str = ""
    source: str = ""
    """A fingerprint of the module's file, so that an edited metric counts as another setting."""
    folder: str = ""
    """Where the module was found, for the workers."""
    held: Held | None = field(default=None, compare=False, repr=False)
    """The function itself, if it was given so. A store keeps only its fingerprint."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"[a-z][a-z0-9_]*", self.name):
            raise InputError(
                f"a metric is named {self.name!r}; use lower-case letters, digits and _"
            )
        if self.min > self.max:
            raise InputError(f"min is {self.min:g}, above max; swap them")
        if self.function and not re.fullmatch(r"\w+(\.\w+)*:\w+", self.function):
            raise InputError(f'function is {self.function!r}; write "module:function"')
        if self.function and self.name in _RESERVED:
            raise InputError(f"the scans already have a column {self.name}; choose another name")
        known = [*SHIPPED, *sorted(_RESERVED - _OUTCOMES)]
        if not self.function and self.name not in known:
            raise InputError(f"give its `function`; or {suggestion(self.name, known)}")

    @property
    def target(self) -> str:
        """The function to compute; empty for a column that is there anyway."""
        return self.function or (f"vinci_jax.metrics:{self.name}" if self.name in SHIPPED else "")

    def holding(self, function: Callable[..., Any]) -> "MetricRule":
        """With a function object in place of a module."""
        return replace(self, source=fingerprint(function), folder="", held=Held(function))

    def located(self, beside: Path) -> "MetricRule":
        """Find the module, without running it: beside the settings, here, or on Python's path."""
        names = self.function.partition(":")[0].split(".")
        if names[0] in ("", "vinci_jax", "__main__"):
            return replace(self, source="", folder="")
        spec = PathFinder.find_spec(names[0], [str(beside.absolute()), str(Path.cwd()), *sys.path])
        if spec is None:
            return replace(self, source="", folder="")
        folder = Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent
        module = folder.joinpath(*names)
        files = [
            each for each in (module.with_suffix(".py"), module / "__init__.py") if each.is_file()
        ]
        source = hashlib.sha256(files[0].read_bytes()).hexdigest()[:12] if files else ""
        return replace(self, source=source, folder=str(folder))
