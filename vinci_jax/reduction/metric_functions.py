"""The metric functions that the settings name."""

import importlib
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.config.functions import FROM_OBJECT
from vinci_jax.config.metrics import MetricRule
from vinci_jax.reduction.scan import Metrics, Scan

_imported_as: dict[str, bytes] = {}
_held: dict[str, Callable[[Any], Any]] = {}


def load_metrics(config: Config, backend: str) -> Metrics:
    """Import each function, and check that JAX can trace it to one number."""
    rules = [rule for rule in config.metrics if rule.target]
    if rules and backend != "jax":
        raise InputError(f"the metric {rules[0].name} is a JAX function; use the jax backend")
    return tuple((rule.name, _checked(_function(rule), rule.target)) for rule in rules)


def _function(rule: MetricRule) -> Callable[[Any], Any]:
    if rule.held:
        # A worker is sent a new copy with each task, and JAX would compile for each.
        return _held.setdefault(rule.source, rule.held.function)
    if rule.source.startswith(FROM_OBJECT):
        raise InputError(
            f"the metric {rule.name} was given as a function, which a result folder does not "
            f"keep; give it again, as config.updated(metrics={{{rule.name!r}: function}})"
        )
    module_name, _, name = rule.target.partition(":")
    if rule.folder and rule.folder not in sys.path:
        sys.path.append(rule.folder)
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
        # A Dask worker or a notebook outlives an edit of the file.
        content = Path(module.__file__).read_bytes() if rule.source and module.__file__ else b""
        if _imported_as.setdefault(module_name, content) != content:
            module, _imported_as[module_name] = importlib.reload(module), content
        return getattr(module, name)
    except Exception as error:
        raise InputError(
            f"{rule.target}: cannot be loaded ({type(error).__name__}: {error}); put the module "
            "beside the settings file, and check the names"
        ) from None


@lru_cache(maxsize=64)
def _checked(function: Callable[[Any], Any], target: str) -> Callable[[Any], Any]:
    import jax

    shapes = [(256,)] * 4 + [(25, 32)] * 2 + [(25,), (32,), (32,)]
    try:
        result = jax.eval_shape(
            function, Scan._make(jax.ShapeDtypeStruct(s, "float32") for s in shapes)
        )
    except Exception as error:
        cause = str(error).partition("\n")[0]
        way_out = "use jax.numpy only, and jnp.where in place of `if`"
        if isinstance(error, AttributeError):
            way_out = f"a scan has {', '.join(Scan._fields)}"
        raise InputError(
            f"{target}: fails on a scan ({type(error).__name__}: {cause}); {way_out}"
        ) from None
    if getattr(result, "shape", None) != () or result.dtype.kind == "c":
        raise InputError(f"{target}: gives {result}; return one real number for the scan")
    return function
