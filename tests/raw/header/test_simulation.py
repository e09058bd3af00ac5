"""Simulated data are known as such, from the header to the rows."""

import pytest
from astropy.io import fits

import vinci_jax
from vinci_jax.calibration.mu2_table import read_mu2_table
from vinci_jax.raw.fits.cards import Header
from vinci_jax.raw.header.primary import says_simulated
from vinci_jax.reduction.reselection import reselect
from vinci_jax.simulate import Scene, simulate_observation
from vinci_jax.simulate.files import RawFormat, write_observation


@pytest.mark.parametrize(
    ("keyword", "value", "expected"),
    [
        ("ORIGIN", "SIMULATED", True),
        ("ORIGIN", "VINCI simulator v2", True),
        ("DATATYPE", "synthetic", True),
        ("SIMULATE", True, True),
        ("HIERARCH SIMULATED", "yes", True),
        ("HIERARCH ESO DET CON OPMODE", "HW-SIM", True),
        ("SIMULATE", False, False),
        ("ORIGIN", "ESO-PARANAL", False),
        ("ORIGIN", "not simulated", False),
        ("ORIGIN", "Simeiz", False),
        ("HIERARCH ESO INS OPTI1 SWSIM", True, False),
    ],
)
def test_the_usual_cards_are_understood(keyword, value, expected):
    assert says_simulated(Header(fits.Header([(keyword, value)]).tostring())) is expected


def test_one_simulated_file_marks_the_row(tmp_path):
    made = simulate_observation(Scene(n_scans=8, n_calibration_scans=8))
    assert made.observation.meta.simulated
    write_observation(tmp_path, made, RawFormat(compression="none"))
    first, *others = sorted(tmp_path.iterdir())
    for path in others:
        fits.setval(path, "ORIGIN", value="ESO")
    (observation,) = vinci_jax.read_observations(tmp_path)
    (reduction,) = vinci_jax.reduce_observations([observation], backend="numpy")
    (again,) = reselect([reduction], vinci_jax.Config(), "numpy")
    assert reduction.row["simulated"] is again.row["simulated"] is True
    fits.setval(first, "ORIGIN", value="ESO")
    assert not vinci_jax.read_observations(tmp_path)[0].meta.simulated


def test_a_table_of_mu2_keeps_the_column(tmp_path):
    cells = ["True", "no", "", "perhaps"]
    lines = [f"HD1,5247{at}.1,21,0.07,0.001,{cell}\n" for at, cell in enumerate(cells)]
    path = tmp_path / "mu2.csv"
    path.write_text("".join(["target,mjd,baseline_m,mu2,mu2_err,simulated\n", *lines]))
    rows, (problem,) = read_mu2_table(path)
    assert [row["simulated"] for row in rows] == [True, False, None]
    assert "write true or false" in str(problem)
