"""One scan, with the reasons why it was kept or rejected."""

import textwrap
from numbers import Integral

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.figures import scans, style
from vinci_jax.instrument.observation import SIGNALS, Observation
from vinci_jax.packed.opening import read_one
from vinci_jax.reduction.reduce import reduce_observations
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.verdict import Check, checks, verdict
from vinci_jax.store.results import Results, open_results


@style.own_settings()
def explain_scan(
    source: Observation | PathLike,
    scan: int,
    *,
    file: str | None = None,
    config: Config | None = None,
    estimator: str | None = None,
    layout: PathLike | None = None,
    results: PathLike | None = None,
) -> Figure:
    """A scan's signals and wavelet power, and each test of the selection against its limit.

    ``source`` is an observation, its raw on-source file, or a raw or packed folder in which
    ``file`` names it. Scans count from 0. The observation is reduced with ``config`` and
    ``estimator``, unless ``results`` gives a result folder, whose selection is then shown.
    """
    stored = None if results is None else open_results(results)
    if stored and (config or estimator or layout):
        raise InputError("the results hold their settings, estimator and layout; give no others")
    config = stored.config if stored else config or Config()
    if not isinstance(config, Config):
        raise InputError(f"config is {config!r}; give a Config, as Config.from_toml(path) makes")
    if isinstance(source, Observation):
        observation = source
    else:
        how = stored._store.recipe.layout if stored else layout
        observation = read_one(as_path("source", source), file, config, how)
    name, n_scans = observation.meta.file or "the observation", len(observation.on)
    if not (isinstance(scan, Integral) and 0 <= scan < n_scans):
        raise InputError(f"{name}: has no scan {scan}; give a number from 0 to {n_scans - 1}")
    if stored:
        reduction = _stored_reduction(stored, observation)
    else:
        # For one observation the reference is done sooner than the kernels are compiled.
        backend = "jax" if any(rule.target for rule in config.metrics) else "numpy"
        (reduction,) = reduce_observations([observation], config, backend, estimator or "paper")
    return _draw(observation, reduction, scan, config)


def _stored_reduction(results: Results, observation: Observation) -> Reduction:
    file, reductions = observation.meta.file, results.reductions()
    ranks = [n for n, each in enumerate(results.observations["file"].tolist()) if each == file]
    if len(ranks) != 1 or reductions[ranks[0]].row["n_scans"] != len(observation.on):
        raise InputError(
            f"{results.folder}: does not hold {file} once, with its {len(observation.on)} scans; "
            "give the results that were made from it"
        )
    return reductions[ranks[0]]


def _draw(observation: Observation, reduction: Reduction, scan: int, config: Config) -> Figure:
    figure = style.OwnFigure(figsize=(12, 7.5), dpi=110, layout="constrained")
    panels = figure.subplot_mosaic(
        [["outputs", "power"], ["photometry", "tests"], ["fringes", "tests"]]
    )
    opd_um = observation.opd_ramps_um()[int(observation.scan_is_backward()[scan])]
    for rank, (name, counts) in enumerate(zip(SIGNALS, observation.on[scan], strict=True)):
        axes = panels["outputs" if rank < 2 else "photometry"]
        axes.plot(opd_um, counts, color=style.COLOURS[rank], linewidth=0.7, label=name)
        axes.set(xlabel=style.OPD, ylabel="Raw signal (ADU)")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    stages, grid = scans.calibrated(observation, config)
    panels["fringes"].plot(grid.trimmed_opd_um, stages.fringes[scan], color=style.BLACK, lw=0.8)
    panels["fringes"].set(xlabel="OPD from the packet (µm)", ylabel="Calibrated fringes")
    scans.draw_power(panels["power"], observation, scan, config)
    _list(panels["tests"], list(checks(reduction, scan, config)))
    row = reduction.row
    figure.suptitle(textwrap.fill(f"Scan {scan} is {verdict(reduction, scan)}", 110))
    figure.supxlabel(
        f"{style.literal(row['file'], 60)}, {row['estimator']} estimator: {row['n_used']} of "
        f"{row['n_scans']} scans kept, status {row['status']}",
        fontsize="medium",
    )
    return figure


def _list(axes: Axes, tests: list[Check]) -> None:
    axes.set_axis_off()
    lines = [("Test", "Value", "Limit", "Outcome")]
    for name, value, limit, failed in tests:
        outcome = "fails" if failed else "passes" if limit else "not tested"
        lines.append((name, f"{value:.5g}", limit or "none", outcome))
    for rank, cells in enumerate(lines):
        failed = cells[-1] == "fails"
        for x, text in zip((0, 0.46, 0.64, 0.88), cells, strict=True):
            axes.text(
                x,
                1 - (rank + 1) / max(len(lines), 14),
                text,
                color=style.RED if failed else style.BLACK,
                weight="bold" if failed or not rank else "normal",
                in_layout=False,
            )
