"""``calibrate``: public, and behind the command of that name."""

import shutil
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from vinci_jax.archive import options
from vinci_jax.archive.calibrate.exclusion_notes import tell_readmitted
from vinci_jax.archive.calibrate.folder import calibrate_store, calibrate_table
from vinci_jax.archive.options import CalibratorLists, Settings
from vinci_jax.archive.stored_metrics import as_measured
from vinci_jax.archive.warnings import review
from vinci_jax.base.arguments import PathLike, as_path, is_table, table_text
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.config import Config
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store.folder import Store
from vinci_jax.store.results import Results

if TYPE_CHECKING:
    from astropy.table import Table


class _Scratch:
    """A temporary folder that is removed once nothing refers to this."""

    def __init__(self) -> None:
        self.folder = tempfile.mkdtemp(prefix="vinci-jax-")
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)


def calibrate(
    source: "PathLike | Table",
    out: PathLike | None = None,
    *,
    calibrators: CalibratorLists = None,
    config: Settings = None,
    joint: bool | None = None,
    trends: bool | None = None,
    progress: bool | Progress = True,
) -> Results:
    """Calibrate stored results again, or a table of μ² from anywhere.

    ``source`` is results, their folder, or a file or astropy table with ``target``, ``mjd``,
    ``baseline_m``, ``mu2`` and ``mu2_err``. Without ``out``, results are calibrated in place, and
    those of a table go to a temporary folder that lasts as long as they do.

    With ``joint``, all nights and the calibrators' diameters are solved together. The folder
    keeps to that choice until it is given again; at first, targets are bracketed.
    ``trends`` overrides the setting of that name: ``False`` leaves the trends of T² out.
    """
    if joint not in (None, True, False):
        raise InputError(f"joint is {joint!r}; give True, False or None")
    joint = None if joint is None else bool(joint)
    text = table_text(source) if is_table(source) else None
    path = as_path("source", source) if text is None else Path("given in Python")
    is_store = text is None and path.is_dir()
    scratch = getattr(source, "_scratch", None) if out is None else None
    if out is None and not is_store:
        scratch = _Scratch()
        out = scratch.folder
    folder = path if out is None else as_path("out", out)
    with explained(), reporting(progress) as told:
        base = Store(path).recipe if is_store else None
        start = base.config if base else Config()
        if not (base or config) and (folder / STORE_MARK).exists():
            start = Store(folder).recipe.config
            if start != Config():
                told.say(f"Using the settings recorded in {folder}")
        settings = options.settings_from(start, config)
        if base:
            settings = as_measured(settings, base.config)
        if trends is not None:
            settings = replace(settings, calibration=replace(settings.calibration, trends=trends))
        if base and (changes := replace(base, config=settings).changes_from(base)):
            raise InputError(
                f"{'config' if isinstance(config, Config) else config}: changes how μ² is measured "
                f"({'; '.join(changes)}), which `calibrate` cannot do; use `reduce`, or change "
                "only [calibration], [stars] and the wavelengths in [passband]"
            )
        if base:
            tell_readmitted(base.config, settings, told)
        files = options.calibrator_files(calibrators, folder)
        if is_store:
            store = calibrate_store(path, folder, settings, files, told, joint)
        else:
            store = calibrate_table(path, text, folder, settings, files, told, joint)
        return Results(review(store, told), scratch)
