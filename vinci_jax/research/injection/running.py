"""``inject``: the trials of many observations on the workers, and their verdict in words."""

import io
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vinci_jax.archive import options
from vinci_jax.archive.nights.inputs import Index, night_inputs
from vinci_jax.archive.nights.work import (
    Executor,
    NightResults,
    NightTask,
    Outcome,
    Work,
    checked_twin,
)
from vinci_jax.base.arguments import PathLike, as_list, as_path, as_paths
from vinci_jax.base.errors import DeviceError, InputError, explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.machine import allowed_workers
from vinci_jax.base.progress import Progress, current_progress, reporting
from vinci_jax.base.words import plural
from vinci_jax.config import Config
from vinci_jax.instrument.observation import Observation
from vinci_jax.packed.folder import as_packed, find_sources
from vinci_jax.raw.layout import Layout
from vinci_jax.reduction.metric_functions import pinned
from vinci_jax.reduction.reduce import twin_for
from vinci_jax.reduction.rules import check_model
from vinci_jax.research.injection.trials import (
    INJECTION_COLUMNS,
    N_TRIALS,
    Result,
    try_observations,
)
from vinci_jax.schema.status import is_doubtful
from vinci_jax.store import ecsv
from vinci_jax.store.recipe import Recipe

if TYPE_CHECKING:
    from astropy.table import Table


SIGNIFICANT_SIGMAS = 3.0
NEGLIGIBLE_BIAS = 0.01
"""A bias under this share of μ² is no larger than a calibration's own error."""
_MAX_CONCLUSIVE_LIMIT = 0.03
_MOST_NAMED = 5

_ADVICE = {
    "paper": "Try `inject --estimator optimal`, and publish from that estimator if it passes.",
    "optimal": "Leave those out with the setting `exclude`, and please report the case.",
}

TABLE, PLOT = "injection.ecsv", "injection.png"


def verdict(rows: Sequence[Result], estimator: str) -> str:
    """A few sentences: the mean bias, the null, and whether to trust the estimator."""
    tried = [row for row in rows if row.get("bias") is not None]
    lines = [_mean_bias(tried, estimator)] if tried else []
    if nulls := [row for row in rows if row.get("null_mu2") is not None]:
        lines.append(_null(nulls))
    if missing := len(rows) - len(tried):
        lines.append(
            f"No μ² came back for {missing} of {len(rows)}; the column `problem` says why."
        )
    if not tried:
        return "\n".join([*lines, "Verdict: none, as no injected fringes were recovered."])
    return "\n".join([*lines, _judgement(tried, estimator)])


def _mean(values: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
    """A weighted mean. The true biases differ, so no one observation may dominate it."""
    variance = np.square(errors)
    weight = 1 / (variance + np.median(variance) + 1e-30)
    weight /= weight.sum()
    return float(weight @ values), float(np.sqrt(weight**2 @ variance))


def _biases(rows: Sequence[Result]) -> tuple[list[float], list[float]]:
    return [row["bias"] for row in rows], [row["bias_err"] for row in rows]


def _mean_bias(rows: Sequence[Result], estimator: str) -> str:
    biases, errors = _biases(rows)
    mean, error = _mean(biases, errors)
    text = f"The bias of the {estimator} estimator is {100 * mean:+z.1f} ± {100 * error:.1f}% of μ²"
    if len(rows) == 1:
        return f"{text}, in 1 observation."
    span = f"from {min(biases):+.1%} to {max(biases):+.1%}"
    return f"{text}, on average over {plural(len(rows), 'observation')} ({span})."


def _null(rows: Sequence[Result]) -> str:
    values, errors = (
        [x[name] / x["mu2_injected"] for x in rows] for name in ("null_mu2", "null_mu2_err")
    )
    mean, error = _mean(values, errors)
    text = f"With no fringes it gave {100 * mean:+z.2f} ± {100 * error:.2f}% of that μ²"
    count = sum(_is_significant(*each) for each in zip(values, errors, strict=True))
    if count or _is_significant(mean, error):
        where = f" in {count} of {plural(len(rows), 'observation')}" if count else ""
        return f"{text}: it does not remove the noise correctly{where}."
    return f"{text}, so it removes the noise well."


def _is_significant(bias: float, error: float, least: float = NEGLIGIBLE_BIAS) -> bool:
    return abs(bias) > max(SIGNIFICANT_SIGMAS * error, least)


def _judgement(rows: Sequence[Result], estimator: str) -> str:
    biased = [
        x
        for x in rows
        if _is_significant(x["bias"], x["bias_err"], max(NEGLIGIBLE_BIAS, x["quoted_err"]))
    ]
    mean, error = _mean(*_biases(rows))
    if biased:
        biased.sort(key=lambda row: -abs(row["bias"]))
        unflagged = sum(not is_doubtful(row["status"]) for row in biased)
        flags = f"{unflagged} of those had no flag" if unflagged else "its flags warned of each"
        worst = [f"  {x['file']} ({x['target']}): {x['bias']:+.1%}" for x in biased[:_MOST_NAMED]]
        head = (
            f"Verdict: do not trust {estimator} on {len(biased)} of "
            f"{plural(len(rows), 'observation')}. It "
            f"is biased by more than its error bar there, and {flags}. The worst:"
        )
        return "\n".join([head, *worst, _ADVICE[estimator]])
    if _is_significant(mean, error):
        return (
            f"Verdict: {estimator} is biased by {mean:+.1%}, which hides in one observation's "
            "error but not in a mean of many. It cancels in V² only if target and calibrator "
            "share it."
        )
    limit = max(abs(mean) + 2 * error, NEGLIGIBLE_BIAS)
    if limit > _MAX_CONCLUSIVE_LIMIT:
        return (
            f"Verdict: no bias of {estimator} is proven, but one of {limit:.1%} cannot be ruled "
            "out. Give `inject` more observations."
        )
    bound = f"No bias of {limit:.1%} or more shows in the mean."
    return f"Verdict: trust {estimator} on these data. {bound}"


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
            found = _in_memory(given, recipe, reporter)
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
    recipe, rows = task.recipe, []
    for row in try_observations(checked_twin(task), observations, recipe.config, recipe.estimator):
        rows.append(row)
        current_progress().note_observation()
    return rows


def _findings(task: NightTask, night: NightResults) -> Outcome:
    findings = [(paths[0], each) for paths, each in zip(night.paths, night.results, strict=True)]
    return Outcome(task.night, None, 0, night.device, findings=findings, problems=night.problems)


def _in_memory(
    observations: Sequence[Observation], recipe: Recipe, progress: Progress
) -> Iterator[tuple[str, Result]]:
    progress.start("Injecting", len(observations), "observations")
    for row in try_observations(twin_for("jax"), observations, recipe.config, recipe.estimator):
        yield row["file"] or "observation", row
        progress.advance()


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
    from vinci_jax.figures.studies import bias_figure

    replace_file(folder / TABLE, ecsv.table_text(rows, INJECTION_COLUMNS).encode())
    picture = io.BytesIO()
    bias_figure(rows).savefig(picture, format="png")
    replace_file(folder / PLOT, picture.getvalue())
    progress.say(f"The table is in {folder / TABLE}, and the plot in {folder / PLOT}")
