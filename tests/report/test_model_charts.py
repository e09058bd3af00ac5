"""The charts of models other than a disk, against the sizes that made the points."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import j1

import vinci_jax
from vinci_jax.base.progress import Progress
from vinci_jax.figures.visibility import fit_figure, nights_figure
from vinci_jax.fitting.fit import FitOptions
from vinci_jax.fitting.models import MODELS, Given
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.products.diameters import fit_sources

RANK = np.arange(36)
MJD, AZIMUTH_DEG = 52470.1 + RANK // 2 + RANK % 2 / 50, RANK * 47.0 % 360 - 180
BASELINE_M = 60 + RANK * 17.0 % 50


def ellipse_mas(azimuth_deg):
    off_axis = np.radians(azimuth_deg - 125)
    return np.hypot(2.6 * np.cos(off_axis), 1.9 * np.sin(off_axis))


def table(folder, sizes_mas):
    x = np.pi * np.radians(sizes_mas / 3.6e6) * BASELINE_M / 2.2e-6
    columns = [MJD, BASELINE_M, AZIMUTH_DEG, (2 * j1(x) / x) ** 2, 0 * x + 0.002, 0 * x + 2.2]
    header = "mjd baseline_m azimuth_deg v2 v2_err wavelength_um"
    np.savetxt(folder / "star.txt", np.transpose(columns), header=header)
    return folder / "star.txt"


def drawn(axes):
    """The points and the half lengths of their bars."""
    markers, _, (bars,) = axes.containers[0]
    return *markers.get_xydata().T, np.array([np.ptp(x[:, 1]) / 2 for x in bars.get_segments()])


def test_an_ellipse_is_drawn_against_azimuth_with_each_point_s_own_diameter(tmp_path):
    sizes_mas = ellipse_mas(AZIMUTH_DEG) + 0.01 * (RANK == 5)
    options = FitOptions(model=MODELS["ellipse"])
    (fitted,) = fit_sources([table(tmp_path, sizes_mas)], None, options, Progress())
    top, _, panel = fit_figure(*fitted).axes
    x, y, error = drawn(panel)
    assert x == approx(AZIMUTH_DEG % 180)
    assert y == approx(sizes_mas, abs=2e-4)
    assert np.all((error > 0.003) & (error < 0.02))
    x, y = panel.lines[-1].get_xydata()[:-1].T
    assert y == approx(ellipse_mas(x), abs=0.002)
    assert [each.get_label() for each in top.lines[-2:]] == ["major axis", "minor axis"]


def test_a_pulsation_is_drawn_against_phase_and_nights_against_time(tmp_path):
    sizes_mas = 2 + 0.1 * np.cos(2 * np.pi * (MJD - 52475) / 7.3)
    path, model = table(tmp_path, sizes_mas), MODELS["pulsating"]
    options = FitOptions(model=model._replace(given={**model.given, "period_d": Given(7.3)}))
    (fitted,) = fit_sources([path], None, options, Progress())
    x, y, _ = drawn(fit_figure(*fitted).axes[2])
    assert x == approx((MJD - 52475) / 7.3 % 1, abs=0.002)
    assert y == approx(sizes_mas, abs=2e-4)
    nights = fit_sources([path], None, FitOptions(by_night=True), Progress())
    x, y, _ = drawn(nights_figure(nights).axes[0])
    assert np.diff(x) == approx(1)
    assert y == approx(sizes_mas[::2], abs=0.002)


def test_an_ambiguous_diameter_is_not_drawn_as_a_sure_one(tmp_path):
    (tmp_path / "v2.csv").write_text(
        "mjd,baseline_m,v2,v2_err\n52470.1,20,0.7,0.01\n52471.1,88,0.015,0.0003\n"
    )
    options = FitOptions(by_night=True)
    nights = fit_sources([tmp_path / "v2.csv"], None, options, Progress(), band="K")
    (panel,) = nights_figure(nights).axes
    assert [len(each[0].get_xdata()) for each in panel.containers] == [1, 1]
    assert [text.get_text() for text in panel.get_legend().texts] == ["ambiguous"]
    top, fit = fit_figure(*nights[1]).axes[0], nights[1][0]
    sizes = sorted([fit.diameter_mas, *(size for size, _ in fit.other_minima)])
    assert [line.get_label() for line in top.lines[1:]] == [f"{size:.2f} mas" for size in sizes]
    assert top.get_title().endswith("ambiguous")


def test_a_logarithmic_axis_shows_the_floor_of_a_broad_bands_null(tmp_path):
    baseline_m = np.array([20.0, 50, 70, 120, 130])
    columns = baseline_m, disk_v2(6.0, baseline_m, passband("K")), np.full(5, 1e-3)
    np.savetxt(tmp_path / "v2.txt", np.transpose(columns), header="baseline_m v2 v2_err")
    (fitted,) = fit_sources([tmp_path / "v2.txt"], None, FitOptions(), Progress(), band="K")
    top = fit_figure(*fitted).axes[0]
    assert top.get_yscale() == "log"
    assert top.get_ylim()[0] < np.nanmin(top.lines[-1].get_ydata()) < 0.002


def test_each_source_has_its_own_symbol_and_only_one_is_called_simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("made.csv").write_text("baseline_m,v2,v2_err,simulated\n40,0.8,0.01,true\n")
    Path("typed.csv").write_text("baseline_m,v2,v2_err\n80,0.4,0.01\n")
    sources = [Path("made.csv"), Path("typed.csv")]
    (fitted,) = fit_sources(sources, "star", FitOptions(), Progress(), band="K")
    top = fit_figure(*fitted).axes[0]
    assert [each.get_label() for each in top.containers] == ["made.csv (simulated)", "typed.csv"]
    assert len({each[0].get_marker() for each in top.containers}) == 2
    assert "(partly simulated data)" in top.get_title()


def own(at, width_mas=(0.1, 5)):
    return at.disk(width_mas)


@pytest.mark.parametrize("options", [{"model": "halo"}, {"model": own}, {"by": "night"}])
def test_the_plot_is_one_file_for_a_star(tmp_path, options):
    path = table(tmp_path, 2.0)
    vinci_jax.fit_diameters(path, plot=tmp_path / "fit.svg", progress=False, **options)
    assert [each.name for each in tmp_path.glob("*.svg")] == ["fit.svg"]
