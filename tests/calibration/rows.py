"""Fixtures that make and calibrate rows; the top conftest gives them to every test."""

import itertools

import pytest

from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.calibrators import Calibrator, Calibrators
from vinci_jax.config import Config
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.schema.columns import read_setup

DIAMETERS_MAS = {"A": 3.0, "B": 3.0, "point": 0.0, "star": 4.0}


@pytest.fixture
def observe():
    """Makes the noiseless row of a star at some hour of a night."""
    count = itertools.count()

    def row(target, hour, t2=0.5, error=0.005, diameter_mas=None, **cells):
        cells = {"night": "2002-07-14", "band": "K", "setup": "one", "baseline_m": 60.0} | cells
        size = DIAMETERS_MAS[target] if diameter_mas is None else diameter_mas
        v2 = float(disk_v2(size, cells["baseline_m"], passband(cells["band"])))
        return (
            {
                "file": f"f{next(count):04}",
                "target": target,
                "mjd": 52470 + hour / 24,
                "mu2": t2 * v2,
                "mu2_err": error * 0.5 * v2,
                "status": "ok",
            }
            | read_setup(cells["setup"], cells.get("station_1"), cells.get("station_2"))
            | cells
        )

    return row


@pytest.fixture
def calibrate():
    """Calibrates with A and B, known to 2%, and a point source."""
    entries = [Calibrator(name, 3.0, 0.06, 3.0, 0.06) for name in "AB"]
    calibrators = Calibrators([*entries, Calibrator("point", 0.0, 0.0, 0.0, 0.0)])
    return lambda rows: calibrate_rows(rows, calibrators, Config())


@pytest.fixture
def paper_rows():
    """θ Cen and α Cen A as in Kervella et al. (2004), calibrated."""
    columns = ("target", "mjd", "baseline_m", "mu2", "mu2_err")
    values = [
        ("HD123139", 52470.06426, 65.929, 0.08995, 0.00048),
        ("HD128620", 52470.10635, 61.470, 0.003180, 0.000095),
    ]
    rows = [
        dict(zip(columns, each, strict=True), file=each[0], night="2002-07-14", band="K")
        for each in values
    ]
    return calibrate_rows(rows, Calibrators.default(), Config())
