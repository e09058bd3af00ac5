"""Figures of an observation's scans, and of one scan with why it was kept or rejected."""

import textwrap
from functools import lru_cache
from numbers import Integral

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from vinci_jax.base.arguments import PathLike, as_path
from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.figures import style
from vinci_jax.instrument.observation import SIGNALS, Observation
from vinci_jax.instrument.sampling import CM_PER_UM
from vinci_jax.packed.opening import read_one
from vinci_jax.reduction.grid import Grid
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.reduce import reduce_observations
from vinci_jax.reduction.reference import photometry, pipeline
from vinci_jax.reduction.reference.power import transform
from vinci_jax.reduction.result import Reduction
from vinci_jax.reduction.verdict import Check, checks, verdict
from vinci_jax.reduction.wavelets import morlet_filters
from vinci_jax.store.results import Results, open_results


# An observation's figures share one calibration, which saves about 10% of its page's time.
@lru_cache(maxsize=1)
def calibrated(observation: Observation, config: Config | None) -> tuple[pipeline.Calibrated, Grid]:
    """The stages of the photometric calibration, and their grid."""
    grid = plan_for(observation, config or Config()).grid
    return pipeline.calibrate(observation, grid), grid


@style.own_settings()
def raw_signals(observation: Observation, scan: int = 0) -> Figure:
    """The four signals of one on-source scan, as they were read."""
    figure, panels = style.new_figure(len(SIGNALS), height=5)
    opd_um = observation.opd_ramps_um()[int(observation.scan_is_backward()[scan])]
    for axes, name, counts, colour in zip(
        panels, SIGNALS, observation.on[scan], style.COLOURS, strict=False
    ):
        axes.plot(opd_um, counts, color=colour, linewidth=0.7)
        axes.set_ylabel(f"{name} (ADU)")
    panels[0].set_title(f"Raw signals of scan {scan}")
    panels[-1].set_xlabel(style.OPD)
    figure.align_ylabels()
    return figure


@style.own_settings()
def photometric_spectra(observation: Observation, config: Config | None = None) -> Figure:
    """The mean spectra of PA and PB with their noise, and the Wiener filters made from them."""
    stages, grid = calibrated(observation, config)
    power = (stages.modes[stages.valid] ** 2).mean(axis=0)
    period_s = observation.meta.sample_period_s
    step = period_s or grid.opd_step_um * CM_PER_UM
    frequency = np.arange(grid.n_trimmed) / (2 * grid.n_trimmed * step)
    figure, (top, bottom) = style.new_figure(2, height=5)
    for name, spectrum, gains, colour in zip(
        SIGNALS[2:], power, stages.wiener, style.COLOURS, strict=False
    ):
        top.loglog(frequency[1:], spectrum[1:], color=colour, label=name)
        top.axhline(spectrum[grid.n_modes :].mean(), color=colour, ls=":", label=f"{name} noise")
        gains = np.pad(gains, (0, grid.n_trimmed - len(gains)))
        bottom.plot(frequency[1:], gains[1:], color=colour, label=name)
    top.set(ylabel="Power (ADU²)", title="Photometric spectra and Wiener filters")
    bottom.set(ylabel="Gain", xlabel="Frequency (Hz)" if period_s else style.WAVENUMBER)
    style.legend(top)
    style.legend(bottom)
    figure.align_ylabels()
    return figure


@style.own_settings()
def interferogram(observation: Observation, scan: int = 0, config: Config | None = None) -> Figure:
    """The two calibrated outputs of one scan, and half their difference."""
    stages, grid = calibrated(observation, config)
    chosen = slice(scan, scan + 1)
    with np.errstate(all="ignore"):
        (outputs,) = photometry.calibrate_outputs(
            stages.trimmed[chosen], stages.kappa.value, stages.flux[chosen], grid
        )
    figure, panels = style.new_figure(3, height=5, sharey=True)
    curves = {"I1": outputs[0], "I2": outputs[1], "(I1 − I2) / 2": stages.fringes[scan]}
    for axes, (name, curve), colour in zip(panels, curves.items(), style.COLOURS, strict=False):
        axes.plot(grid.trimmed_opd_um, curve, color=colour, linewidth=0.8)
        axes.set_ylabel(name)
    panels[0].set_title(f"Calibrated interferogram of scan {scan} (unit: full contrast)")
    panels[-1].set_xlabel("OPD from the packet (µm)")
    return figure


@style.own_settings()
def wavelet_power(observation: Observation, scan: int = 0, config: Config | None = None) -> Figure:
    """Draw one calibrated scan's wavelet power, and the window of the paper's estimator."""
    figure, (axes,) = style.new_figure()
    draw_power(axes, observation, scan, config)
    return figure


def draw_power(axes: Axes, observation: Observation, scan: int, config: Config | None) -> None:
    """Draw ``wavelet_power`` on a panel."""
    stages, grid = calibrated(observation, config)
    wavenumber = np.linspace(grid.wavenumber_per_cm[0], grid.wavenumber_per_cm[-1], 120)
    morlet = (config or Config()).wavelet.morlet_frequency
    filters = morlet_filters(grid.n_trimmed, grid.opd_step_um, wavenumber, morlet)
    power = np.nan_to_num(np.abs(transform(stages.fringes[[scan]], filters)[0]) ** 2)
    opd_um = grid.trimmed_opd_um
    extent = (opd_um[0], opd_um[-1], wavenumber[0], wavenumber[-1])
    image = axes.imshow(
        power / (power.max() or 1), extent=extent, origin="lower", aspect="auto", cmap="magma"
    )
    (start, *_, end), (lower, upper) = opd_um[grid.window], grid.limits_per_cm
    axes.add_patch(
        Rectangle((start, lower), end - start, upper - lower, fill=False, ec="w", ls="--")
    )
    axes.annotate(
        "paper's window", (start, upper), (3, -3), textcoords="offset points", va="top", color="w"
    )
    axes.grid(visible=False)
    axes.set(xlabel="OPD from the packet (µm)", ylabel=style.WAVENUMBER)
    axes.set_title(f"Wavelet power of scan {scan}")
    axes.figure.colorbar(image, label="Power over its peak")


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
    stages, grid = calibrated(observation, config)
    panels["fringes"].plot(grid.trimmed_opd_um, stages.fringes[scan], color=style.BLACK, lw=0.8)
    panels["fringes"].set(xlabel="OPD from the packet (µm)", ylabel="Calibrated fringes")
    draw_power(panels["power"], observation, scan, config)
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
