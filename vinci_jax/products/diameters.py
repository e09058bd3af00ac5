"""``fit``: from result folders and OIFITS files to a catalogue of diameters."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vinci_jax.base.arguments import PathLike, as_path, as_paths, check_plot_name
from vinci_jax.base.dates import JD_LESS_MJD
from vinci_jax.base.errors import InputError, explained
from vinci_jax.base.files import replace_file
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.base.words import file_stem, some
from vinci_jax.fitting.fit import FitOptions, fit_night, fit_star, nights_of
from vinci_jax.fitting.models import MODELS, Given, Model
from vinci_jax.fitting.points import POSSIBLE_MJD, Datum, Points
from vinci_jax.fitting.profiles import Profile
from vinci_jax.fitting.result import DiameterFit
from vinci_jax.products.fit_records import catalogue_of
from vinci_jax.products.limb_darkening import LimbDarkening
from vinci_jax.products.sources import Sources
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.store import ecsv
from vinci_jax.store.folder import CATALOGUE, Store
from vinci_jax.store.published import Publication

if TYPE_CHECKING:
    from astropy.table import Table


ModelLike = str | Callable[..., Any]
GivenLike = Mapping[str, float | str | tuple[float, float]] | Sequence[str] | str

Fitted = tuple[DiameterFit, Points]


def fit_options(
    model: ModelLike,
    given: GivenLike | None,
    by: str | None,
    *,
    linear: float | None,
    power: float | None,
    has_darkening_table: bool,
    monochromatic: bool,
    include_flagged: bool,
    robust: bool,
) -> FitOptions:
    """Options that contradict one another are refused."""
    laws = {law: x for law, x in {"linear": linear, "power": power}.items() if x is not None}
    if len(laws) > 1:
        raise InputError("--linear and --power are two laws; give one")
    if (laws or has_darkening_table) and model in ("darkened", "gaussian"):
        way_out = "use --given power=ALPHA" if model == "darkened" else "leave it out"
        raise InputError(f"the {model} model takes no limb-darkening coefficient; {way_out}")
    if by not in (None, "night"):
        raise InputError(f"--by is {by!r}; give night")
    if model == "auto" and given:
        raise InputError("--given is for one model's parameters; name that model, not auto")
    return FitOptions(
        model=_with_given(_model("disk" if model == "auto" else model), given or {}),
        survey=model == "auto",
        profile=Profile(*laws.popitem()) if laws else Profile(),
        monochromatic=monochromatic,
        include_flagged=include_flagged,
        robust=bool(robust),
        by_night=by == "night",
    )


def _model(model: ModelLike) -> Model:
    if callable(model):
        from vinci_jax.fitting.custom import custom_model

        return custom_model(model)
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"--model is {model!r}; give one of {', '.join(MODELS)} or auto")
    return MODELS[model]


def _with_given(model: Model, given: GivenLike) -> Model:
    pairs: list[tuple[str, Any]]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given
        pairs = [(a.strip(), b) for a, _, b in (str(each).partition("=") for each in texts)]
    known: dict[str, Given] = {}
    for name, value in pairs:
        if name not in model.ranges:
            listed = ", ".join(model.ranges)
            raise InputError(f"--given {name}: the {model.name} model has only {listed}")
        if name in known:
            raise InputError(f"--given names {name} twice; keep one")
        known[name] = _given(name, value, *model.ranges[name])
    known = {**model.given, **known}
    if all(name in known and not known[name].error for name in model.ranges):
        raise InputError(
            f"--given holds every parameter of the {model.name} model; leave one free, or give "
            "it an error"
        )
    return model._replace(given=known)


def _given(name: str, value: Any, low: float, high: float) -> Given:
    parts = re.split(r"\+/?-|±", value) if isinstance(value, str) else value
    try:
        given = Given(*map(float, parts if isinstance(parts, Sequence) else [parts]))
    except (TypeError, ValueError):
        given = Given(math.nan)
    if not (math.isfinite(given.value) and 0 <= given.error < math.inf):
        raise InputError(f"--given {name} is {value!r}; give {name}=VALUE or {name}=VALUE+-ERROR")
    if _is_mjd(name, low, high) and not POSSIBLE_MJD[0] < given.value < POSSIBLE_MJD[1]:
        raise InputError(
            f"--given {name} is {given.value:.12g}, which is no such date; give an MJD, which is "
            f"JD - {JD_LESS_MJD}"
        )
    if not low <= given.value <= high:
        raise InputError(f"--given {name} is {given.value:.12g}; give {low:.12g} to {high:.12g}")
    return given


def _is_mjd(name: str, low: float, high: float) -> bool:
    """Tell whether a parameter is a date. One whose range holds no date is an offset from one."""
    return "mjd" in name.lower().split("_") and low < POSSIBLE_MJD[1] and high > POSSIBLE_MJD[0]


def fit_diameters(
    source: PathLike | Sequence[PathLike],
    target: str | None = None,
    *,
    model: ModelLike = "disk",
    given: GivenLike | None = None,
    by: str | None = None,
    linear: float | None = None,
    power: float | None = None,
    limb_darkening: "PathLike | Table | None" = None,
    band: str | None = None,
    wavelength_um: float | None = None,
    monochromatic: bool = False,
    include_flagged: bool = False,
    robust: bool = False,
    catalogue: PathLike | None = None,
    plot: PathLike | None = None,
    progress: bool | Progress = True,
) -> "Table":
    """A row for ``target``, or for each star, from results, OIFITS files or tables of V².

    ``model`` is a model's name, or a JAX function such as ``binary(at, ratio=(0, 1), ...)``.
    ``given`` maps a parameter's name to a value to hold, or to the value and error of a normal
    prior. With ``by="night"`` there is a row for each night of each star.

    The disk is uniform unless a limb darkening is given: ``linear`` is u in I = 1 - u (1 - μ), and
    ``power`` is α in I = μ^α. ``limb_darkening`` is a file or an astropy table that gives them for
    each star and band, with the columns ``star``, ``band``, ``linear`` or ``power``, and perhaps
    ``err``; the two keywords then serve where it has no line.

    ``target``, ``band`` and ``wavelength_um`` also serve a table that does not state them.

    Outliers are named, and a ``robust`` fit leaves them out. The table is also written to
    ``catalogue``; for every star of one result folder that defaults to its ``diameters.ecsv``.
    ``plot`` is a PNG, PDF or SVG file.
    """
    sources = as_paths("source", source)
    chosen = fit_options(
        model,
        given,
        by,
        linear=linear,
        power=power,
        has_darkening_table=limb_darkening is not None,
        monochromatic=monochromatic,
        include_flagged=include_flagged,
        robust=robust,
    )
    publications: list[Publication] = []

    def on_open(store: Store) -> None:
        publications.append(Publication(store))

    def record(path: Path) -> None:
        for publication in publications:
            publication.record([path], "fit")

    with explained(), reporting(progress) as told:
        fitted = fit_sources(
            sources, target, chosen, told, limb_darkening, band, wavelength_um, on_open
        )
        fits = [fit for fit, _ in fitted]
        told.show_fits(fits, chosen)
        if catalogue is None and target is None:
            catalogue = _own_catalogue(sources)
        if catalogue is not None:
            try:
                _write_catalogue(as_path("catalogue", catalogue), fits, chosen)
                record(Path(catalogue))
                told.say(f"The diameters are in {catalogue}")
            except OSError as error:
                told.problem(f"{catalogue}: cannot be written ({error.strerror}); give --catalogue")
        for path in _save_plots(as_path("plot", plot), fitted, chosen) if plot is not None else ():
            record(path)
            told.say(f"The plot is in {path}")
    return ecsv.as_table(*catalogue_of(fits, chosen))


def fit_sources(
    sources: Sequence[Path],
    target: str | None,
    model: FitOptions,
    progress: Progress,
    limb_darkening: "PathLike | Table | None" = None,
    band: str | None = None,
    wavelength_um: float | None = None,
    on_open: Callable[[Store], None] = lambda store: None,
) -> list[Fitted]:
    """The fits. What went wrong with any other file or star is told as a problem."""
    with reporting(progress):
        table = None if limb_darkening is None else LimbDarkening(limb_darkening)
    reader, fitted = Sources(target, progress, band, wavelength_um), []
    for star, data in reader.read(sources, on_open):
        try:
            data = table.applied(star, data) if table else data
            if model.by_night:
                fitted += _fit_nights(star.name, data, model, reader.failures)
            else:
                fitted.append(fit_star(star.name, data, model))
        except InputError as error:
            reader.failures.append(str(error))
    if not fitted:
        raise InputError("\n".join(reader.failures))
    if table:
        table.tell(model.profile, target is None, progress)
    if simulated := [fit.target for fit, _ in fitted if fit.statement.simulated]:
        which = "" if len(simulated) == len(fitted) else f" of {some(simulated)}"
        is_whole = all(points.simulated.all() for fit, points in fitted if fit.statement.simulated)
        data_are = f"The data{which} are" if is_whole else f"Some of the data{which} are"
        progress.say(f"{data_are} simulated, so these are not measurements of real stars")
    for fit, _ in fitted:
        if fit.n_repeated:
            progress.say(f"{fit.target}: {fit.n_repeated} points were given before, and count once")
    for failure in reader.failures:
        progress.problem(failure)
    return fitted


def _fit_nights(
    name: str, data: Sequence[Datum], model: FitOptions, failures: list[str]
) -> list[Fitted]:
    fitted = []
    for night, own in nights_of(name, data).items():
        try:
            fitted.append(fit_night(name, night, own, model))
        except InputError as error:
            failures.append(str(error))
    return fitted


def _own_catalogue(sources: Sequence[Path]) -> Path | None:
    """Return the path of the result folder's catalogue, if that folder is the one source."""
    is_store = len(sources) == 1 and (sources[0] / STORE_MARK).exists()
    return sources[0] / CATALOGUE if is_store else None


def _write_catalogue(path: Path, fits: Sequence[DiameterFit], model: FitOptions) -> None:
    """Replace an earlier catalogue, but no other file."""
    if path.suffix.lower() != ".ecsv":
        raise InputError(f"{path}: the catalogue is ECSV; give a name that ends in .ecsv")
    if path.exists() and b"name: upper_limit_mas" not in path.read_bytes()[:4096]:
        raise InputError(f"{path}: exists and is not a catalogue of ours; give --catalogue")
    replace_file(path, ecsv.table_text(*catalogue_of(fits, model)).encode())


def _save_plots(path: Path, fitted: Sequence[Fitted], model: FitOptions) -> list[Path]:
    """A figure for each star. With several, each one's name is added to the file's."""
    from vinci_jax.figures.visibility import fit_figure, nights_figure

    check_plot_name(path)
    stars: dict[str, list[Fitted]] = {}
    for each in fitted:
        stars.setdefault(each[0].target, []).append(each)
    paths = []
    for name, own in stars.items():
        paths.append(path if len(stars) == 1 else path.with_stem(f"{path.stem}-{file_stem(name)}"))
        (nights_figure(own) if model.by_night else fit_figure(*own[0])).savefig(paths[-1])
    return paths
