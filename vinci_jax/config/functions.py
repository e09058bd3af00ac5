"""How a metric's function that is in memory gets to the workers."""

import pickle
import sys
import sysconfig
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

FROM_OBJECT = "object-"
"""Starts the ``source`` of a metric that was given as a function object."""

_registering = threading.Lock()


class Held:
    """What a metric's settings hold only in memory. A result folder keeps none of it."""

    def __init__(
        self, function: Callable[..., Any] | bytes | None, folder: str, pin: str = ""
    ) -> None:
        """``function`` may be pickled, or left for the workers to import.

        ``folder`` holds the user's own modules, and ``pin`` names the run that it is pinned for.
        """
        self._given, self._folder, self.pin = function, folder, pin

    @cached_property
    def function(self) -> Callable[..., Any] | None:
        """The function. Only a process that uses it unpickles it, since that may start JAX."""
        return pickle.loads(self._given) if isinstance(self._given, bytes) else self._given

    @cached_property
    def _pickled(self) -> bytes | None:
        """The function with the present globals of the user's modules, if those can be pickled."""
        import cloudpickle

        if self._given is None or isinstance(self._given, bytes):
            return self._given
        with _registering, suppress(Exception), ExitStack() as undo:
            registered = cloudpickle.list_registry_pickle_by_value()
            for name, module in own_modules(self._folder).items():
                if name not in registered:
                    cloudpickle.register_pickle_by_value(module)
                    undo.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(self._given)
        return cloudpickle.dumps(self._given)

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (self._pickled, self._folder, self.pin)

    def __deepcopy__(self, _: object) -> "Held":
        return self


def folder_of(function: Callable[..., Any]) -> str:
    """Return the folder that a function's package is in, or for a notebook's the current one."""
    package = str(getattr(getattr(function, "func", function), "__module__", "")).partition(".")[0]
    if not (file := getattr(sys.modules.get(package), "__file__", None)):
        return str(Path.cwd())
    return str(Path(file).absolute().parents[Path(file).stem == "__init__"])


def is_users_folder(folder: str) -> bool:
    """Tell whether modules in a folder are the user's own, and not an installed library."""
    return not (folder in ("", *sysconfig.get_paths().values()) or folder.endswith("-packages"))


def own_modules(folder: str) -> dict[str, ModuleType]:
    """Return the Python modules that were imported from a user's folder, by name."""
    if not is_users_folder(folder):
        return {}
    modules = {}
    for name, module in list(sys.modules.items()):
        package, file = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__")
        start = f"{folder}/{package}"
        is_there = str(file).startswith((f"{start}.py", f"{start}/")) and str(file).endswith(".py")
        if is_there and package != "vinci_jax" and module.__name__ == name:
            modules[name] = module
    return modules
