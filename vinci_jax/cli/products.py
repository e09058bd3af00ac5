"""``fit``, ``export`` and ``report``."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vinci_jax.base.progress import ConsoleProgress, say
from vinci_jax.cli import options
from vinci_jax.cli.console import print_table

if TYPE_CHECKING:
    from vinci_jax.fitting.diameter import DiameterFit

Target = Annotated[str | None, typer.Option(metavar="NAME", help="The star. Default: every star.")]
_MOST_MINIMA, _MOST_OUTLIERS = 4, 10


def fit(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="SOURCE...", help="Result folders, OIFITS files or tables of V²."),
    ],
    target: Target = None,
    linear: Annotated[
        float | None, typer.Option(metavar="U", help="Limb darkening: I = 1 - U (1 - mu).")
    ] = None,
    power: Annotated[
        float | None, typer.Option(metavar="ALPHA", help="Limb darkening: I = mu^ALPHA.")
    ] = None,
    limb_darkening: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of coefficients for each star and band. "
            "--linear or --power serves where it has none.",
        ),
    ] = None,
    band: Annotated[
        str | None, typer.Option(metavar="K|H", help="For a table of V² that does not state it.")
    ] = None,
    wavelength: Annotated[
        float | None, typer.Option(metavar="UM", help="For a table of V² that does not state it.")
    ] = None,
    monochromatic: Annotated[
        bool, typer.Option("--monochromatic", help="One wavelength for each channel.")
    ] = False,
    include_flagged: Annotated[
        bool, typer.Option("--include-flagged", help="Use doubtful points too.")
    ] = False,
    robust: Annotated[
        bool, typer.Option("--robust", help="Leave out the points that are outliers.")
    ] = False,
    catalogue: Annotated[
        Path | None,
        typer.Option(metavar="ECSV", help="Where to list the diameters. Default: diameters.ecsv."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save V² and residuals as PNG, PDF or SVG.")
    ] = None,
    as_json: options.Json = False,
) -> int:
    """Fit stellar diameters: a uniform disk, unless a limb darkening is given."""
    from vinci_jax.products import diameters

    model, progress = (
        diameters.disk_model(linear, power, monochromatic, include_flagged, robust),
        ConsoleProgress(),
    )
    fitted = diameters.fit_sources(
        sources, target, model, progress, limb_darkening, band, wavelength
    )
    fits = [each for each, _ in fitted]
    if as_json:
        print(json.dumps([diameters.fit_record(each, model) for each in fits], indent=1))
    else:
        _print_fits(fits)
    if catalogue is None and target is None:
        catalogue = diameters.own_catalogue(sources) or Path(diameters.CATALOGUE)
    diameters.save_fits(fitted, model, catalogue, plot, progress)
    return 1 if progress.n_problems else 0


def _print_fits(fits: "list[DiameterFit]") -> None:
    from vinci_jax.base.words import fit_flag_meaning
    from vinci_jax.fitting.diameter import diameter_text

    # An error that any star has is printed for all, so that each stands under its heading.
    terms = {"err_wavelength_mas": " ± wavelength", "err_limb_darkening_mas": " ± limb"}
    stated = [name for name in terms if any(getattr(each, name) is not None for each in fits)]
    stated_errors: list[dict[str, Any]] = [
        {x: getattr(each, x) or 0.0 for x in stated} for each in fits
    ]
    diameter = f"diameter ± stat ± syst{''.join(map(terms.__getitem__, stated))} (mas)"
    darkened = any(each.model != "uniform" for each in fits)
    headings = ("target", diameter, *(["model"] if darkened else []), "χ²/dof", "points", "flags")
    rows = [
        (
            each.target,
            diameter_text(each._replace(**errors)),
            *([each.model] if darkened else []),
            "–" if each.chi2_reduced is None else f"{each.chi2_reduced:.2f}",
            _points_text(each),
            ",".join(each.flags),
        )
        for each, errors in zip(fits, stated_errors, strict=True)
    ]
    print_table(headings, rows, sys.stdout)
    sys.stdout.flush()
    for code in dict.fromkeys(code for each in fits for code in each.flags):
        say(f"  {code}: {fit_flag_meaning(code)}")
    for each in fits:
        if others := each.other_minima[:_MOST_MINIMA]:
            listed = ", ".join(f"{size:.3f} mas (χ² {chi2:.1f})" for size, chi2 in others)
            say(f"{each.target} has other minima: {listed}")
        for outlier in each.outliers[:_MOST_OUTLIERS]:
            say(f"{each.target} has an outlier of {outlier.sigma:+.1f}σ: {outlier.name}")
        if (more := len(each.outliers) - _MOST_OUTLIERS) > 0:
            say(f"{each.target} has {more} more outliers, which the catalogue and --json name")


def _points_text(fit: "DiameterFit") -> str:
    unused = {
        "flagged": fit.n_left_out,
        "outlying": len(fit.outliers) if "outliers_left_out" in fit.flags else 0,
        "repeated": fit.n_repeated,
        "unusable": fit.n_unusable,
    }
    listed = ", ".join(f"+{count} {why}" for why, count in unused.items() if count)
    return f"{fit.n_points} ({listed})" if listed else str(fit.n_points)


def export(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    target: Target = None,
    folder: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="Default: OUT/targets.")
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            "--format", metavar="oifits|csv|latex", help="An OIFITS file, or a table for a paper."
        ),
    ] = "oifits",
) -> int:
    """Write each star's V² from every night, as an OIFITS file or as a table."""
    from vinci_jax.products.export import export_results

    progress = ConsoleProgress()
    for path in export_results(out, target, out=folder, format=kind, progress=progress):
        print(path)
    return 1 if progress.n_problems else 0


def report(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    night: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE", help="Fit this night alone, and draw its observations."),
    ] = None,
    observation: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Draw this observation's diagnostics.")
    ] = None,
    all_nights: Annotated[
        bool, typer.Option("--all-nights", help="Fit each night alone, also in a large archive.")
    ] = False,
) -> int:
    """Write HTML pages that work offline, and print the path of the first."""
    from vinci_jax.report.build import write_report

    with ConsoleProgress() as progress:
        path = write_report(
            out, night=night, observation=observation, all_nights=all_nights, progress=progress
        )
    print(path.absolute())
    return 1 if progress.n_problems else 0
