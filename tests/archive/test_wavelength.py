"""The effective wavelength: measured, set, and as an error of a diameter."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.special import j1
from typer.testing import CliRunner

import vinci_jax
from vinci_jax import Config, InputError
from vinci_jax.archive.warnings import measured_wavelengths
from vinci_jax.cli.app import app
from vinci_jax.simulate import THETA_CEN, simulate_observation

FLAT_UM = {"K": 2 / (1 / 2.0 + 1 / 2.4), "H": 2 / (1 / 1.4 + 1 / 1.8)}
EDGES_UM = {"K": (2.4, 2.0), "H": (1.8, 1.4)}


def observed(stretch=1.0, bands="K"):
    """θ Cen and a star of 4 mas, through flat bands at ``stretch`` times their wavelengths."""
    rows = []
    for band in bands:
        per_um = np.linspace(*(1 / (stretch * each) for each in EDGES_UM[band]), 4001)
        for rank, (name, size) in enumerate([("HD123139", 5.305), ("star", 4.0)] * 3):
            baseline_m = {"K": 60.0, "H": 25.0}[band] + rank
            x = np.pi * np.radians(size / 3.6e6) * baseline_m * 1e6 * per_um
            v2 = (2 * j1(x) / x) ** 2
            mu2, mean_um = 0.5 * v2.mean(), v2.sum() / (v2 @ per_um)
            rows.append((name, 52470.05 + rank / 72, baseline_m, mu2, mu2 / 300, band, mean_um))
    names = ("target", "mjd", "baseline_m", "mu2", "mu2_err", "band", "wavelength_um")
    return Table(rows=rows, names=names)


def with_passband(**settings):
    return Config().updated(passband=settings)


def test_a_resolved_calibrators_redder_fringes_are_no_disagreement(tmp_path, capsys):
    table = observed()
    assert table["wavelength_um"][0] > 1.008 * FLAT_UM["K"]
    (found,) = measured_wavelengths(vinci_jax.calibrate(table, tmp_path)._store)
    assert found.measured_um == pytest.approx(FLAT_UM["K"], rel=1e-4)
    assert "warning" not in capsys.readouterr().err
    table.remove_column("wavelength_um")
    assert measured_wavelengths(vinci_jax.calibrate(table, tmp_path)._store) == []


def test_a_wrong_band_is_told_and_set_right_by_calibrate(capsys):
    results = vinci_jax.calibrate(observed(1.013))
    assert "set k_wavelength_um" in capsys.readouterr().err
    (wrong,) = vinci_jax.fit_diameters(results)
    assert "set k_wavelength_um" in capsys.readouterr().err
    assert abs(wrong["diameter_mas"] - 4) > 0.02
    assert wrong["err_wavelength_mas"] is np.ma.masked
    true_um = 1.013 * FLAT_UM["K"]
    config = with_passband(k_wavelength_um=true_um, k_wavelength_err_um=true_um / 200)
    results = vinci_jax.calibrate(results, config=config)
    assert "k_wavelength_um" not in capsys.readouterr().err
    (night,) = results.folder.glob("nights/*/night.oifits")
    assert fits.getdata(night, "OI_WAVELENGTH")["EFF_WAVE"][0] == pytest.approx(true_um * 1e-6)
    for source in (results, night):
        (fit,) = vinci_jax.fit_diameters(source)
        assert fit["diameter_mas"] == pytest.approx(4, abs=0.002)
        assert fit["err_wavelength_mas"] == pytest.approx(0.02, rel=0.001)
    command = ["fit", str(results.folder)]
    assert "± 0.020 " in CliRunner().invoke(app, command).stdout.replace("0.0200", "0.020")
    (record,) = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert record["err_wavelength_mas"] == pytest.approx(0.02, rel=0.001)


def test_each_band_errs_by_its_weight_in_the_fit():
    def term(**errors):
        results = vinci_jax.calibrate(observed(bands="KH"), config=with_passband(**errors))
        return vinci_jax.fit_diameters(results)["err_wavelength_mas"][0]

    k, h = {"k_wavelength_err_um": FLAT_UM["K"] / 100}, {"h_wavelength_err_um": FLAT_UM["H"] / 100}
    of_k, of_h = term(**k), term(**h)
    assert of_k + of_h == pytest.approx(0.04, rel=0.01)
    assert of_k != pytest.approx(of_h, rel=0.05)
    assert term(**k, **h) == pytest.approx(math.hypot(of_k, of_h))


def test_mu2_does_not_depend_on_it():
    observations = [simulate_observation(replace(THETA_CEN, n_scans=20)).observation]
    plain, stretched = (
        vinci_jax.reduce_observations(observations, each, backend="numpy")[0].row
        for each in (Config(), with_passband(k_wavelength_um=2.3))
    )
    assert plain["mu2"] == stretched["mu2"] > 0


def test_a_wavelength_in_other_units_is_refused():
    with pytest.raises(InputError, match="give µm"):
        with_passband(k_wavelength_um=2178)
