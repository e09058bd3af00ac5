import numpy as np
import pytest

from vinci_jax.instrument.passband import AIR_DISPERSION_UM2, EDGES_UM
from vinci_jax.simulate.star import _air_phase_rad


@pytest.mark.parametrize("band", ["K", "H"])
def test_dispersion_is_that_of_edlen(band):
    squared = np.linspace(*EDGES_UM[band], 50) ** -2
    standard = 1e-8 * (8342.13 + 2406030 / (130 - squared) + 15997 / (38.9 - squared))
    # Edlén (1966) is for 1013.25 hPa and 15 °C; Paranal has about 745 hPa.
    refractivity = standard * 745 / 1013.25
    slope, _ = np.polyfit(squared, refractivity, 1)
    assert slope == pytest.approx(AIR_DISPERSION_UM2, rel=0.025)
    # The phase of a metre of air, up to the constant and linear terms that tracking takes out.
    wavenumber = np.sqrt(squared)
    rad_per_refractivity = 2e6 * np.pi * wavenumber
    error = _air_phase_rad(wavenumber, 1.0) / AIR_DISPERSION_UM2 * slope
    error -= rad_per_refractivity * refractivity
    error -= np.polyval(np.polyfit(wavenumber, error, 1), wavenumber)
    np.testing.assert_allclose(error / rad_per_refractivity, 0, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("humidity_percent", "quadratic", "cubic"), [(10, 0.74, 3), (20, 0.47, 5)])
def test_water_vapour_flattens_the_phase_in_k(humidity_percent, quadratic, cubic):
    wavenumber = np.linspace(1 / 2.4, 1 / 2.0, 50)
    humid, dry = (
        np.polyfit(wavenumber - wavenumber.mean(), _air_phase_rad(wavenumber, 100, each), 6)
        for each in (humidity_percent, 0)
    )
    assert humid[-3] / dry[-3] == pytest.approx(quadratic, abs=0.04)
    assert humid[-4] / dry[-4] == pytest.approx(cubic, rel=0.15)
