"""``inject``, ``reselect``, ``compare``, ``train`` and ``selftest``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vinci_jax import research
from vinci_jax.base.arguments import check_plot_name
from vinci_jax.base.devices import start_failure, try_device
from vinci_jax.base.errors import InputError
from vinci_jax.base.progress import printable, say
from vinci_jax.base.words import with_errors
from vinci_jax.cli import options, reducing
from vinci_jax.cli.console import print_table

Source = Annotated[Path, typer.Argument(metavar="OUT", help="A result folder.")]

_DECODERS = {
    "ours": ".Z decoder: vinci-jax's own, compiled",
    "ncompress": ".Z decoder: ncompress, several times slower than vinci-jax's own, which was not "
    "built; install a C compiler and Python's headers, then reinstall with --no-cache-dir",
}


def inject(
    paths: options.RawPaths,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="OUT", help="The folder for the table and plot.")
    ],
    estimator: Annotated[
        options.Estimator, typer.Option(help="The estimator to try.")
    ] = options.Estimator.PAPER,
    config: options.Settings = None,
    layout: options.LayoutFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> int | None:
    """Measure an estimator's bias, with known fringes in these files' own light and noise."""
    table = options.forward(research.inject, locals())
    print(printable(table.meta["verdict"]))
    return 2 if table["null_mu2"].tolist().count(None) == len(table) else None


def reselect(
    source: Source,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="OUT2", help="The new result folder.")
    ],
    config: options.Settings = None,
    model: options.ModelFile = None,
    columns: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of file, scan and more columns for the scans."),
    ] = None,
    calibrators: reducing.CalibratorFiles = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Select and weight the stored scans anew. Settings not given stay as they were."""
    reducing.summarise(options.forward(research.reselect_archive, locals()))


def compare(
    first: Source,
    second: Annotated[Path, typer.Argument(metavar="OUT2", help="Another, of the same files.")],
    truth: Annotated[
        Path | None, typer.Option(metavar="ECSV", help="The truth.ecsv of a simulation.")
    ] = None,
    metric: Annotated[
        str, typer.Option(metavar="COLUMN", help="Measure how μ² depends on this.")
    ] = "photometry_snr",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the plot.")] = None,
) -> None:
    """Judge two selections or estimators side by side."""

    if plot:
        check_plot_name(plot)
    comparison = research.compare(first, second, truth, metric)
    columns = [*comparison.table.itercols(), *list(comparison.differences.itercols())[1:]]
    rows = [
        (measure, *("–" if value is None else f"{value:.4g}" for value in values))
        for measure, *values in zip(*(column.tolist() for column in columns), strict=True)
    ]
    print(comparison.verdict, end="\n\n")
    print_table([column.name for column in columns], rows, sys.stdout)
    if comparison.missing:
        print()
    for needs in dict.fromkeys(comparison.missing.values()):
        measures = (name for name, each in comparison.missing.items() if each == needs)
        print(f"No {' or '.join(measures)}: it takes {needs}.")
    if plot:
        comparison.figure.savefig(plot)
        say(f"The plot is in {plot}")


def train(
    source: Source,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="MODEL", help="A new JSON file.")],
    steps: Annotated[int, typer.Option(min=1, metavar="N", help="Of the optimiser.")] = 400,
    bias_penalty: Annotated[
        float, typer.Option(min=0, metavar="X", help="Cost of a common shift of 1σ.")
    ] = 10.0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the nights held out.")] = 0,
) -> None:
    """Learn a smooth selection and weighting, for --model."""

    report = research.train(source, out, steps=steps, bias_penalty=bias_penalty, seed=seed)
    rows = [
        (
            name.replace("_", " "),
            str(report[name]["observations"]),
            f"{report[name]['error_ratio']:.3f}",
            with_errors(report[name]["shift_sigma"], report[name]["shift_sigma_err"]),
        )
        for name in ("training", "held_out")
    ]
    print_table(
        ("nights", "observations", "error, new over old", "shift of μ² (σ)"), rows, sys.stdout
    )
    if report["held_out"]["error_ratio"] > 0.99:
        say("On the nights held out, the model gains less than 1%: it is not worth using.")
    say(f"The model is in {out}")


def selftest() -> int:
    """Check this machine's device against the NumPy reference, and measure its speed."""
    from vinci_jax.archive.workers.local import find_devices
    from vinci_jax.raw.compression.streams import decoder
    from vinci_jax.reduction.reduce import twin_for
    from vinci_jax.research import selftest as checks

    print(_DECODERS[decoder()])
    # A run would go on with the CPU, but a test of the CPU says nothing about the device.
    try:
        try_device()
    except (RuntimeError, AssertionError) as error:
        cause = start_failure(str(error))
        raise InputError(f"JAX cannot start ({cause}); set JAX_PLATFORMS=cpu to go on") from None
    device = twin_for("jax").name
    if warning := find_devices().warning:
        say(f"warning: {warning}")
    say(f"Testing {device} on simulated scans")
    sample = checks.observations()
    results = checks.compare(sample)
    rows = [
        (each.name, f"{each.value:.2g}", f"{each.limit:g}", "pass" if each.passed else "FAIL")
        for each in results
    ]
    print_table(("difference from the reference", "value", "limit", ""), rows, sys.stdout)
    fast, plain = (checks.seconds_per_scan(sample, backend) for backend in ("jax", "numpy"))
    print(
        f"{device}: {1 / fast:,.0f} scans/s from memory ({fast * 1e6:.1f} µs a scan), "
        f"{plain / fast:.1f} times the reference"
    )
    if all(each.passed for each in results):
        return 0
    say("error: this device disagrees with the reference; set JAX_PLATFORMS=cpu, and report it")
    return 1
