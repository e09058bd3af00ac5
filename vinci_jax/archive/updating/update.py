"""The one way in which a result folder is changed, whether by reducing, calibrating or merging."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from vinci_jax.archive.updating.joint import JointUpdate, solve, standing_solution
from vinci_jax.archive.updating.kept_lists import CalibratorList, keep_lists, library_of
from vinci_jax.archive.updating.night import (
    CalibrationJob,
    needs_calibration,
    staged_nights,
    survey,
)
from vinci_jax.base.errors import Problem
from vinci_jax.base.progress import Progress
from vinci_jax.store.folder import RAW, Store
from vinci_jax.store.night import StoredNight
from vinci_jax.store.published import stale_warnings
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.solution import BRACKETING, UNFINISHED
from vinci_jax.store.writer import Writer


@dataclass
class Update:
    """What a result folder is to be made with, and the problems that it is to list."""

    recipe: Recipe
    lists: Sequence[CalibratorList]
    joint: bool
    progress: Progress
    source: str = RAW
    origin: str | None = None
    """The folder that it is reselected from."""
    problems: list[Problem] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.library = library_of(self.lists, self.recipe.config)

    @contextmanager
    def applied(
        self, writer: Writer, plan: JointUpdate | None = None, dropped: Collection[str] = ()
    ) -> Iterator[Store]:
        """Describe the folder, let the caller bring nights into it, and then calibrate them all.

        A given ``plan`` says what to calibrate, and the ``dropped`` nights go once that is done.
        However it ends, the top tables are rebuilt. If it ends well, what is now stale is named.
        """
        before, files, reached = writer.existing(), [each.path for each in self.lists], None
        store = writer.describe(self.recipe, self.source, files, self.origin, self.joint)
        try:
            yield store
            # If no night has the new settings, the earlier solution may come back.
            if plan or store.current_nights() or not store.night_names():
                plan = plan or self.plan(store)
                if plan.solution.name != store.description.get("solution"):
                    writer.record(store, solution=UNFINISHED)
                self._calibrate(plan.jobs, writer)
            for night in dropped:
                writer.remove(night)
            keep_lists(self.lists, store, self.progress)
            reached = plan.solution if plan else None
        finally:
            settled = writer.settle(store, before)
            writer.merge(settled, self.problems, reached)
        for warning in stale_warnings(settled):
            self.progress.warn(warning)

    def plan(self, store: Store, in_place: bool = True) -> JointUpdate:
        """Work out the calibration of a store's nights. In place, what still holds is kept."""
        nights, config = store.current_nights(), self.recipe.config
        if not self.joint:
            return JointUpdate(self._bracketing_jobs(nights, in_place), BRACKETING)
        if in_place and (standing := standing_solution(store, self.library, config)):
            return JointUpdate([], standing)
        rows, folders = {x.name: x.rows() for x in nights}, {x.name: x.folder for x in nights}
        return solve(rows, self.library, config, self.progress, folders)

    def bracket_again(self, nights: Sequence[StoredNight], writer: Writer) -> None:
        """Bring the nights that stay up to date first, in case the run is then interrupted."""
        if not self.joint:
            self._calibrate(self._bracketing_jobs(nights, only_stale=True), writer)

    def _bracketing_jobs(
        self, nights: Sequence[StoredNight], only_stale: bool
    ) -> list[CalibrationJob]:
        library, config = self.library, self.recipe.config
        survey(nights, library)
        return [
            CalibrationJob(x.folder, library.for_stars(x.provenance["calibration"]["stars"]))
            for x in nights
            if not only_stale or x.solution or needs_calibration(x, library, config)
        ]

    def _calibrate(self, jobs: Sequence[CalibrationJob], writer: Writer) -> None:
        if jobs:
            self.progress.start("Calibrating", len(jobs))
        with closing(staged_nights(jobs, self.recipe, writer.staging)) as staged:
            for night, folder in staged:
                writer.commit(night, folder)
                self.progress.advance()
