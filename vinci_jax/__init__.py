"""Reprocess VLTI/VINCI fringe scans: raw files to coherence factors, visibilities and diameters.

``reduce_archive`` turns raw files into a result folder, which ``open_results`` opens again and
``calibrate`` calibrates anew. ``fit_diameters``, ``export_results`` and ``write_report`` make
diameters, files to publish and web pages from it. ``read_observations`` and ``reduce_observations``
work on scans in memory, with no folder.
"""

from typing import TYPE_CHECKING

from vinci_jax._version import __version__ as __version__
from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.archive.calibrating import calibrate as calibrate
    from vinci_jax.archive.fetching import fetch_raw as fetch_raw
    from vinci_jax.archive.merging import merge_results as merge_results
    from vinci_jax.archive.packing import pack_archive as pack_archive
    from vinci_jax.archive.reducing import reduce_archive as reduce_archive
    from vinci_jax.base.errors import InputError as InputError
    from vinci_jax.config import Config as Config
    from vinci_jax.instrument.observation import Observation as Observation
    from vinci_jax.packed.opening import PackedArchive as PackedArchive
    from vinci_jax.packed.opening import open_packed as open_packed
    from vinci_jax.packed.opening import read_observations as read_observations
    from vinci_jax.products.diameters import fit_diameters as fit_diameters
    from vinci_jax.products.export import export_results as export_results
    from vinci_jax.reduction.kernels.cwt import cwt as cwt
    from vinci_jax.reduction.reduce import reduce_observations as reduce_observations
    from vinci_jax.reduction.result import Reduction as Reduction
    from vinci_jax.report.build import write_report as write_report
    from vinci_jax.schema.status import Rejection as Rejection
    from vinci_jax.store.results import Results as Results
    from vinci_jax.store.results import open_results as open_results

__getattr__, __dir__, __all__ = on_first_use(__name__, __file__)
