"""Public names that load on first use, so that a command or a worker imports only what it needs."""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

_PUBLIC_MODULES = ("figures", "metrics", "research", "simulate")


def on_first_use(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return a package's ``__getattr__``, ``__dir__`` and ``__all__``.

    Its public names are those that its ``file`` imports as themselves, as in ``import a as a``.
    Type checkers take the same names for public.
    """
    imports = (
        x for x in ast.walk(ast.parse(Path(file).read_bytes())) if isinstance(x, ast.ImportFrom)
    )
    homes = {alias.name: str(x.module) for x in imports for alias in x.names if alias.asname}

    def get(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name]), name)
        if package == "vinci_jax" and name in _PUBLIC_MODULES:
            return import_module(f"vinci_jax.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: sorted(homes), sorted(homes)
