"""Reprocess VLTI/VINCI fringe scans: raw files to coherence factors, visibilities and diameters.

The names below are the public interface; ``docs/python.md`` describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vinci_jax._version import __version__

if TYPE_CHECKING:
    from vinci_jax.base.errors import InputError
    from vinci_jax.base.rejection import Rejection
    from vinci_jax.config import Config
    from vinci_jax.instrument.observation import Observation
    from vinci_jax.raw.reading import read_observations
    from vinci_jax.reduction.kernels.cwt import cwt
    from vinci_jax.reduction.reduce import reduce_observations
    from vinci_jax.reduction.result import Reduction
    from vinci_jax.store.results import open_results

__all__ = [
    "Config",
    "InputError",
    "Observation",
    "Reduction",
    "Rejection",
    "__version__",
    "cwt",
    "open_results",
    "read_observations",
    "reduce_observations",
]

# Loaded on first use, so that the command line and the reader processes start without JAX.
_HOMES = {
    "Config": "config",
    "InputError": "base.errors",
    "Observation": "instrument.observation",
    "Reduction": "reduction.result",
    "Rejection": "base.rejection",
    "cwt": "reduction.kernels.cwt",
    "open_results": "store.results",
    "read_observations": "raw.reading",
    "reduce_observations": "reduction.reduce",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vinci_jax' has no attribute {name!r}")
    return getattr(import_module(f"vinci_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
