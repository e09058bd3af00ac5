"""Writing a night's files into a fresh folder, from which the writer moves them in."""

import contextlib
import os
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from vinci_jax._version import __version__
from vinci_jax.base.columns import OBSERVATION_COLUMNS
from vinci_jax.base.files import link_or_copy, wait_for_disk
from vinci_jax.base.rows import Row
from vinci_jax.base.status import BY_REFERENCE, CURED_BY_OPTIMAL, split_status
from vinci_jax.config import Config
from vinci_jax.fitting.statement import Statements
from vinci_jax.oifits.writing import oifits_bytes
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


class Night(NamedTuple):
    """What `stage_night` takes, under the night's name."""

    name: str
    rows: Sequence[Row]
    scans: bytes | Path | None
    provenance: dict[str, Any]


class StagedNight(NamedTuple):
    """A night's staged folder, and those of its files that may not be on the disk yet."""

    night: str
    folder: Path
    written: list[Path]
    provenance: dict[str, Any]


def stage_night(
    staging: Path,
    rows: Sequence[Row],
    scans: bytes | Path | None,
    provenance: dict[str, Any],
    config: Config,
) -> Path:
    """``scans`` is the Parquet file's content, or a stored file to keep."""
    (draft,) = draft_nights(staging, [Night(provenance["night"], rows, scans, provenance)], config)
    wait_for_disk(draft.written)
    return draft.folder


def draft_nights(staging: Path, nights: Sequence[Night], config: Config) -> list[StagedNight]:
    """`stage_night` without the wait for the disk, which ``Writer.commit_drafts`` makes up."""
    tables = [ecsv.table_text(night.rows, OBSERVATION_COLUMNS).encode() for night in nights]
    oifits = [oifits_bytes(x.rows, config, _statements(x)) for x in nights]
    files = list(map(_files, nights, tables, oifits))
    return [_write(staging, *each) for each in files]


def _statements(night: Night) -> Statements:
    solved = night.provenance["calibration"].get("solved", ())
    return Statements(night.rows, [night.provenance], solved)


def _files(
    night: Night, table: bytes, oifits: bytes | None
) -> tuple[Night, dict[str, bytes | Path]]:
    files = {OIFITS: oifits, OBSERVATIONS: table, SCANS: night.scans}
    present = {name: each for name, each in files.items() if each is not None}
    sizes = {
        name: each.stat().st_size if isinstance(each, Path) else len(each)
        for name, each in present.items()
    }
    # A file that is kept keeps its checksum too, or a change to it would be signed for.
    earlier = night.provenance.get("checksums", {})
    checksums = {
        name: earlier.get(name) if isinstance(each, Path) else checksum(each)
        for name, each in present.items()
    }
    summary = {"counts": _counts(night.rows), "files": sizes, "checksums": checksums}
    night = night._replace(provenance=night.provenance | summary)
    return night, present | {PROVENANCE: sealed(night.provenance)}


def _write(staging: Path, night: Night, files: dict[str, bytes | Path]) -> StagedNight:
    draft = StagedNight(night.name, new_night_folder(staging, night.name), [], night.provenance)
    for name, content in files.items():
        if isinstance(content, Path):
            if link_or_copy(content, draft.folder / name):
                draft.written.append(draft.folder / name)
        else:
            draft.written.append(draft.folder / name)
            draft.written[-1].write_bytes(content)
            if name == SCANS:
                with contextlib.suppress(OSError):
                    os.utime(draft.written[-1], ns=(created_ns(night.provenance),) * 2)
    return draft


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
