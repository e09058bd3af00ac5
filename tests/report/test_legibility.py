"""Figures and pages say what is so, whatever the user's settings."""

import io

import matplotlib
import pytest

import vinci_jax
from tests.report.test_pages import made, observed, star_page, text_of
from vinci_jax import figures
from vinci_jax.figures.studies import bias_figure
from vinci_jax.figures.time_charts import calibrator_styles, transfer_chart
from vinci_jax.report import cells


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return made(tmp_path_factory.mktemp("legible"), observed())


def test_a_figure_is_the_same_under_any_matplotlibrc(out):
    table = vinci_jax.open_results(out).observations

    def pictures():
        drawn = io.BytesIO()
        figures.visibility_curve(table, "star").savefig(drawn, format="png")
        figures.night_transfer(table, "2002-07-14").savefig(drawn, format="png")
        return drawn.getvalue()

    own = {"text.usetex": True, "font.size": 30, "savefig.dpi": 20, "timezone": "Asia/Tokyo"}
    with matplotlib.rc_context(own):
        under_own = pictures()
        assert matplotlib.rcParams["text.usetex"]
    assert under_own == pictures()


@pytest.mark.parametrize("simulated", [False, True])
def test_plots_say_when_data_are_simulated(out, simulated):
    table = vinci_jax.open_results(out).observations
    table["simulated"] = simulated
    fit = figures.visibility_curve(table, "star").axes[0]
    (bias,) = bias_figure([{"estimator": "paper", "simulated": simulated}]).axes
    assert ["simulated" in each.get_title() for each in (fit, bias)] == [simulated] * 2
    assert ("measured" in fit.get_legend_handles_labels()[1]) != simulated


def test_the_date_beside_a_time_is_that_times_own(out):
    """MJD 52470.05 is 01:12 on 15 July, in the night of the 14th."""
    page = star_page(out, "one")
    assert "2002-07-15 01:12" in " ".join(text_of(page).split())
    assert "2002-07-14 01:12" not in " ".join(text_of(page).split())
    assert 'nights/2002-07-14/index.html">2002-07-14</a>' in page.read_text()


def test_corrections_are_one_quiet_word_after_the_warnings():
    shown = cells.badges("noise_corrected,side_bands_corrected,few_scans")
    assert shown.striptags() == "few_scans corrected"
    assert cells.badges("noise_corrected").striptags() == "ok corrected"


def test_a_calibrator_keeps_its_colour_from_night_to_night():
    nights = {"first": "aab", "second": "cbb", "third": "ccca"}
    same = {"role": "calibrator", "setup": "", "status": "ok", "t2": 0.5, "t2_err_stat": 0.01}
    rows = [
        same | {"night": night, "target": star, "mjd": 52470.0 + day}
        for day, (night, stars) in enumerate(nights.items())
        for star in stars
    ]
    styles = calibrator_styles(rows)
    charts = [
        transfer_chart([row for row in rows if row["night"] == night], False, styles=styles)
        for night in nights
    ]
    shown = {(each.label, each.style) for chart in charts for each in chart.series}
    assert shown == {("a", 0), ("b", 1), ("c", 2)}
