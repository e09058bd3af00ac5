"""``simulate``."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.progress import ConsoleProgress, say
from vinci_jax.cli import options


class BandChoice(StrEnum):
    """The bands that VINCI observed in."""

    K = "K"
    H = "H"


class Compression(StrEnum):
    """How raw files are stored."""

    NONE = "none"
    Z = "Z"
    GZ = "gz"


def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    nights: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="Nights.")] = 1,
    observations: Annotated[int, typer.Option(min=1, metavar="N", help="For each night.")] = 3,
    scans: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=4000,
            metavar="N",
            help="On-source. Default: 500, or 100 to 1000 with --realistic.",
        ),
    ] = None,
    band: Annotated[
        BandChoice, typer.Option(case_sensitive=False, help="The band.")
    ] = BandChoice.K,
    compression: Annotated[
        Compression, typer.Option(case_sensitive=False, help="Z is what the ESO archive gives.")
    ] = Compression.NONE,
    compact: Annotated[
        bool, typer.Option("--compact", help="A row a scan, 16-bit counts: a third of the size.")
    ] = False,
    realistic: Annotated[
        bool,
        typer.Option(
            "--realistic",
            help="Add dispersion, vibration, coloured noise and speckle, and vary the scans' "
            "length, sampling and number.",
        ),
    ] = False,
    flux: Annotated[
        float, typer.Option(min=0, metavar="X", help="Factor on each star's flux.")
    ] = 1,
    piston: Annotated[float, typer.Option(min=0, metavar="X", help="Factor on the piston.")] = 1,
    lost: Annotated[
        float, typer.Option(min=0, max=1, metavar="X", help="Share of scans without fringes.")
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the randomness.")] = 0,
    workers: options.Workers = None,
) -> None:
    """Write simulated raw nights, with their true values in truth.ecsv."""
    from dataclasses import replace

    from vinci_jax.base.machine import allowed_workers
    from vinci_jax.simulate.calibrators import LIST_NAME
    from vinci_jax.simulate.files import RawFormat
    from vinci_jax.simulate.nights import simulate_nights

    raw_format = RawFormat(compression=compression.value)
    if compact:
        raw_format = replace(raw_format, rows="scan", counts="uint16")
    with ConsoleProgress() as progress:
        progress.start("Simulating", nights)
        truth = simulate_nights(
            folder,
            nights,
            n_observations=observations,
            n_scans=scans,
            band=band.value,
            raw_format=raw_format,
            seed=seed,
            workers=workers or allowed_workers(),
            realistic=realistic,
            conditions=lambda scene: replace(
                scene, flux=flux * scene.flux, piston=piston, lost_fraction=lost
            ),
            on_night=progress.advance,
        )
    say(f"The true values are in {truth}")
    if realistic:
        raw, listed = shlex.quote(str(folder)), shlex.quote(str(folder / LIST_NAME))
        say(f"Next: vinci-jax reduce {raw} -o out --estimator optimal --calibrators {listed}")
