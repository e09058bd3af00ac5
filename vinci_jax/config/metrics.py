"""Settings that name a metric and say how it cuts or weights."""

import hashlib
import math
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from vinci_jax.base.columns import SCAN_COLUMNS
from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.text import suggestion
from vinci_jax.config.fields import Section, setting
from vinci_jax.config.functions import Held, fingerprint
from vinci_jax.config.source_code import used_code

NAME = r"[a-z][a-z0-9_]*"
SHIPPED = ("chirp", "concentration", "likeness", "photometric_stability")
RESERVED = {"file", "cut", *(column.name for column in SCAN_COLUMNS)}
_OUTCOMES = {"file", "cut", "spectrum", "rejection", "mu2", "weight"}
KNOWN = (*SHIPPED, *sorted(RESERVED - _OUTCOMES))
"""The names that need neither a function nor values from outside."""


@dataclass(frozen=True, kw_only=True)
class MetricRule(Section):
    """A table `[metrics.NAME]`. NAME becomes a column of the scans."""

    function: str = setting(
        "",
        "`module:function`, or in Python the function itself. Leave it out for a shipped metric, "
        "or to use a column that the scans already have or that `reselect` is given.",
    )
    min: float = setting(-math.inf, "Reject scans with a lower value.")
    max: float = setting(math.inf, "Reject scans with a higher value.")
    weight_power: float = setting(0.0, "Multiply each weight by the value to this power.", -10, 10)
    name: str = ""
    source: str = ""
    """A fingerprint of the module's file, so that an edited metric counts as another setting."""
    code: str = ""
    """A fingerprint of only what the function uses in that file. Earlier stores lack it."""
    folder: str = ""
    """Where the module was found, for the workers."""
    held: Held | None = field(default=None, compare=False, repr=False)
    """The function itself, if it was given so. A store keeps only its fingerprint."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(NAME, self.name):
            raise InputError(
                f"a metric is named {self.name!r}; use lower-case letters, digits and _"
            )
        if self.min > self.max:
            raise InputError(f"min is {self.min:g}, above max; swap them")
        if self.function and not re.fullmatch(r"\w+(\.\w+)*:\w+", self.function):
            raise InputError(f'function is {self.function!r}; write "module:function"')
        if self.function and self.name in RESERVED:
            raise InputError(f"the scans already have a column {self.name}; choose another name")
        if self.name in _OUTCOMES:
            raise InputError(f"{self.name} cannot be selected on; {suggestion(self.name, KNOWN)}")

    def check_spelling(self) -> None:
        """A bare table computes a shipped metric, so a name close to one is a slip."""
        if self.name not in KNOWN and get_close_matches(self.name, SHIPPED, cutoff=0.8):
            raise InputError(f"give its `function`; or {suggestion(self.name, SHIPPED)}")

    @property
    def is_outside(self) -> bool:
        """Whether its values have to be given."""
        return not self.function and self.name not in KNOWN

    def computes_as(self, other: "MetricRule") -> bool:
        """Whether both give the same column."""
        same_code = self.source == other.source or (self.code != "" and self.code == other.code)
        return same_code and (self.name, self.target) == (other.name, other.target)

    @property
    def target(self) -> str:
        """The function to compute; empty for a column that is there anyway."""
        return self.function or (f"vinci_jax.metrics:{self.name}" if self.name in SHIPPED else "")

    def holding(self, function: Callable[..., Any]) -> "MetricRule":
        """With a function object in place of a module."""
        return replace(self, source=fingerprint(function), code="", folder="", held=Held(function))

    def located(self, beside: Path) -> "MetricRule":
        """Find the module, without running it: beside the settings, here, or on Python's path."""
        names = self.function.partition(":")[0].split(".")
        if names[0] in ("", "vinci_jax", "__main__"):
            return replace(self, source="", code="", folder="")
        spec = PathFinder.find_spec(names[0], [str(beside.absolute()), str(Path.cwd()), *sys.path])
        if spec is None:
            return replace(self, source="", code="", folder="")
        folder = Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent
        module = folder.joinpath(*names)
        files = [
            each for each in (module.with_suffix(".py"), module / "__init__.py") if each.is_file()
        ]
        if not files:
            return replace(self, source="", code="", folder=str(folder))
        content = files[0].read_bytes()
        source = hashlib.sha256(content).hexdigest()[:12]
        code = used_code(content, self.function.partition(":")[2])
        return replace(self, source=source, code=code, folder=str(folder))
