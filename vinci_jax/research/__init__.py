"""Trying other selections on measured scans. See ``docs/research.md``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vinci_jax.research.judging import compare
    from vinci_jax.research.reselection import reselect
    from vinci_jax.research.sweeping import sweep
    from vinci_jax.research.training import train

__all__ = ["compare", "reselect", "sweep", "train"]

# Loaded on first use: the reduction needs this package's rules, but not optax or Matplotlib.
_HOMES = {"compare": "judging", "reselect": "reselection", "sweep": "sweeping", "train": "training"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vinci_jax.research' has no attribute {name!r}")
    return getattr(import_module(f"vinci_jax.research.{_HOMES[name]}"), name)
