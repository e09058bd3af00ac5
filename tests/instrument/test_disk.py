import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j1, jn_zeros

from vinci_jax.config.passband import PassbandSettings
from vinci_jax.instrument.disk import disk_v2, disk_v2_slope_per_mas, null_threshold_v2
from vinci_jax.instrument.passband import passband

MAS = np.pi / 648e6


def integrated(diameter_mas, baseline_m, short_um, long_um, response=lambda _: 1.0):
    def power(per_um):
        x = np.pi * diameter_mas * MAS * baseline_m * per_um * 1e6
        return (response(1 / per_um) * 2 * j1(x) / x) ** 2

    limits = 1 / long_um, 1 / short_um
    return quad(power, *limits)[0] / quad(lambda s: response(1 / s) ** 2, *limits)[0]


@pytest.mark.parametrize(("band", "edges"), [("K", (2.0, 2.4)), ("H", (1.4, 1.8))])
@pytest.mark.parametrize("diameter_mas", [1e-4, 1.0, 5.3, 8.3, 12.0, 30.0])
def test_disk_matches_quadrature(band, edges, diameter_mas):
    expected = integrated(diameter_mas, 61.0, *edges)
    assert disk_v2(diameter_mas, 61.0, passband(band)) == pytest.approx(expected, rel=1e-4)


def test_response_weighs_in_squared():
    band = passband("K", PassbandSettings(k_curve=((2.0, 0.2), (2.4, 1.0))))
    expected = integrated(7.0, 61.0, 2.0, 2.4, lambda um: 0.2 + 2 * (um - 2.0))
    assert disk_v2(7.0, 61.0, band) == pytest.approx(expected, rel=1e-4)


def test_slope_matches_differences():
    band, size = passband("K"), np.array([0.0, 1e-3, 2.0, 8.3, 11.0])
    expected = (disk_v2(size + 1e-5, 60, band) - disk_v2(size - 1e-5, 60, band)) / 2e-5
    assert disk_v2_slope_per_mas(size, 60, band) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("band", "edges"), [("K", (2.0, 2.4)), ("H", (1.4, 1.8))])
def test_null_threshold(band, edges):
    diameter_mas = jn_zeros(1, 1)[0] / np.pi * edges[0] * 1e-6 / 50 / MAS
    expected = integrated(diameter_mas, 50, *edges)
    assert null_threshold_v2(passband(band)) == pytest.approx(expected, rel=1e-4)
