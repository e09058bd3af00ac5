"""``demo``."""

from pathlib import Path
from typing import Annotated

import typer

from vinci_jax.base.progress import say
from vinci_jax.cli import options, products, reducing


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
            "with the optimal estimator. It takes about two minutes.",
        ),
    ] = False,
) -> int:
    """Simulate the paper's night, then reduce, calibrate, fit and report it."""
    if realistic:
        return _campaign(folder or Path("demo-realistic"))
    return _paper_night(folder or Path("demo"))


def _paper_night(folder: Path) -> int:
    from vinci_jax.simulate.nights import simulate_paper_night
    from vinci_jax.simulate.scene import ALPHA_CEN_A

    raw, out = folder / "raw", folder / "out"
    if not _is_simulated(raw, realistic=False):
        say(f"Simulating θ Cen and α Cen A in {raw}")
        simulate_paper_night(raw)
    status = reducing.reduce([raw], out, calibrators=[Path("builtin")]) or products.fit([out])
    say(f"The true diameter of the simulated star is {ALPHA_CEN_A.diameter_mas} mas.")
    return status or products.report(out)


def _campaign(folder: Path) -> int:
    from vinci_jax.base.machine import allowed_workers
    from vinci_jax.simulate.calibrators import LIST_NAME
    from vinci_jax.simulate.nights import simulate_campaign
    from vinci_jax.simulate.schedule import ALPHA_CEN_B

    raw, out = folder / "raw", folder / "out"
    if not _is_simulated(raw, realistic=True):
        say(f"Simulating five nights of α Cen B and its calibrators in {raw}")
        simulate_campaign(raw, allowed_workers())
    optimal = options.Estimator.OPTIMAL
    status = (
        reducing.reduce([raw], out, estimator=optimal, calibrators=[raw / LIST_NAME])
        or reducing.calibrate(out, joint=True)
        or products.fit([out], plot=folder / "visibility.png")
        or products.export(out)
    )
    say(f"The true diameter of the simulated star is {ALPHA_CEN_B.diameter_mas} mas.")
    return status or products.report(out)


def _is_simulated(raw: Path, realistic: bool) -> bool:
    """Whether an earlier run of this demo left its files there. The other's are refused."""
    from vinci_jax.base.errors import InputError
    from vinci_jax.simulate.calibrators import LIST_NAME

    done = (raw / "truth.ecsv").exists()
    if done and (raw / LIST_NAME).exists() != realistic:
        raise InputError(f"{raw}: holds another simulation; give another folder")
    return done
