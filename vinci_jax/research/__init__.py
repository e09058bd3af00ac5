"""Trying the estimators, and other selections, on your own data. See ``docs/guide/research.md``."""

from typing import TYPE_CHECKING

from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.archive.reselecting import reselect_archive as reselect_archive
    from vinci_jax.reduction.reselection import reselect as reselect
    from vinci_jax.research.injection.running import inject as inject
    from vinci_jax.research.judging import compare as compare
    from vinci_jax.research.scans import calibrated_scans as calibrated_scans
    from vinci_jax.research.sweeping import summarise_sweep as summarise_sweep
    from vinci_jax.research.sweeping import sweep as sweep
    from vinci_jax.research.training import estimate as estimate
    from vinci_jax.research.training import stack_scans as stack_scans
    from vinci_jax.research.training import train as train

__getattr__, __dir__, __all__ = on_first_use(__name__, __file__)
