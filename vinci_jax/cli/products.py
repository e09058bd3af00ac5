"""``fit``, ``export`` and ``report``."""

from pathlib import Path
from typing import Annotated

import typer

import vinci_jax
from vinci_jax.cli import options

Target = Annotated[str | None, typer.Option(metavar="NAME", help="The star. Default: every star.")]


def fit(
    source: Annotated[
        list[Path],
        typer.Argument(metavar="SOURCE...", help="Result folders, OIFITS files or tables of V²."),
    ],
    target: Target = None,
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="disk, darkened, ellipse, halo, gaussian, pulsating, or auto to compare them.",
        ),
    ] = "disk",
    given: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Hold a parameter. NAME=VALUE+-ERROR is a normal prior."
        ),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="night", help="Fit each night of each star alone.")
    ] = None,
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
    wavelength_um: Annotated[
        float | None,
        typer.Option(
            "--wavelength", metavar="UM", help="For a table of V² that does not state it."
        ),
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
        typer.Option(
            metavar="ECSV",
            help="Where to list the diameters. "
            "Default: for every star of one result folder, its diameters.ecsv.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save V² and residuals as PNG, PDF or SVG.")
    ] = None,
    as_json: options.Json = False,
) -> int:
    """Fit stellar diameters: a uniform disk, unless another model or a darkening is given."""
    arguments = dict(locals())
    from vinci_jax.cli.fit_tables import FitPrinter

    printer = FitPrinter(arguments.pop("as_json"))
    options.forward(vinci_jax.fit_diameters, arguments | {"progress": printer})
    return int(printer.n_problems > 0)


def export(
    results: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    target: Target = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="Default: OUT/targets.")
    ] = None,
    format: Annotated[
        str,
        typer.Option(
            "--format", metavar="oifits|csv|latex", help="An OIFITS file, or a table for a paper."
        ),
    ] = "oifits",
) -> None:
    """Write each star's V² from every night, as an OIFITS file or as a table."""
    for path in options.forward(vinci_jax.export_results, locals()):
        print(path)


def report(
    results: Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="Default: OUT/report.")
    ] = None,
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
) -> None:
    """Write HTML pages that work offline, and print the path of the first."""
    print(options.forward(vinci_jax.write_report, locals()).absolute())
