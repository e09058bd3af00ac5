"""``inject``: the trials of many observations on the workers of ``reduce``, and their outputs."""

import io
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from vinci_jax.archive import options
from vinci_jax.archive.reduce.index import Index
from vinci_jax.archive.reduce.inputs import night_inputs
from vinci_jax.archive.reduce.night import NightResults, NightTask, Outcome, Work, checked_twin
from vinci_jax.archive.reduce.run import Executor
from vinci_jax.base.arguments import PathLike, as_list, as_path, as_paths
from vinci_jax.base.errors import DeviceError, InputError, explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.packed.folder import as_packed, find_sources
from vinci_jax.raw.layout import Layout
from vinci_jax.reduction.metric_functions import pinned
from vinci_jax.reduction.reduce import twin_for
from vinci_jax.reduction.rules import check_model
from vinci_jax.research.injection.table import INJECTION_COLUMNS, Result
from vinci_jax.research.injection.trials import N_TRIALS, try_observations
from vinci_jax.research.injection.verdict import verdict
from vinci_jax.store import ecsv
from vinci_jax.store.recipe import Recipe

if TYPE_CHECKING:
    from astropy.table import Table

TABLE, PLOT = "injection.ecsv", "injection.png"


def inject(
    paths: PathLike | Sequence[PathLike] | Observation | Sequence[Observation],
    out: PathLike | None = None,
    *,
    estimator: str = "paper",
    config: options.Settings = None,
    layout: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | Progress = True,
) -> "Table":
    """Put fringes of known μ² into each observation's own light and noise, and reduce them.

    ``paths`` are raw or packed files, or observations in memory. The table has a row for each
    observation, and the verdict in words as ``meta["verdict"]``. With ``out``, it is written there
    as ``injection.ecsv``, beside a plot of bias against flux.
    """
    given = as_list(paths)
    folder = None if out is None else as_path("out", out)
    with explained(), reporting(progress) as reporter:
        recipe = Recipe(
            config=options.settings_from(Config(), config),
            layout=Layout.from_toml(as_path("layout", layout)) if layout else Layout(),
            estimator=estimator,
        )
        check_model(recipe.config, estimator)
        if given and all(isinstance(each, Observation) for each in given):
            results = try_observations(twin_for("jax"), given, recipe.config, estimator)
            found = iter([(each["file"] or "observation", each) for each in results])
        else:
            recipe = replace(recipe, config=pinned(recipe.config))
            tasks = _tasks(as_paths("paths", given), folder, recipe, workers, reporter)
            found = _on_workers(tasks, options.executor(workers, scheduler), reporter)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        rows: list[Result] = []
        try:
            for path, row in found:
                rows.append(row)
                if row.get("problem"):
                    reporter.problem(f"{path}: {row['problem']}")
        except DeviceError:
            rows.clear()
            raise
        finally:  # An interrupted run keeps the nights that it finished.
            rows.sort(key=lambda row: row["night"] or "")
            if folder and rows:
                _save(folder, rows, reporter)
        if not rows:
            raise InputError(f"{given[0]}: holds no whole observation; `inspect` shows what it has")
    table = ecsv.as_table(rows, INJECTION_COLUMNS)
    table.meta["verdict"] = verdict(rows, estimator)
    return table


def _tasks(
    paths: list[Path], folder: Path | None, recipe: Recipe, workers: int | None, progress: Progress
) -> list[NightTask]:
    files, packs, problems = find_sources(paths)
    recipe = as_packed(recipe, packs)
    index = Index(folder or paths[0], recipe.layout)
    entries, unreadable = index.look_up(files, workers or allowed_workers(), progress)
    nights, doubled = night_inputs(entries, packs)
    failures = [str(each) for each in problems + unreadable + doubled if each.failed]
    if not nights:
        raise InputError("\n".join(failures) or f"{paths[0]}: holds no raw file; check the path")
    for failure in failures:
        progress.problem(failure)
    work = Work(_try_each, _findings, cost=4 * N_TRIALS)
    task = partial(NightTask, work=work, recipe=recipe, run=uuid.uuid4().hex)
    return [
        task(night=name, inputs=x.inputs, files=x.files, packed=x.packed)
        for name, x in nights.items()
    ]


def _try_each(task: NightTask, observations: Sequence[Observation]) -> list[Result]:
    recipe = task.recipe
    return try_observations(checked_twin(task), observations, recipe.config, recipe.estimator)


def _findings(task: NightTask, night: NightResults) -> Outcome:
    findings = [(paths[0], each) for paths, each in zip(night.paths, night.results, strict=True)]
    return Outcome(task.night, None, 0, night.device, findings=findings, problems=night.problems)


def _on_workers(
    tasks: list[NightTask], execute: Executor, progress: Progress
) -> Iterator[tuple[str, Result]]:
    progress.start("Injecting", len(tasks))
    with closing(execute(tasks, progress)) as outcomes:
        for outcome in outcomes:
            if outcome.failure:
                progress.problem(f"night {outcome.night} was not tried: {outcome.failure}")
            for problem in (each for each in outcome.problems if each.failed):
                progress.problem(str(problem))
            yield from outcome.findings
            progress.advance()


def _save(folder: Path, rows: list[Result], progress: Progress) -> None:
    from vinci_jax.figures.injection import bias_figure

    replace_file(folder / TABLE, ecsv.table_text(rows, INJECTION_COLUMNS).encode())
    picture = io.BytesIO()
    bias_figure(rows).savefig(picture, format="png")
    replace_file(folder / PLOT, picture.getvalue())
    progress.say(f"The table is in {folder / TABLE}, and the plot in {folder / PLOT}")
