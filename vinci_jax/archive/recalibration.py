"""``calibrate``: new V² for a store, or a store made from a table of μ²."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from vinci_jax.archive.calibration import needs_calibration
from vinci_jax.archive.calibrator_files import choose_files
from vinci_jax.archive.drafting import Drafter, Job, drafting
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.base.text import read_text
from vinci_jax.calibration.catalogues.library import Library, load_calibrators
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.config import Config
from vinci_jax.store.folder import Store, StoredNight
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.staging import Draft
from vinci_jax.store.writer import Writer, writing


def recalibrate_nights(
    nights: Sequence[StoredNight],
    calibrators: Library,
    recipe: Recipe,
    writer: Writer,
    progress: Progress,
) -> None:
    """Calibrate again the nights whose calibrators or calibration settings changed."""
    stale = [night for night in nights if needs_calibration(night, calibrators, recipe.config)]
    jobs = _jobs(stale, calibrators, progress)
    writer.commit_drafts(
        Drafter().drafts(jobs, recipe, writer.staging), lambda _: progress.advance()
    )


def calibrate_store(
    source: Path,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    progress: Progress,
) -> Store:
    """In place, or into a new folder."""
    in_place = out.resolve() == source.resolve()
    with writing(out) as writer:
        store = Store(source)
        recipe = replace(store.recipe, config=config)
        if recipe.changes_from(store.recipe):
            raise InputError(f"{source}: was reduced anew meanwhile; calibrate it again")
        if not in_place and writer.existing():
            raise InputError(f"{out}: already holds results; give a new folder")
        calibrator_files = choose_files(calibrator_files, source, progress.say)
        calibrators = load_calibrators(calibrator_files, recipe.config)
        nights = store.current_nights()
        count = sum(night.provenance["counts"]["observations"] for night in nights)
        inherited = {*store.problems(), *store.left_out()}
        result = writer.describe(
            recipe, store.description["source"], calibrator_files, store.description.get("origin")
        )
        try:
            with drafting(count) as drafter:
                if in_place:
                    nights = [
                        each for each in nights if needs_calibration(each, calibrators, config)
                    ]
                jobs = _jobs(nights, calibrators, progress)
                _commit(
                    drafter.drafts(jobs, recipe, writer.staging), writer, result, progress.advance
                )
        finally:
            writer.merge(result, inherited)
    return result


def calibrate_table(
    table: Path,
    text: str | None,
    out: Path,
    config: Config,
    calibrator_files: Sequence[Path],
    progress: Progress,
) -> Store:
    """The store has no scans. Calibrating the same table again replaces it.

    A table that is in memory comes as ``text``, and ``table`` only names it.
    """
    recipe = Recipe(config=config)
    calibrator_files = choose_files(calibrator_files, out, progress.say)
    library = load_calibrators(calibrator_files, recipe.config)
    source = f"the table {table.resolve() if text is None else table}"
    text = read_text(table) if text is None else text
    with ExitStack() as stack:
        # The helpers start while the table is read, and stop before the staging folder is cleared.
        lock, helpers = stack.enter_context(ExitStack()), stack.enter_context(ExitStack())
        drafter = helpers.enter_context(drafting(text.count("\n")))
        rows, problems = read_mu2_table(table, text)
        if not rows:
            raise InputError("\n".join(map(str, problems)))
        nights = defaultdict(list)
        for row in rows:
            nights[row["night"]].append(row)
        writer = lock.enter_context(writing(out))
        if (old := writer.existing()) and old.night_names() and old.description["source"] != source:
            raise InputError(
                f"{out}: holds results made from {old.description['source']}; give another folder"
            )
        store = writer.describe(recipe, source, calibrator_files)
        try:
            jobs = [Job(members, library.for_stars(members)) for members in nights.values()]
            _commit(drafter.drafts(jobs, recipe, writer.staging), writer, store, lambda: None)
            for night in set(store.night_names()) - set(nights):
                writer.remove(night)
        finally:
            writer.merge(store, problems)
    return store


def _jobs(nights: Sequence[StoredNight], library: Library, progress: Progress) -> list[Job]:
    if nights:
        progress.start("Calibrating", len(nights))
    return [
        Job(night.folder, library.for_stars(night.provenance["calibration"]["stars"]))
        for night in nights
    ]


def _commit(
    drafts: Iterable[Draft], writer: Writer, store: Store, advance: Callable[[], object]
) -> None:
    def done(night: str) -> None:
        # The store remembers it, so the merge need not read it once the helpers are idle.
        store.is_current(store.night(night))
        advance()

    writer.commit_drafts(drafts, done)
