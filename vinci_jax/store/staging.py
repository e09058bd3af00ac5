"""Writing a night's files into a fresh folder, from which the writer moves them in."""

import contextlib
import os
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from vinci_jax._version import __version__
from vinci_jax.base.files import link_or_copy, wait_for_disk, write_new
from vinci_jax.calibration.statement import Statements
from vinci_jax.config import Config
from vinci_jax.oifits.writing import oifits_bytes
from vinci_jax.schema.columns import OBSERVATION_COLUMNS, Row
from vinci_jax.schema.status import BY_REFERENCE, CURED_BY_OPTIMAL, split_status
from vinci_jax.store import ecsv
from vinci_jax.store.checksums import checksum, created_ns, sealed
from vinci_jax.store.locking import new_night_folder
from vinci_jax.store.night import OBSERVATIONS, OIFITS, PROVENANCE, SCANS
from vinci_jax.store.recipe import Recipe, library_versions


def new_provenance(night: str, recipe: Recipe, device: str) -> dict[str, Any]:
    """How a night is being made. The caller adds its inputs and problems."""
    return {
        "format_version": ecsv.FORMAT_VERSION,
        "night": night,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {
            "vinci-jax": __version__,
            "python": platform.python_version(),
            **library_versions(),
        },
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
    """Write a night into a new folder, and wait for the disk.

    ``scans`` is the Parquet file's content, or a stored file to keep.
    """
    statements = Statements(rows, [provenance], config, provenance["calibration"].get("solved", ()))
    contents = {
        OIFITS: oifits_bytes(rows, config, statements),
        OBSERVATIONS: ecsv.table_text(rows, OBSERVATION_COLUMNS).encode(),
        SCANS: scans,
    }
    folder, sizes, checksums = new_night_folder(staging, provenance["night"]), {}, {}
    for name, content in contents.items():
        if isinstance(content, Path):
            wait_for_disk([folder / name] * link_or_copy(content, folder / name))
            # A file that is kept keeps its checksum too, or a change to it would be signed for.
            sizes[name] = content.stat().st_size
            checksums[name] = provenance.get("checksums", {}).get(name)
        elif content is not None:
            write_new(folder / name, content)
            sizes[name], checksums[name] = len(content), checksum(content)
    if isinstance(scans, bytes):
        with contextlib.suppress(OSError):
            os.utime(folder / SCANS, ns=(created_ns(provenance),) * 2)
    summary = {"counts": _counts(rows), "files": sizes, "checksums": checksums}
    write_new(folder / PROVENANCE, sealed(provenance | summary))
    return folder


def _counts(rows: Sequence[Row]) -> dict[str, int]:
    return {
        "observations": len(rows),
        "with_mu2": sum(row["mu2"] is not None for row in rows),
        "with_v2": sum(row["v2"] is not None for row in rows),
        "for_optimal": sum(
            not CURED_BY_OPTIMAL.isdisjoint(split_status(row["status"])) for row in rows
        ),
        BY_REFERENCE: sum(BY_REFERENCE in split_status(row["status"]) for row in rows),
        "scans": sum(row.get("n_scans") or 0 for row in rows),
    }
