"""The three kinds of work that stage a night: reducing it, selecting it again, and packing it."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from vinci_jax._version import __version__
from vinci_jax.archive.nights.work import (
    NightResults,
    NightTask,
    Outcome,
    Work,
    checked_twin,
    own_twin,
)
from vinci_jax.base.errors import Problem
from vinci_jax.base.files import wait_for_disk
from vinci_jax.instrument.observation import Observation
from vinci_jax.packed.night import FORMAT_VERSION, PackedObservation, packed_observation
from vinci_jax.raw.night.discovery import PACKED_NIGHT_MARK
from vinci_jax.raw.night.inspection import describe_file
from vinci_jax.reduction.result import Reduction
from vinci_jax.schema.columns import scans_fingerprint
from vinci_jax.schema.status import NO_MU2, split_status
from vinci_jax.store.checksums import sealed
from vinci_jax.store.locking import new_night_folder
from vinci_jax.store.night import SCANS, StoredNight


def _estimate_each(task: NightTask, observations: Sequence[Observation]) -> list[Any]:
    from vinci_jax.reduction.reduce import estimate_on

    recipe = task.recipe
    return estimate_on(checked_twin(task), observations, recipe.config, recipe.estimator)


def _stage_reduced(task: NightTask, night: NightResults) -> Outcome:
    """The rows are made here, so that a device's process spends no time on them."""
    from vinci_jax.reduction.checking import Tally
    from vinci_jax.reduction.reduce import concluded

    record = {}
    if task.recipe.backend == "jax":
        record["check"] = reduce(Tally.plus, night.checks.values(), Tally())._asdict()
    return _stage(task, night, concluded(night.results, task.recipe.config), record)


def _stage_reselected(task: NightTask, night: NightResults) -> Outcome:
    from vinci_jax.reduction.reselection import reselect
    from vinci_jax.store.scanfile import stored_reductions

    assert task.stored
    source, recipe = StoredNight(task.stored), task.recipe
    rows, night.device = source.rows(), own_twin(recipe.backend).name
    night.paths = [source.provenance["groups"][row["file"]] for row in rows]
    night.problems = [each for each in source.problems() if each.kind != "no_mu2"]
    night.conflicts = source.provenance["conflicts"]
    stored = stored_reductions(source.folder / SCANS, rows) if rows else []
    reductions = reselect(stored, recipe.config, recipe.backend, columns=task.columns)
    record: dict[str, Any] = {
        key: source.provenance[key] for key in ("packed", "check") if key in source.provenance
    }
    if given := column_digests(source, task.columns):
        record["columns"] = given
    return _stage(task, night, reductions, record)


def column_digests(source: StoredNight, columns: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """A fingerprint of each column from outside that a reselection of a night will have."""
    digests = dict(source.provenance.get("columns", {}))
    for name, arrays in columns.items():
        digests[name] = hashlib.sha256(b"".join(x.tobytes() for x in arrays)).hexdigest()[:16]
    return digests


def _stage(
    task: NightTask,
    night: NightResults,
    reductions: list[Reduction],
    record: dict[str, Any],
) -> Outcome:
    """Calibrate a night and write it aside. ``record`` joins its provenance."""
    from vinci_jax.archive.updating.night import calibrated
    from vinci_jax.store.scanfile import scans_bytes
    from vinci_jax.store.staging import new_provenance, stage_night

    assert task.staging and task.calibrators is not None
    recipe = task.recipe
    rows, calibration = calibrated([x.row for x in reductions], task.calibrators, recipe.config)
    unmeasured = [
        Problem(paths[0], NO_MU2[code], kind="no_mu2")
        for row, paths in zip(rows, night.paths, strict=True)
        for code in split_status(row["status"])
        if code in NO_MU2
    ]
    packed = []
    if task.packed and not task.is_scratch:
        packed = pack_places(task.packed.folder, task.staging.parents[1])
    provenance = new_provenance(task.night, recipe, night.device or "none")
    provenance["versions"] |= night.versions
    provenance |= {
        "inputs": night.inputs,
        "packed": packed,
        "groups": {row["file"]: paths for row, paths in zip(rows, night.paths, strict=True)},
        "fingerprints": {row["file"]: scans_fingerprint(row) for row in rows},
        "problems": night.problems + unmeasured,
        "conflicts": night.conflicts,
        "calibration": calibration,
    }
    scans = scans_bytes(reductions) if rows else None
    staged = stage_night(task.staging, rows, scans, provenance | record, recipe.config)
    return Outcome(task.night, staged, sum(row["n_scans"] for row in rows), night.device)


def pack_places(packed: Path, results: Path) -> list[str]:
    """A packed night's path, and that from a result folder, which holds if both are moved."""
    return [str(packed), os.path.relpath(packed, results)]


def _pack_each(task: NightTask, observations: Sequence[Observation]) -> list[PackedObservation]:
    assert task.staging
    return [packed_observation(task.staging, each) for each in observations]


def _stage_packed(task: NightTask, night: NightResults) -> Outcome:
    assert task.staging
    folder, members = new_night_folder(task.staging, task.night), []
    for rank, (each, paths) in enumerate(zip(night.results, night.paths, strict=True)):
        members.append(each._replace(name=f"{rank:03}.arrow", paths=paths))
        (task.staging / each.name).rename(folder / members[-1].name)
    batches = [batch for each in night.scanned for batch in each.batches]
    record = {
        "pack_version": FORMAT_VERSION,
        "night": task.night,
        "versions": {"vinci-jax": __version__},
        "recipe": task.recipe.to_json(),
        "inputs": night.inputs,
        "files": [describe_file(each.header, task.night, each) for each in batches],
        "observations": [each._asdict() for each in members],
        "borrowed": [list(each.borrowed) for each in night.groups],
        "problems": night.problems,
        "conflicts": night.conflicts,
    }
    (folder / PACKED_NIGHT_MARK).write_bytes(sealed(record))
    return Outcome(task.night, folder, sum(each.shape[0] for each in members))


def _store_packed(task: NightTask, night: NightResults) -> Outcome:
    outcome = _stage_packed(task, night)
    assert outcome.staged
    wait_for_disk(outcome.staged.iterdir())
    return outcome


REDUCE = Work(_estimate_each, _stage_reduced)
RESELECT = Work(_estimate_each, _stage_reselected, cost=0)
PACK = Work(_pack_each, _store_packed, cost=0)
PACK_FOR_DEVICE = Work(_pack_each, _stage_packed, cost=0)
"""It is deleted within seconds, so it need never reach the disk."""
