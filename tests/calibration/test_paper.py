"""The numbers of Kervella et al. (2004), each to its printed digits or its printed error."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j1

from benchmarks.archives import fit_rows
from vinci_jax.calibration.transfer import WithErrors, ratio
from vinci_jax.config import Config
from vinci_jax.instrument.disk import disk_v2, disk_v2_slope_per_mas
from vinci_jax.instrument.passband import passband


def solved_by_quadrature(v2):
    def mismatch(diameter_mas):
        phase_um = np.pi * diameter_mas * np.pi / 648e6 * 61.470e6
        power = quad(lambda s: (2 * j1(phase_um * s) / (phase_um * s)) ** 2, 1 / 2.4, 1 / 2.0)[0]
        return power / (1 / 2.0 - 1 / 2.4) - v2

    return brentq(mismatch, 7.0, 8.8)


def test_expected_v2_of_theta_cen():
    v2 = disk_v2(5.305, 65.929, passband("K"))
    assert v2 == approx(0.1775, abs=5e-5)
    assert v2 == approx(0.1796, abs=0.0027)
    assert -0.020 * disk_v2_slope_per_mas(5.305, 65.929, passband("K")) == approx(0.0027, abs=5e-5)


def test_ratios():
    t2 = ratio(WithErrors(0.08995, 0.00048), WithErrors(0.1796, 0, 0.0027))
    assert t2 == approx((0.5009, 0.0027, 0.0075), abs=5e-5)
    v2 = ratio(WithErrors(0.003180, 0.000095), t2)
    assert v2 == approx((0.00635, 0.00019, 0.00010), abs=5e-6)


def test_diameter_from_the_printed_v2():
    row = {"target": "x", "band": "K", "baseline_m": 61.470, "v2": 0.00635, "v2_err_stat": 0.00019}
    (fit,) = fit_rows([row], Config(), None)
    # Both numbers are rounded: 0.0005 mas from the diameter, and 0.00035 mas from V².
    assert fit.diameter_mas == approx(8.310, abs=8.5e-4)
    assert fit.diameter_mas == approx(solved_by_quadrature(0.00635), abs=1e-5)


def test_printed_diameter_error_follows_from_the_appendix():
    """0.024 mas goes with the appendix's 0.00033, where the main text has 0.00019."""
    row = {"target": "x", "band": "K", "baseline_m": 61.470, "v2": 0.00635}
    (fit,) = fit_rows([row | {"v2_err_stat": 0.00033, "v2_err_syst": 0.00010}], Config(), None)
    assert math.hypot(fit.err_stat_mas, fit.err_syst_mas) == approx(0.024, abs=5e-4)


def test_external_dispersion(observe, calibrate):
    values = 0.4175 + 0.0064 * np.array([-1, 0, 1])
    rows = calibrate([observe("point", i, t2, mu2_err=0.0021) for i, t2 in enumerate(values)])
    assert rows[0]["t2_dispersion"] == approx(0.0060, abs=5e-5)


def test_v2_of_alpha_cen(paper_rows):
    calibrator, target = paper_rows
    assert (calibrator["v2"], calibrator["status"]) == (None, "calibrator")
    assert "2003A&A...404.1087K" in calibrator["calibrator_entry"]
    assert target["v2"] == approx(0.00635, abs=1e-4)
    assert (target["v2_err_stat"], target["v2_err_syst"]) == approx((0.00019, 0.00010), abs=5e-6)
    assert (target["calibrators"], target["status"]) == ("HD123139", "one_sided,null_in_band")


@pytest.mark.parametrize("target", [None, "hd 128620"])
def test_diameter_of_alpha_cen(paper_rows, target):
    (fit,) = fit_rows(paper_rows, Config(), target)
    assert fit.diameter_mas == approx(8.305, abs=0.024)
    v2 = paper_rows[1]["v2"]
    for error_mas, column in ((fit.err_stat_mas, "v2_err_stat"), (fit.err_syst_mas, "v2_err_syst")):
        high, low = (solved_by_quadrature(v2 + sign * paper_rows[1][column]) for sign in (-1, 1))
        assert error_mas == approx((high - low) / 2, rel=0.01)
    assert fit.chi2_reduced is None
    assert fit.flags == ("ambiguous", "one_sided", "null_in_band")
    twins = [diameter for diameter, chi2 in fit.other_minima if chi2 < 1e-6]
    assert disk_v2(twins, 61.470, passband("K")) == approx([paper_rows[1]["v2"]] * 2)
