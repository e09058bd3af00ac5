"""The SVG plots, read back as a reader would: against their own tick labels."""

import math
import re
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest

from vinci_jax.base.dates import mjd_of
from vinci_jax.figures.chart import Chart, Curve, PointSet
from vinci_jax.report.plots import svg
from vinci_jax.report.plots.svg import linear_axis, log_axis, time_axis


def drawn(points, **options):
    return ElementTree.fromstring(
        svg.figure(Chart("x", "y", [PointSet("a", 0, points)], **options), "")
    )


def value_of(text):
    return float(text.replace("−", "-"))


def scale(figure, axis, convert=float):
    """Slope and offset from the picture's units to the values. Labels sit 4 below their y."""
    ticks = figure.findall(f".//g[@class='{axis}']/text")
    places = [float(each.get(axis)) - 4 * (axis == "y") for each in ticks]
    return np.polyfit(places, [convert(value_of(each.text)) for each in ticks], 1)


def marks(figure):
    """x, the ends of the bar, and y."""
    paths = figure.findall(".//g[@class='points']/path")
    found = [re.match(r"M(\S+) (\S+)V(\S+)M\S+ ([\d.]+)", each.get("d")) for each in paths]
    return np.array([each.groups() for each in found], float).T


@pytest.mark.parametrize("seed", range(20))
def test_points_and_bars_are_where_the_axes_say(seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-5, 4)
    x, y = rng.uniform(8, 200, 12), unit * (rng.normal(size=12) + rng.choice([0, 100]))
    error = unit * rng.uniform(0.05, 0.5, 12)
    figure = drawn(list(zip(x, y, error, "abcdefghijkl", strict=True)))
    across, low, high, down = marks(figure)
    assert np.polyval(scale(figure, "x"), across) == pytest.approx(x, abs=0.2)
    for place, true in ((down, y), (low, y - error), (high, y + error)):
        assert np.polyval(scale(figure, "y"), place) == pytest.approx(true, abs=0.01 * unit)


def test_a_logarithmic_axis_and_its_curve():
    points = [(1, 0.5, 0.05, ""), (2, 0.02, 0.001, ""), (3, 0.001, 0.002, ""), (4, -0.001, 0.1, "")]
    figure = drawn(points, y_scale="log", curves=[Curve("c", 1, [points[:2]])])
    _, low, _, down = marks(figure)
    read = 10 ** np.polyval(scale(figure, "y", math.log10), down[:3])
    assert read == pytest.approx([0.5, 0.02, 0.001], rel=0.01)
    assert low[2] == down[3] == svg.BOTTOM
    line = figure.find(".//path[@class='curve']").get("d")
    assert [float(each) for each in line[1:].split()[1::2]] == list(down[:2])


def test_a_curve_leaves_a_logarithmic_axis_in_a_null_and_does_not_run_along_it():
    model = [(x, max(abs(x - 5) - 1, 0) ** 4 / 300, 0, "") for x in np.linspace(0, 10, 101)]
    points = [(1, 0.3, 0.01, ""), (8, 0.05, 0.01, "")]
    figure = drawn(points, y_scale="log", curves=[Curve("c", 1, [model])])
    strokes = figure.find(".//path[@class='curve']").get("d").split("M")
    falling, rising = ([float(y) for y in x.split()[1::2]] for x in strokes if len(x.split()) > 2)
    assert falling[-1] == rising[0] == svg.BOTTOM > max(falling[:-1] + rising[1:])


def test_the_uv_plane_has_east_to_the_left_and_one_scale():
    figure = drawn([(60, 20, 0, ""), (-60, -20, 0, "")], x_scale="sky")
    assert scale(figure, "x")[0] == pytest.approx(scale(figure, "y")[0], rel=0.005)
    across, *_, down = marks(figure)
    assert across[0] < across[1] and down[0] < down[1]


def test_a_wild_point_or_bar_does_not_squeeze_the_rest():
    points = [(1, -1, 1, ""), (2, 1, 1, ""), (3, 0, 1e6, ""), (4, 500, 1, "")]
    *_, down = marks(drawn(points, y_limit=10))
    assert down[0] - down[1] > 40
    assert down[3] == svg.TOP
    figure = drawn([(1, 0.01, 0, "")], y_shown=(-3, 3))
    assert np.polyval(scale(figure, "y"), svg.TOP) > 3


def test_nothing_is_drawn_of_nothing_and_text_stays_text():
    unusable = [(1, math.nan, 0, ""), (math.inf, 1, 0, "")]
    assert (
        svg.figure(Chart("x", "y", [PointSet("a", 0, unusable), PointSet("b", 1, [])]), "c") == ""
    )
    text = '<script>"&'
    chart = Chart(text, text, [PointSet(text, 0, [(1, 1, 0, text), *unusable])])
    figure = ElementTree.fromstring(svg.figure(chart, text))
    assert list(figure.itertext()).count(text) == 5
    assert marks(figure).shape == (4, 1)


@pytest.mark.parametrize("limits", [(0, 0), (5, 5), (-3, -3), (1e-12, 3e-12), (0, 1e30), (-1, 1)])
def test_any_limits_give_distinct_true_ticks(limits):
    axis = linear_axis(*limits)
    assert axis.low < limits[0] <= limits[1] < axis.high
    assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 8
    assert [value_of(text) for _, text in axis.ticks] == pytest.approx(
        [at for at, _ in axis.ticks], abs=0, rel=1e-9
    )
    assert 2 <= len(log_axis(1e-9, abs(limits[1]) + 1e-9).ticks) <= 8


def test_time_ticks_are_true_and_few_for_any_span():
    rng = np.random.default_rng(0)
    for span in [0, *10 ** rng.uniform(-3, 4.5, 300)]:
        start = rng.uniform(40_000, 60_000)
        axis = time_axis(start, start + span)
        assert 2 <= len(axis.ticks) <= 7
        for at, text in axis.ticks:
            assert axis.low <= at <= axis.high
            if ":" in text:
                assert round(at * 1440) % 1440 == 60 * int(text[:2]) + int(text[3:])
            elif len(text) == 5:
                day = np.datetime64("1858-11-17") + np.timedelta64(int(at), "D")
                assert str(day).endswith(text)
            else:
                assert at == mjd_of(datetime(int(text[:4]), int(text[5:] or 1), 1))
    night = time_axis(52469.97, 52470.3)
    assert (night.ticks[0][1], night.unit) == ("00:00", "UTC, from 2002-07-15")
    labels = [text for _, text in time_axis(52470.05, 52471.1).ticks]
    assert labels == ["07-15", "06:00", "12:00", "18:00", "07-16"]
    assert time_axis(0, 1e9).unit == "MJD"
