"""The charts of a disk, against the Airy pattern."""

import numpy as np
import pytest
from scipy.special import j1

from vinci_jax.figures.chart import BLACK
from vinci_jax.figures.star_charts import MEASURED, OUTLIER, DiskCharts, disk_at, source_kinds
from vinci_jax.fitting.points import Datum, gather
from vinci_jax.instrument.passband import channel_shape

DIAMETER_MAS = 3.0


def airy_v2(mega_lambda):
    x = np.pi * np.radians(DIAMETER_MAS / 3.6e6) * 1e6 * mega_lambda
    return (2 * j1(x) / x) ** 2


def test_points_of_two_wavelengths_lie_on_one_curve_of_spatial_frequency():
    baseline_m, wavelength_um = np.array([40.0, 60, 90]), np.array([1.6, 2.2, 2.2])
    frequency = baseline_m / wavelength_um
    v2 = airy_v2(frequency) + np.array([0, 0.05, 0])
    data = [
        Datum("", {}, length, 1e4 / wavelength, channel_shape(0.0), value, 0.01, False)
        for length, wavelength, value in zip(baseline_m, wavelength_um, v2, strict=True)
    ]
    kinds = [MEASURED, OUTLIER, MEASURED]
    charts = DiskCharts(
        gather(data), np.full(3, 0.01), kinds, "abc", disk_at(DIAMETER_MAS), by_frequency=True
    )
    outliers, measured = charts.residuals().series
    assert outliers.points == [pytest.approx((frequency[1], 5, 0, "b"), abs=0.01)]
    assert [point[0] for point in measured.points] == pytest.approx(frequency[[0, 2]])
    for index in (0, 1):
        (line,) = charts.curve(index, "", BLACK, 20).pieces
        x, y = np.array([point[:2] for point in line]).T
        assert y == pytest.approx(airy_v2(x), abs=1e-4)


def test_each_source_has_its_own_symbol_and_only_simulated_points_are_called_so():
    kinds = source_kinds(["out", "typed.csv", "out"], [True, False, True])
    assert [kind.label for kind in kinds] == ["out (simulated)", "typed.csv", "out (simulated)"]
    assert kinds[0].style == kinds[2].style != kinds[1].style
    for origins in ("aaaaaaa", "abcdefg"):
        simulated, *measured = source_kinds(origins, [True] + 6 * [False])
        assert (simulated.label, {kind.label for kind in measured}) == ("simulated", {"measured"})
        assert simulated.style != measured[0].style
