"""Public names that load on first use, so that a command or a worker imports only what it needs."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def on_first_use(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's ``__getattr__`` and ``__dir__``. ``homes`` gives the module of each name."""

    def get(name: str) -> Any:
        if name in homes:
            return getattr(import_module(f"vinci_jax.{homes[name]}"), name)
        if package == "vinci_jax" and name in ("figures", "metrics", "research", "simulate"):
            return import_module(f"vinci_jax.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: list(sys.modules[package].__all__)
