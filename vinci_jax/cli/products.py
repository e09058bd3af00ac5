"""``fit``, ``export`` and ``report``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.progress import ConsoleProgress
from vinci_jax.cli import options

Target = Annotated[str | None, typer.Option(metavar="NAME", help="The star. Default: every star.")]


def fit(
    sources: Annotated[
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
    """Fit stellar diameters: a uniform disk, unless another model or a darkening is given."""
    from vinci_jax.cli.fit_tables import print_fits
    from vinci_jax.products import diameters
    from vinci_jax.products.fit_options import fit_options
    from vinci_jax.products.fit_records import fit_record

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
    progress = ConsoleProgress()
    fitted = diameters.fit_sources(
        sources, target, chosen, progress, limb_darkening, band, wavelength
    )
    fits = [each for each, _ in fitted]
    if as_json:
        print(json.dumps([fit_record(each, chosen) for each in fits], indent=1))
    else:
        print_fits(fits)
    if catalogue is None and target is None:
        catalogue = diameters.own_catalogue(sources) or Path(diameters.CATALOGUE)
    diameters.save_fits(fitted, chosen, catalogue, plot, progress)
    return 1 if progress.n_problems else 0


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
