import numpy as np
import pytest

from vinci_jax.instrument.air import AIR_DISPERSION_UM2
from vinci_jax.instrument.passband import EDGES_UM


@pytest.mark.parametrize("band", ["K", "H"])
def test_dispersion_is_that_of_edlen(band):
    squared = np.linspace(*EDGES_UM[band], 50) ** -2
    standard = 1e-8 * (8342.13 + 2406030 / (130 - squared) + 15997 / (38.9 - squared))
    # Edlén (1966) is for 1013.25 hPa and 15 °C; Paranal has about 745 hPa.
    refractivity = standard * 745 / 1013.25
    slope, _ = np.polyfit(squared, refractivity, 1)
    assert slope == pytest.approx(AIR_DISPERSION_UM2, rel=0.025)
    # The product's term leaves only a constant, to within 2.5% of the change across the band.
    residual = refractivity - AIR_DISPERSION_UM2 * squared
    assert np.ptp(residual) < 0.025 * np.ptp(refractivity)
