"""The options that several of the public functions share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from vinci_jax.base.arguments import PathLike, as_count, as_list, as_path, is_table, table_text
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.config import Config
from vinci_jax.config.loading import read_settings
from vinci_jax.config.metrics import MetricRule
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.reduction.metric_functions import pin, pinned
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import Recipe, digest

if TYPE_CHECKING:
    from collections.abc import Sequence

    from astropy.table import Table

    from vinci_jax.archive.nights.work import Executor


Settings: TypeAlias = Config | PathLike | None
CalibratorLists: TypeAlias = "PathLike | Table | Sequence[PathLike | Table] | None"


def settings_from(base: Config, config: Settings, model: PathLike | None = None) -> Config:
    """A ``Config`` replaces ``base``; a file changes it."""
    if config is not None and not isinstance(config, Config):
        config = read_settings(as_path("config", config), base)
    config = config or base
    return config.updated(selection={"model": as_path("model", model)}) if model else config


class Unstated(str):
    """A default that gives way to what the result folder records."""


def recipe_for(
    out: Path,
    estimator: str,
    backend: str,
    config: Settings,
    layout: PathLike | None,
    model: PathLike | None,
    say: Callable[[str], None],
) -> Recipe:
    """As with the calibrator files: what ``out`` was made with holds until another is given."""
    store = Store(out) if (out / STORE_MARK).exists() else None
    stored, usual, kept = store.recipe if store else Recipe(), Recipe(), []
    if isinstance(estimator, Unstated) and (estimator := stored.estimator) != usual.estimator:
        kept.append(f"the {estimator} estimator")
    if isinstance(backend, Unstated) and (backend := stored.backend) != usual.backend:
        kept.append(f"the {backend} backend")
    base = usual.config
    if config is None:
        base = _still_valid(stored, estimator)
        names = [x for x, value in vars(base).items() if value != getattr(usual.config, x)]
        if names:
            kept.append(f"the settings of {', '.join(f'[{name}]' for name in names)}")
    # A layout under which no file could be read is not worth keeping.
    keywords = stored.layout if store and store.night_names() else usual.layout
    if layout:
        keywords = Layout.from_toml(as_path("layout", layout))
    elif keywords != usual.layout:
        kept.append("the layout")
    if kept:
        say(f"Using what is recorded in {out}: {'; '.join(kept)}")
    settings = settings_from(base, config, model)
    return Recipe(config=settings, layout=keywords, estimator=estimator, backend=backend)


def _still_valid(stored: Recipe, estimator: str) -> Config:
    """Return the stored settings, less those that suit only another estimator or method."""
    config = stored.config
    if estimator != stored.estimator:
        config = config.updated(selection={"model": ""})
    if stored.method_version != stored.latest_version:
        # These were tuned for a method that this release no longer has.
        config = replace(config, optimal=Config().optimal)
    return config


def calibrator_files(calibrators: CalibratorLists, out: Path) -> list[Path]:
    """A table is saved in the result folder, where later runs find it."""
    paths = []
    for each in as_list(calibrators):
        if is_table(each):
            text = table_text(each)
            out.mkdir(parents=True, exist_ok=True)
            each = out / f"list-{digest(text)}.ecsv"
            replace_file(each, text.encode())
        paths.append(as_path("calibrators", each))
    return paths


def executor(workers: int | None, scheduler: str | None) -> "Executor":
    """This machine's processes, or a Dask cluster."""
    if scheduler is None:
        from vinci_jax.archive.workers.local import run_locally

        return partial(
            run_locally, workers=None if workers is None else as_count("workers", workers)
        )
    from vinci_jax.archive.workers.cluster import run_on_cluster

    if not isinstance(scheduler, str):
        raise InputError("scheduler is not an address; give one, as tcp://HOST:8786")
    return partial(run_on_cluster, address=scheduler)


def for_reducing(recipe: Recipe, folder: Path) -> Config:
    """Pin the metrics, and let the folder's nights of earlier formats tell whether they changed."""
    config = pinned(recipe.config, recipe.backend)
    if not (config.metrics and (folder / STORE_MARK).exists()):
        return config
    stored_rules = {rule.name: rule for rule in Store(folder).recipe.config.metrics}

    def for_folder(rule: MetricRule) -> MetricRule:
        if not ((stored := stored_rules.get(rule.name)) and rule.computation):
            return rule
        # Such nights know their metric only by its source.
        if rule.computes_as(stored):
            return replace(rule, source=stored.source, code=stored.code)
        if replace(rule, computation=None).computes_as(stored):
            return replace(rule, source=f"{rule.source}-{rule.computation.trace}", code="")
        return rule

    return replace(config, metrics=tuple(map(for_folder, config.metrics)))


def as_measured(config: Config, measured_with: Config) -> Config:
    """Give an unchanged metric the identity that its stored values were measured under."""
    stored_rules = {rule.name: rule for rule in measured_with.metrics if rule.target}

    def for_folder(rule: MetricRule) -> MetricRule:
        if not ((stored := stored_rules.get(rule.name)) and rule.target):
            return rule
        as_stored = replace(stored, min=rule.min, max=rule.max, weight_power=rule.weight_power)
        # A rule that was only given other limits needs no function, which may be gone by now.
        if rule == as_stored and not rule.held:
            return rule
        rule = pin(rule)
        return as_stored if rule.computes_as(stored) else rule

    return replace(config, metrics=tuple(map(for_folder, config.metrics)))
