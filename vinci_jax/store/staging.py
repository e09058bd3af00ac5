"""Writing a night's files into a fresh folder, from which the writer moves them in."""

import os
import platform
import shutil
import sys
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from vinci_jax._version import __version__
from vinci_jax.base.columns import OBSERVATION_COLUMNS
from vinci_jax.base.files import json_bytes, write_new
from vinci_jax.base.rows import Row
from vinci_jax.base.status import CURED_BY_OPTIMAL, split_status
from vinci_jax.config import Config
from vinci_jax.oifits.writing import oifits_bytes
from vinci_jax.store import ecsv
from vinci_jax.store.folder import OBSERVATIONS, OIFITS, PROVENANCE, SCANS
from vinci_jax.store.recipe import Recipe

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "astropy", "pyarrow")


def new_provenance(night: str, recipe: Recipe, device: str) -> dict[str, Any]:
    """How a night is being made. The caller adds its inputs and problems."""
    loaded = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "format_version": ecsv.FORMAT_VERSION,
        "night": night,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"vinci-jax": __version__, "python": platform.python_version(), **loaded},
        "device": device,
        "seed": recipe.config.bootstrap.seed,
        "recipe": recipe.to_json(),
        "inputs": [],
        "problems": [],
    }


def stage_night(
    staging: Path,
    rows: Sequence[Row],
    scans: bytes | Path | None,
    provenance: dict[str, Any],
    config: Config,
) -> Path:
    """``scans`` is the Parquet file's content, or a stored file to keep."""
    folder = staging / f"{provenance['night']}-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    write_new(folder / OBSERVATIONS, ecsv.table_text(rows, OBSERVATION_COLUMNS).encode())
    if isinstance(scans, Path):
        _link_or_copy(scans, folder / SCANS)
    elif scans is not None:
        write_new(folder / SCANS, scans)
    if oifits := oifits_bytes(rows, config):
        write_new(folder / OIFITS, oifits)
    counts = {
        "observations": len(rows),
        "with_mu2": sum(row["mu2"] is not None for row in rows),
        "with_v2": sum(row["v2"] is not None for row in rows),
        "for_optimal": sum(
            not CURED_BY_OPTIMAL.isdisjoint(split_status(row["status"])) for row in rows
        ),
        "scans": sum(row.get("n_scans") or 0 for row in rows),
    }
    sizes = {path.name: path.stat().st_size for path in sorted(folder.iterdir())}
    write_new(folder / PROVENANCE, json_bytes(provenance | {"counts": counts, "files": sizes}))
    return folder


def _link_or_copy(source: Path, destination: Path) -> None:
    try:
        os.link(source, destination)
    except OSError:
        shutil.copyfile(source, destination)
