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
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import digest

if TYPE_CHECKING:
    from collections.abc import Sequence

    from astropy.table import Table

    from vinci_jax.archive.reduce.run import Executor

Settings: TypeAlias = Config | PathLike | None
CalibratorLists: TypeAlias = "PathLike | Table | Sequence[PathLike | Table] | None"


def settings_from(base: Config, config: Settings, model: PathLike | None = None) -> Config:
    """A ``Config`` replaces ``base``; a file changes it."""
    if config is not None and not isinstance(config, Config):
        config = read_settings(as_path("config", config), base)
    config = config or base
    return config.updated(selection={"model": as_path("model", model)}) if model else config


def recorded_settings(out: Path, say: Callable[[str], None]) -> Config:
    """As with the calibrator files: what ``calibrate`` was told holds until it is changed."""
    if not (out / STORE_MARK).exists():
        return Config()
    stored = Store(out).recipe.config
    recorded = Config(calibration=stored.calibration)
    if recorded != Config():
        say(f"Using the [calibration] settings recorded in {out}")
    if wavelengths := stored.passband.wavelengths:
        say(f"Using the effective wavelengths recorded in {out}")
        recorded = recorded.updated(passband=dict(wavelengths))
    if stored.stars:
        say(f"Using the stars' spectra recorded in {out}")
    return replace(recorded, stars=stored.stars)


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
