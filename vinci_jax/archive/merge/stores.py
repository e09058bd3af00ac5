"""Merging result folders."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from vinci_jax.archive.calibrate.calibrator_files import BUILT_IN, without_feedback
from vinci_jax.archive.calibrate.update import Update
from vinci_jax.archive.merge import parts
from vinci_jax.archive.merge.agreement import agreed, shared_lists
from vinci_jax.archive.merge.nights import HeldNight, Source, bring_nights, raw_problems
from vinci_jax.archive.reduce.storing import pack_places
from vinci_jax.base.errors import Problem, in_file
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress
from vinci_jax.base.words import some
from vinci_jax.store.checksums import sealed
from vinci_jax.store.folder import Store
from vinci_jax.store.lost import lost_by_kernels
from vinci_jax.store.night import PROVENANCE, StoredNight
from vinci_jax.store.pending import awaiting
from vinci_jax.store.writer import writing


def merge_stores(
    stores: Sequence[Store], unopened: list[Problem], out: Path, progress: Progress
) -> Store:
    """The nights are then calibrated as one archive. ``unopened`` could not be read."""
    model, sources = agreed(stores), list(map(_as_source, stores))
    with writing(out) as writer:
        existing = writer.existing()
        before = _as_source(existing) if existing else None
        joint = any(each.joint for each in ([existing, *stores] if existing else stores))
        if existing and existing.night_names():
            model, joint = agreed([existing, model]), existing.joint
        recipe, lists = model.recipe, shared_lists(model, [*stores, *filter(None, [existing])])
        kept = {each.path: each for each in lists}
        lists = without_feedback([*kept] or [BUILT_IN], out, out, joint, progress)
        update = Update(recipe, [kept.get(each.path, each) for each in lists], joint, progress)

        offered = {name: awaiting(x.inputs) for each in sources for name, x in each.nights.items()}
        earlier = existing.pending() if existing else {}
        awaited = {name: each for name, each in earlier.items() if name not in offered}
        awaited |= {name: each for store in stores for name, each in store.pending().items()}
        update.problems, merged = raw_problems(sources, before), parts.at_start(sources, before)
        with update.applied(writer) as store:
            writer.name_origins(store, None, merged)
            new = offered.keys() - (before.nights if before else ())
            writer.record(store, pending=awaited | {name: offered[name] for name in sorted(new)})
            conflicts = bring_nights(sources, before, writer, partial(_adopt, out=out), progress)
            held = {night.name for night in store.current_nights()}
            writer.record(
                store, pending=awaited | {name: offered[name] for name in sorted(new - held)}
            )
            held -= store.pending().keys()
            update.problems = [each for each in update.problems if each.night not in held]
            merged = parts.at_end(merged, sources, unopened + conflicts, progress)
            writer.name_origins(store, None, merged)
    return store


def _as_source(store: Store) -> Source:
    # `current_nights` would write its cache of checksums into the source.
    stored = list(map(store.night, store.night_names()))
    nights = [each for each in stored if store.is_current(each)]
    faults = [each.left_out() for each in stored if not store.is_current(each)]
    of_nights = {problem for night in nights for problem in night.problems()}
    left_out = {each.problem for each in faults}
    problems = [
        each
        for each in store.problems()
        if each.kind != "pending" and each not in of_nights and each.problem not in left_out
    ]
    if (pending := sorted(store.pending())) or store.description.get("under_way"):
        lacking = f" without {some(pending)}" if pending else ""
        cause = f"is unfinished{lacking}; finish it, and `merge` it again"
        faults.append(Problem(str(store.folder), cause))
    if gone := sorted({*store.description.get("nights", ())} - {x.name for x in stored}):
        cause = f"the folders of these nights are gone: {some(gone)}; reduce them again"
        faults.append(Problem(str(store.folder), cause))
    held = {
        x.name: HeldNight(
            x.folder, x.provenance["inputs"], partial(_measured, x), partial(lost_by_kernels, x)
        )
        for x in nights
    }
    return Source(store.folder, store.part, store.merged, held, faults, problems)


def _measured(night: StoredNight) -> list[tuple[object, ...]]:
    return [(row["file"], row["target"], row["mjd"], row["mu2"]) for row in night.rows()]


def _adopt(night: Path, staged: Path, out: Path) -> None:
    """Check every file in full, and say where its pack is as seen from ``out``."""
    copy = StoredNight(staged)
    if copy.damage:
        raise in_file(night, copy.damage)
    if places := [night.parents[1] / each for each in copy.provenance.get("packed", ())]:
        pack = next(filter(os.path.isdir, places), places[0]).resolve()
        moved = {"packed": pack_places(pack, out.resolve())}
        replace_file(staged / PROVENANCE, sealed(copy.provenance | moved))
