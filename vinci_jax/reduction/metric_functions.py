"""Loading the metric functions that the settings name, and holding them still through a run."""

import hashlib
import importlib
import sys
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from vinci_jax.base.devices import start_jax, start_jax_off_gpu
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.config.functions import FROM_OBJECT, Held, is_users_folder, own_modules
from vinci_jax.config.metrics import MetricRule
from vinci_jax.reduction.scan import Metrics

if TYPE_CHECKING:
    from vinci_jax.reduction.metric_tracing import Metric

_MOST_KEPT = 64

_loading = threading.Lock()
_imported_as: dict[ModuleType, bytes] = {}
_metrics: dict[Hashable, "Metric"] = {}
"""Each holds its compiled programs, so it is kept for as long as it computes the same."""


class _Loaded(NamedTuple):
    function: Callable[..., Any]
    modules: str = ""
    """A hash of its modules; empty if the user's own code holds it, and so may change it."""


def load_metrics(config: Config, backend: str) -> Metrics:
    """Return the metrics as they are now, or as ``pinned`` found them if it made ``config``."""
    rules = _with_functions(config, backend)
    if rules:
        start_jax()
    with _loading:
        return tuple((rule.name, _load(rule)) for rule in rules)


def pinned(config: Config, backend: str = "jax") -> Config:
    """Record what each metric computes now. The run's workers then refuse any other computation."""
    rules = {rule.name: pin(rule) for rule in _with_functions(config, backend)}
    return replace(config, metrics=tuple(rules.get(rule.name, rule) for rule in config.metrics))


def pin(rule: MetricRule) -> MetricRule:
    """Record what one metric computes now."""
    start_jax_off_gpu()
    if rule.source.startswith(FROM_OBJECT):
        rule = rule.holding(_function(rule).function)
    elif rule.folder:
        rule = rule.located(Path(rule.folder))
    with _loading:
        loaded = _function(rule)
        metric = _traced(rule, loaded)
        # A worker that imported the user's function would miss what was changed in memory.
        held = Held(None if loaded.modules else loaded.function, rule.folder, pin=uuid.uuid4().hex)
        _keep(held.pin, metric)
    return replace(rule, computation=metric.computation(loaded.modules), held=held)


def _with_functions(config: Config, backend: str) -> list[MetricRule]:
    rules = [rule for rule in config.metrics if rule.target]
    if rules and backend != "jax":
        raise InputError(f"the metric {rules[0].name} is a JAX function; use the jax backend")
    return rules


def _load(rule: MetricRule) -> "Metric":
    from vinci_jax.reduction.metric_tracing import changed_in_run

    if not (rule.held and rule.held.pin):
        return _traced(rule, _function(rule))
    if rule.held.pin not in _metrics:
        metric = _traced(rule, loaded := _function(rule))
        expected = rule.computation
        if (
            expected
            and metric.trace != expected.trace
            and not expected.matches(metric.computation(loaded.modules))
        ):
            raise changed_in_run(rule.target)
        _keep(rule.held.pin, metric)
    return _metrics[rule.held.pin]


def _traced(rule: MetricRule, loaded: _Loaded) -> "Metric":
    """Trace a function, and return the earlier metric with its programs if nothing has changed."""
    from vinci_jax.reduction.metric_tracing import Metric

    # Our own metrics never change, and a trace takes half as long as reducing an observation.
    if rule.target.startswith("vinci_jax."):
        known = _metrics.get(rule.target)
        return _keep(rule.target, known or Metric(loaded.function, rule.target))
    metric = Metric(loaded.function, rule.target)
    # A program may share an array with its function, or call it back. So two functions share
    # programs only if nobody else can reach them.
    owner = rule.target if loaded.modules and not metric.calls_python else id(loaded.function)
    return _keep((owner, metric.trace), metric)


def _keep(key: Hashable, metric: "Metric") -> "Metric":
    _metrics[key] = _metrics.pop(key, metric)
    if len(_metrics) > _MOST_KEPT:
        del _metrics[next(iter(_metrics))]
    return _metrics[key]


def _function(rule: MetricRule) -> _Loaded:
    """Find a rule's function: in memory if the user holds it, and else in its module."""
    if rule.folder and rule.folder not in sys.path:
        # The function may import more when it runs.
        sys.path.append(rule.folder)
    if rule.held and rule.held.function is not None:
        return _Loaded(rule.held.function)
    if rule.source.startswith(FROM_OBJECT):
        raise InputError(
            f"the metric {rule.name} was given as a function, which a result folder does not "
            f"keep; give it again, as config.updated(metrics={{{rule.name!r}: function}})"
        )
    module_name, _, name = rule.target.partition(":")
    try:
        if module := own_modules(rule.folder).get(module_name):
            return _Loaded(getattr(_reloaded_if_edited(module, rule.folder), name))
        module, modules = _import_anew(module_name, rule.folder)
        return _Loaded(getattr(module, name), "" if module_name == "__main__" else modules)
    except Exception as error:
        raise InputError(
            f"{rule.target}: cannot be loaded ({type(error).__name__}: {error}); put the module "
            "beside the settings file, and check the names"
        ) from None


def _reloaded_if_edited(module: ModuleType, folder: str) -> ModuleType:
    """Return a module that the user has imported: as it is in memory, unless its file changed."""
    content = Path(module.__file__ or "").read_bytes()
    if _imported_as.setdefault(module, content) != content:
        with _importing_from(folder):
            importlib.reload(module)
        _imported_as[module] = content
    return module


def _import_anew(name: str, folder: str) -> tuple[ModuleType, str]:
    """Import a module from a user's folder, and forget it, so that each run reads it anew.

    Also return a hash of the files of all the modules from that folder.
    """
    if not is_users_folder(folder):
        return importlib.import_module(name), "installed"
    before, package = dict(sys.modules), name.partition(".")[0]
    if package not in own_modules(folder):
        # A module of the same name from another folder must not be taken for it.
        for namesake in [x for x in before if x.partition(".")[0] == package]:
            del sys.modules[namesake]
    try:
        with _importing_from(folder):
            module = importlib.import_module(name)
        files = sorted(Path(own.__file__ or "") for own in own_modules(folder).values())
        return module, hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:16]
    finally:
        for new in own_modules(folder).keys() - before.keys():
            del sys.modules[new]
        sys.modules.update(before)


@contextmanager
def _importing_from(folder: str) -> Iterator[None]:
    """Search a folder first, and leave no bytecode in it.

    Python would take that bytecode for current after an edit of the same size in the same second.
    """
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = before
        sys.path.remove(folder)
