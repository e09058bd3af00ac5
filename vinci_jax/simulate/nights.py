"""Write whole simulated nights, with the table of their truth."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from astropy.table import Table

from vinci_jax.base.errors import InputError
from vinci_jax.base.processes import in_processes
from vinci_jax.simulate.files import DEFAULT_FORMAT, RawFormat, write_observation
from vinci_jax.simulate.light import Truth, seeded, simulate_observation
from vinci_jax.simulate.scene import ALPHA_CEN_A, THETA_CEN, Scene
from vinci_jax.simulate.schedule import (
    ALPHA_CEN_B,
    LIST_NAME,
    REALISTIC_STATIONS,
    Ranges,
    ScanShape,
    plan_night,
    realistic_shapes,
    write_list,
)
from vinci_jax.simulate.star import response

_Plan = list[tuple[Scene, int]]
_COLUMNS = ("night", "file", "target", "baseline_m", "diameter_mas", "mu2", "t2", "v2", "delay_m")
# The demo must be quick, so its scans are few and need no more than one set of kernels.
_CAMPAIGN = Ranges(
    n_scans=(250, 250),
    n_calibration_scans=(30, 100),
    n_samples=(400, 512),
    samples_a_fringe=(4, 5.1),
)
# One filter serves all its nights, so that one curve describes them.
_ROUNDING, _ECHO = 0.4, (0.05, 50.0)


def simulate_nights(
    folder: str | Path,
    n_nights: int,
    *,
    n_observations: int = 3,
    n_scans: int | None = 500,
    band: str = "K",
    raw_format: RawFormat = DEFAULT_FORMAT,
    seed: int = 0,
    workers: int = 1,
    realistic: bool = False,
    conditions: Callable[[Scene], Scene] = lambda scene: scene,
    on_night: Callable[[], None] | None = None,
) -> Path:
    """Write consecutive nights from 2002-07-14, a folder each, and return their ``truth.ecsv``.

    ``realistic`` adds the flaws of a real instrument, long baselines and several calibrators, which
    it lists in ``calibrators.ecsv``. It varies the scans' length and sampling, and with
    ``n_scans=None`` their number too. ``conditions`` may then change each scene. ``on_night`` is
    called in this process after each night.
    """
    counts = {"n_nights": n_nights, "n_observations": n_observations, "workers": workers}
    for name, count in counts.items():
        if count < 1:
            raise InputError(f"{name} is {count}; give 1 or more")
    path = _unused_path(folder, "truth.ecsv")
    list_path = _unused_path(folder, LIST_NAME) if realistic else None
    # A scene refuses a wrong band or count before anything is drawn from them.
    usual = replace(THETA_CEN, band=band, n_scans=THETA_CEN.n_scans if n_scans is None else n_scans)
    ranges = Ranges() if n_scans is None else Ranges(n_scans=(n_scans, n_scans))
    plans = []
    for index in range(n_nights):
        if realistic:
            shapes = realistic_shapes(seed, index, n_observations, band, ranges)
        else:
            shapes = [ScanShape(usual.n_scans, min(100, usual.n_scans))] * n_observations
        plan = plan_night(seed, index, shapes, band=band, realistic=realistic)
        plans.append([(conditions(scene), each) for scene, each in plan])
    truths: list[Truth] = []
    for night in in_processes(partial(_write_night, path.parent, raw_format), plans, workers):
        truths += night
        if on_night is not None:
            on_night()
    if list_path is not None:
        write_list(list_path)
    return _write_truth(path, truths)


def simulate_paper_night(
    folder: str | Path, seed: int = 0, *, raw_format: RawFormat = DEFAULT_FORMAT
) -> Path:
    """Write the paper's example, θ Cen and then α Cen A, and return its ``truth.ecsv``."""
    rng = seeded(seed)
    plan = [(scene, int(rng.integers(2**63))) for scene in (THETA_CEN, ALPHA_CEN_A)]
    return simulate_plan(folder, plan, raw_format)


def simulate_plan(folder: str | Path, plan: _Plan, raw_format: RawFormat) -> Path:
    """Write each scene from its seed, and return their ``truth.ecsv``."""
    path = _unused_path(folder, "truth.ecsv")
    return _write_truth(path, _write_night(path.parent, raw_format, plan))


def simulate_campaign(folder: str | Path, workers: int = 1) -> Path:
    """Write a realistic night of α Cen B on each of five baselines, and return ``truth.ecsv``."""
    path, list_path = _unused_path(folder, "truth.ecsv"), _unused_path(folder, LIST_NAME)
    plan = partial(plan_night, band="K", realistic=True, targets=[ALPHA_CEN_B])
    # The last night is short, or its baseline would shrink into the star's null.
    nights = enumerate(zip(REALISTIC_STATIONS["K"], (13, 13, 13, 13, 7), strict=True))
    plans = [
        [
            (replace(scene, band_rounding=_ROUNDING, echo=_ECHO), seed)
            for scene, seed in plan(
                0, at, realistic_shapes(0, at, count, "K", _CAMPAIGN), pairs=[pair]
            )
        ]
        for at, (pair, count) in nights
    ]
    write = partial(
        _write_night, path.parent, RawFormat(rows="scan", counts="uint16", compression="Z")
    )
    truths = [truth for night in in_processes(write, plans, workers) for truth in night]
    write_list(list_path)
    return _write_truth(path, truths)


def campaign_curve() -> list[tuple[float, float]]:
    """The passband of `simulate_campaign`, as the setting ``k_curve`` takes it."""
    per_um, transmission = (
        each.reshape(-1, 4).mean(axis=1) for each in response("K", _ROUNDING, _ECHO)
    )
    return list(zip((1 / per_um).tolist(), transmission.tolist(), strict=True))


def _unused_path(folder: str | Path, name: str) -> Path:
    path = Path(folder) / name
    if path.parent.is_file():
        raise InputError(f"{folder}: is a file; give a folder")
    if path.exists():
        raise InputError(f"{path}: exists already; give another folder")
    return path


def _write_night(folder: Path, raw_format: RawFormat, plan: _Plan) -> list[Truth]:
    truths = []
    for scene, seed in plan:
        simulated = simulate_observation(scene, seed)
        write_observation(folder / simulated.truth.night, simulated, raw_format)
        truths.append(simulated.truth)
    return truths


def _write_truth(path: Path, truths: list[Truth]) -> Path:
    columns = {name: [getattr(truth, name) for truth in truths] for name in _COLUMNS}
    if any(truth.lost_scans for truth in truths):
        columns["lost_scans"] = [",".join(map(str, truth.lost_scans)) for truth in truths]
    Table(columns, units={"baseline_m": "m", "diameter_mas": "mas", "delay_m": "m"}).write(path)
    return path
