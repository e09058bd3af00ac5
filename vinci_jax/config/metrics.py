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
from statistics import median
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import suggestion
from vinci_jax.config.fields import Section, setting
from vinci_jax.config.functions import Held, folder_of
from vinci_jax.config.source_code import object_fingerprint, used_code
from vinci_jax.schema.columns import SCAN_COLUMNS

NAME = r"[a-z][a-z0-9_]*"
SHIPPED = ("chirp", "concentration", "likeness", "photometric_stability")
RESERVED = {"file", "cut", *(column.name for column in SCAN_COLUMNS)}
_OUTCOMES = {"file", "cut", "spectrum", "rejection", "mu2", "weight"}
KNOWN = (*SHIPPED, *sorted(RESERVED - _OUTCOMES))
"""The names that need neither a function nor values from outside."""
_USUAL_ROUNDING, _WORST_ROUNDING = 1e-4, 1e-2
"""Between two compilers, for a metric that loses digits, as a polynomial fit in float32 does."""


@dataclass(frozen=True, kw_only=True)
class Computation:
    """What a metric's function computes. This is its identity, for programs, runs and merges."""

    trace: str
    """A hash of its operations and constants, as JAX traces them."""
    tracer: str
    """What traced it. Other versions may spell the same computation in another way."""
    numbers: str
    """A hash of only the round numbers in it, such as thresholds, which other versions share."""
    modules: str
    """A hash of the user's modules that it is made from; empty if it was taken from memory."""
    values: tuple[float | None, ...]
    """What it gives for a fixed set of scans; ``None`` where that is not finite."""

    def matches(self, other: "Computation") -> bool:
        """Tell whether both are one computation. Traces decide, where they can be compared."""
        if self.trace == other.trace or self.tracer == other.tracer:
            return self.trace == other.trace
        looks_alike = self.numbers == other.numbers or "" != self.modules == other.modules
        typical = median(abs(value or 0) for value in self.values)

        def difference(ours: float | None, theirs: float | None) -> float:
            if ours is None or theirs is None or ours == theirs:
                return 0 if ours == theirs else math.inf
            return abs(ours - theirs) / max(abs(ours), abs(theirs), typical)

        differences = list(map(difference, self.values, other.values))
        is_rounding = median(differences) <= _USUAL_ROUNDING and max(differences) <= _WORST_ROUNDING
        return looks_alike and is_rounding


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
    computation: Computation | None = None
    """A run records it. Stores before format 4 lack it, and have only ``source`` and ``code``."""
    source: str = ""
    """A hash of the module's file, or of the function object's bytecode."""
    code: str = ""
    """A hash of only what the function uses in that file."""
    folder: str = ""
    """Where the module was found, for the workers."""
    held: Held | None = field(default=None, compare=False, repr=False)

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
        """Tell whether both give the same column."""
        if (self.name, self.target) != (other.name, other.target):
            return False
        if self.computation and other.computation:
            return self.computation.matches(other.computation)
        return self.source == other.source or (self.code != "" and self.code == other.code)

    @property
    def target(self) -> str:
        """The function to compute; empty for a column that is there anyway."""
        return self.function or (f"vinci_jax.metrics:{self.name}" if self.name in SHIPPED else "")

    def holding(self, function: Callable[..., Any]) -> "MetricRule":
        """Return a copy with a function object in place of a module."""
        held = Held(function, folder := folder_of(function))
        return replace(
            self._unknown(), source=object_fingerprint(function), folder=folder, held=held
        )

    def located(self, beside: Path) -> "MetricRule":
        """Find the module, without running it: beside the settings, here, or on Python's path."""
        package, rule = self.function.partition(":")[0].partition(".")[0], self._unknown()
        if package in ("", "vinci_jax", "__main__"):
            return rule
        spec = PathFinder.find_spec(package, [str(beside.absolute()), str(Path.cwd()), *sys.path])
        if spec is None:
            return rule
        folder = Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent
        rule = replace(rule, folder=str(folder))
        module = folder.joinpath(*self.function.partition(":")[0].split("."))
        files = [
            file for file in (module.with_suffix(".py"), module / "__init__.py") if file.is_file()
        ]
        if not files:
            return rule
        content = files[0].read_bytes()
        code = used_code(content, self.function.partition(":")[2])
        return replace(rule, source=hashlib.sha256(content).hexdigest()[:12], code=code)

    def _unknown(self) -> "MetricRule":
        return replace(self, computation=None, source="", code="", folder="", held=None)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "MetricRule":
        """Read a rule as a result folder keeps it."""
        if fields := stored.get("computation"):
            computation = Computation(**fields | {"values": tuple(fields["values"])})
            stored = stored | {"computation": computation}
        return cls(**stored)
