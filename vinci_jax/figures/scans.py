"""Figures of the scans of an observation, as the NumPy reference sees them."""

from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from vinci_jax.config import Config
from vinci_jax.figures import style
from vinci_jax.instrument.grid import Grid
from vinci_jax.instrument.observation import SIGNALS, Observation
from vinci_jax.instrument.wavelets import CM_PER_UM, morlet_filters
from vinci_jax.reduction.planning import plan_for
from vinci_jax.reduction.reference import photometry, pipeline
from vinci_jax.reduction.reference.wavelet import transform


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
    """The wavelet power of one calibrated scan, with the region that is integrated."""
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
    axes.grid(visible=False)
    axes.set(xlabel="OPD from the packet (µm)", ylabel=style.WAVENUMBER)
    axes.set_title(f"Wavelet power of scan {scan}")
    axes.figure.colorbar(image, label="Power over its peak")
