"""``simulate`` and ``demo``."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vinci_jax.base.progress import ConsoleProgress, Progress, say
from vinci_jax.cli import options, products, reducing

if TYPE_CHECKING:
    from vinci_jax.simulate.scene import Scene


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
    from vinci_jax.simulate.files import RawFormat
    from vinci_jax.simulate.nights import simulate_nights
    from vinci_jax.simulate.schedule import LIST_NAME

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


def demo(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="Where to work. Default: demo, or demo-realistic."),
    ] = None,
    realistic: Annotated[
        bool,
        typer.Option(
            "--realistic",
            help="Five nights with a real instrument's flaws and several calibrators, reduced "
            "with the optimal estimator. It takes about a minute.",
        ),
    ] = False,
) -> int:
    """Simulate data, then reduce, calibrate, fit and report them."""
    if realistic:
        return _campaign(folder or Path("demo-realistic"))
    return _paper_night(folder or Path("demo"))


def _paper_night(folder: Path) -> int:
    from vinci_jax.simulate.nights import simulate_paper_night
    from vinci_jax.simulate.scene import ALPHA_CEN_A

    raw, out = folder / "raw", folder / "out"
    if not _is_simulated(raw, realistic=False):
        say(f"Simulating the paper's night of {ALPHA_CEN_A.target} and its calibrator in {raw}")
        simulate_paper_night(raw)
    reducing.reduce([raw], out, calibrators=[Path("builtin")])
    return products.fit([out]) or _conclude(out, ALPHA_CEN_A, Progress())


def _campaign(folder: Path) -> int:
    """Each step has one line. Their notes are left out, but not their warnings."""
    from vinci_jax.archive.calibrating import calibrate
    from vinci_jax.archive.reducing import reduce_archive
    from vinci_jax.base.machine import allowed_workers
    from vinci_jax.cli.summary import counts_line
    from vinci_jax.config import Config
    from vinci_jax.products.export import export_results
    from vinci_jax.simulate.nights import campaign_curve, simulate_campaign
    from vinci_jax.simulate.schedule import ALPHA_CEN_B, LIST_NAME

    raw, out, quiet = folder / "raw", folder / "out", Progress()
    if not _is_simulated(raw, realistic=True):
        say(f"Simulating five nights of {ALPHA_CEN_B.target} and its calibrators in {raw}")
        simulate_campaign(raw, allowed_workers())
    say("Reducing with the optimal estimator and the simulated passband; a first run compiles")
    reduce_archive(
        raw,
        out,
        estimator="optimal",
        calibrators=raw / LIST_NAME,
        config=Config().updated(passband={"k_curve": campaign_curve()}),
        progress=quiet,
    )
    say("Calibrating all nights together")
    say(counts_line(calibrate(out, joint=True, progress=quiet)._store))
    status = products.fit([out], plot=folder / "visibility.png")
    for path in export_results(out, progress=quiet):
        say(f"The OIFITS file is {path}")
    return status or _conclude(out, ALPHA_CEN_B, quiet)


def _conclude(out: Path, star: "Scene", progress: Progress) -> int:
    """The truth, and a report that draws the fringes of the star's clearest observation."""
    from vinci_jax.report.build import write_report
    from vinci_jax.store.folder import Store

    say(f"The true diameter of {star.target} is {star.diameter_mas} mas")
    rows = [row for row in Store(out).rows() if row["target"] == star.target]
    clearest = max(rows, key=lambda row: row["mu2"] or 0)
    path = write_report(out, observation=clearest["file"], progress=progress)
    print(f"Open the report: {path.absolute()}")
    return 1 if progress.n_problems else 0


def _is_simulated(raw: Path, realistic: bool) -> bool:
    """Whether an earlier run of this demo left its files there. The other's are refused."""
    from vinci_jax.base.errors import InputError
    from vinci_jax.simulate.schedule import LIST_NAME

    done = (raw / "truth.ecsv").exists()
    if done and (raw / LIST_NAME).exists() != realistic:
        raise InputError(f"{raw}: holds another simulation; give another folder")
    return done
