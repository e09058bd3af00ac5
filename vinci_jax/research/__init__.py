"""Trying the estimators, and other selections, on your own data. See ``docs/guide/research.md``."""

from typing import TYPE_CHECKING

from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.archive.reducing import reselect_archive
    from vinci_jax.reduction.reselection import reselect
    from vinci_jax.research.gradients import estimate, stack_scans
    from vinci_jax.research.injection.running import inject
    from vinci_jax.research.judging import compare
    from vinci_jax.research.scans import calibrated_scans
    from vinci_jax.research.sweeping import summarise_sweep, sweep
    from vinci_jax.research.training import train

__all__ = [
    "calibrated_scans",
    "compare",
    "estimate",
    "inject",
    "reselect",
    "reselect_archive",
    "stack_scans",
    "summarise_sweep",
    "sweep",
    "train",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "calibrated_scans": "research.scans",
        "compare": "research.judging",
        "estimate": "research.gradients",
        "inject": "research.injection.running",
        "reselect": "reduction.reselection",
        "reselect_archive": "archive.reducing",
        "stack_scans": "research.gradients",
        "summarise_sweep": "research.sweeping",
        "sweep": "research.sweeping",
        "train": "research.training",
    },
)
