"""``fit``: from result folders and OIFITS files to a catalogue of diameters."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from vinci_jax.base.columns import DIAMETER_COLUMNS
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.base.names import star_key
from vinci_jax.base.words import file_stem
from vinci_jax.fitting.diameter import DiameterFit
from vinci_jax.fitting.fit import Model, by_star, data_from_rows, fit_star
from vinci_jax.fitting.points import Datum, Points
from vinci_jax.oifits.encoding import ascii_text
from vinci_jax.oifits.reading import read_oifits
from vinci_jax.raw.discovery import STORE_MARK
from vinci_jax.store import ecsv
from vinci_jax.store.folder import Store

CATALOGUE = "diameters.ecsv"
_PLOT_FORMATS = (".png", ".pdf", ".svg")

Fitted = tuple[DiameterFit, Points]


def fit_sources(
    sources: Sequence[Path], target: str | None, model: Model, say: Callable[[str], None]
) -> tuple[list[Fitted], list[str]]:
    """The fits, and what went wrong with any other file or star."""
    data: list[Datum] = []
    known: set[tuple[str, str]] = set()
    failures: list[str] = []
    for source in (each for given in sources for each in _expanded(given)):
        try:
            found = _read(source, target, failures, say)
        except InputError as error:
            named = str(error).startswith(str(source))
            failures.append(str(error) if named else f"{source}: {error}")
            continue
        new = [each for each in found if not (each.status and _observation(each) in known)]
        if len(new) < len(found):
            say(f"{source}: {len(found) - len(new)} observations were given before, and count once")
        data += new
        known.update(_observation(each) for each in new if each.status)
    fitted = []
    for star in by_star(data, target) if data else ():
        try:
            fitted.append(fit_star(star, model))
        except InputError as error:
            failures.append(str(error))
    if not fitted:
        raise InputError("\n".join(failures))
    return fitted, failures


def _observation(datum: Datum) -> tuple[str, str]:
    """The same for one of ours in a store, in its OIFITS files, and in another reduction."""
    return star_key(ascii_text(datum.target)), ascii_text(datum.source)


def _expanded(source: Path) -> list[Path]:
    """A folder that is no store stands for the OIFITS files in it."""
    if source.is_dir() and not (source / STORE_MARK).exists():
        return sorted(source.glob("*fits")) or [source]
    return [source]


def _read(
    source: Path, target: str | None, failures: list[str], say: Callable[[str], None]
) -> list[Datum]:
    if source.suffix.lower() in (".ecsv", ".csv"):
        raise InputError("is a table; give the result folder, or make one from it with `calibrate`")
    if not source.is_dir():
        return read_oifits(source)
    store = Store(source)
    failures += map(str, store.left_out())
    for warning in store.superseded():
        say(f"warning: {warning}")
    return data_from_rows(store.rows(), store.recipe.config, target)


def fit_record(fit: DiameterFit, model: Model) -> dict[str, Any]:
    """For JSON and the catalogue. An error that is not finite becomes ``None``."""
    record = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in fit._asdict().items()
    }
    return record | {"model": str(model.profile), "monochromatic": model.monochromatic}


def default_catalogue(sources: Sequence[Path]) -> Path:
    """In the result folder if that is the one source; else here."""
    is_store = len(sources) == 1 and (sources[0] / STORE_MARK).exists()
    return sources[0] / CATALOGUE if is_store else Path(CATALOGUE)


def write_catalogue(path: Path, fits: Sequence[DiameterFit], model: Model) -> None:
    """Replace an earlier catalogue, but no other file."""
    if path.suffix.lower() != ".ecsv":
        raise InputError(f"{path}: the catalogue is ECSV; give a name that ends in .ecsv")
    if path.exists() and b"name: upper_limit_mas" not in path.read_bytes()[:4096]:
        raise InputError(f"{path}: exists and is not a catalogue of ours; give --catalogue")
    rows = [
        fit_record(fit, model)
        | {
            "other_minima": ",".join(f"{size:.4f}" for size, _ in fit.other_minima) or None,
            "flags": ",".join(fit.flags) or "ok",
        }
        for fit in fits
    ]
    replace_file(path, ecsv.table_text(rows, DIAMETER_COLUMNS).encode())


def save_plots(path: Path, fitted: Sequence[Fitted], model: Model) -> list[Path]:
    """With several stars, each one's name is added to the file's."""
    from vinci_jax.figures.visibility import fit_figure

    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"{path}: give a name that ends in {', '.join(_PLOT_FORMATS)}")
    paths = []
    for fit, points in fitted:
        stem = path.stem if len(fitted) == 1 else f"{path.stem}-{file_stem(fit.target)}"
        paths.append(path.with_stem(stem))
        fit_figure(fit, points, model.profile).savefig(paths[-1])
    return paths
