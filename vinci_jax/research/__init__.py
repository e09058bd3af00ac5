"""Trying other selections on measured scans. See ``docs/research.md``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vinci_jax.reduction.reselection import reselect
    from vinci_jax.research.judging import compare
    from vinci_jax.research.sweeping import sweep
    from vinci_jax.research.training import train

__all__ = ["compare", "reselect", "sweep", "train"]

# Loaded on first use: each needs only some of JAX, optax and Matplotlib.
_HOMES = {
    "compare": "research.judging",
    "reselect": "reduction.reselection",
    "sweep": "research.sweeping",
    "train": "research.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vinci_jax.research' has no attribute {name!r}")
    return getattr(import_module(f"vinci_jax.{_HOMES[name]}"), name)
