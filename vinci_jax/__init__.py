"""Reprocess VLTI/VINCI fringe scans: raw files to coherence factors, visibilities and diameters.

``reduce_archive`` turns raw files into a result folder, which ``open_results`` opens again and
``calibrate`` calibrates anew. ``fit_diameters``, ``export_results`` and ``write_report`` make
diameters, files to publish and web pages from it. ``read_observations`` and ``reduce_observations``
work on scans in memory, with no folder.
"""

from typing import TYPE_CHECKING

from vinci_jax._version import __version__
from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.archive.calibrating import calibrate
    from vinci_jax.archive.fetching import fetch_raw
    from vinci_jax.archive.merging import merge_results
    from vinci_jax.archive.packing import pack_archive
    from vinci_jax.archive.reducing import reduce_archive
    from vinci_jax.base.errors import InputError
    from vinci_jax.base.rejection import Rejection
    from vinci_jax.config import Config
    from vinci_jax.instrument.observation import Observation
    from vinci_jax.packed.opening import PackedArchive, open_packed, read_observations
    from vinci_jax.products.diameters import fit_diameters
    from vinci_jax.products.export import export_results
    from vinci_jax.reduction.kernels.cwt import cwt
    from vinci_jax.reduction.reduce import reduce_observations
    from vinci_jax.reduction.result import Reduction
    from vinci_jax.report.build import write_report
    from vinci_jax.store.results import Results, open_results

__all__ = [
    "Config",
    "InputError",
    "Observation",
    "PackedArchive",
    "Reduction",
    "Rejection",
    "Results",
    "__version__",
    "calibrate",
    "cwt",
    "export_results",
    "fetch_raw",
    "fit_diameters",
    "merge_results",
    "open_packed",
    "open_results",
    "pack_archive",
    "read_observations",
    "reduce_archive",
    "reduce_observations",
    "write_report",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "Config": "config",
        "InputError": "base.errors",
        "Observation": "instrument.observation",
        "PackedArchive": "packed.opening",
        "Reduction": "reduction.result",
        "Rejection": "base.rejection",
        "Results": "store.results",
        "calibrate": "archive.calibrating",
        "cwt": "reduction.kernels.cwt",
        "export_results": "products.export",
        "fetch_raw": "archive.fetching",
        "fit_diameters": "products.diameters",
        "merge_results": "archive.merging",
        "open_packed": "packed.opening",
        "pack_archive": "archive.packing",
        "open_results": "store.results",
        "read_observations": "packed.opening",
        "reduce_archive": "archive.reducing",
        "reduce_observations": "reduction.reduce",
        "write_report": "report.build",
    },
)
