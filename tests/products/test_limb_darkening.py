"""Coefficients for each star and band, against V² integrated over the disk."""

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx
from scipy.special import j0

import vinci_jax
from vinci_jax import InputError
from vinci_jax.instrument.passband import passband

SIZE_MAS = 6.0
TRUE = {
    ("HD128620", "K"): lambda mu: 1 - 0.2 * (1 - mu),
    ("HD128620", "H"): lambda mu: 1 - 0.6 * (1 - mu),
    ("HD2", "K"): lambda mu: mu**0.3,
}
HEAD = "star,band,linear,power,err\n"


def true_v2(intensity, baseline_m, band):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    mu, response = (nodes + 1) / 2, passband(band)
    light = weights * intensity(mu) * mu
    x = np.pi * np.radians(SIZE_MAS / 3.6e6) * baseline_m * 100 * response.wavenumber_per_cm
    visibility = j0(np.outer(x, np.sqrt(1 - mu**2))) @ light / light.sum()
    return visibility**2 @ response.power_weight


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    rows = [("HD9", band, 10.0, 0.5) for band in "KH"] + [
        (star, band, length, 0.5 * true_v2(intensity, length, band))
        for (star, band), intensity in TRUE.items()
        for length in (30.0, 40.0, 50.0)
    ]
    table = Table(rows=rows, names=("target", "band", "baseline_m", "mu2"))
    table["mjd"], table["mu2_err"] = 52470.1 + np.arange(len(rows)) / 500, 1e-4
    folder = tmp_path_factory.mktemp("darkened")
    (folder / "stars.csv").write_text(
        "name,band,diameter,error\nHD9,K,0.03,0.001\nHD9,H,0.03,0.001"
    )
    vinci_jax.calibrate(table, folder / "out", calibrators=[folder / "stars.csv"], progress=False)
    return folder / "out"


@pytest.fixture
def fit(out, tmp_path):
    def run(lines, source=out, head=HEAD, **options):
        (tmp_path / "ld.csv").write_text(head + lines, encoding="utf-8")
        table = vinci_jax.fit_diameters(source, limb_darkening=tmp_path / "ld.csv", **options)
        return {row["target"]: row for row in table}

    return run


def test_each_star_and_band_has_its_own_under_any_name(fit, out, capsys):
    lines = "α Cen A,K,0.2,,\nHIP 71683,H,0.6,,\nhd 2,Ks,,0.3,\n"
    files = vinci_jax.export_results(out, progress=False)
    for source in (out, files):
        found = fit(lines, source)
        assert [each["diameter_mas"] for each in found.values()] == approx([SIZE_MAS] * 2, abs=1e-4)
        assert found["HD128620"]["model"] == "H: linear 0.6; K: linear 0.2"
        assert found["HD128620"]["chi2_reduced"] < 1e-3
    assert "warning" not in capsys.readouterr().err
    assert Table.read(out / "diameters.ecsv")["model"][1] == "K: power 0.3"


def test_what_is_lacking_takes_the_default_and_is_said_like_what_is_spare(fit, capsys):
    found = fit("HD128620,K,0.2,,\nHD2,H,0.5,,\nHD3,K,0.5,,\n", linear=0.6)
    assert found["HD128620"]["diameter_mas"] == approx(SIZE_MAS, abs=1e-4)
    assert found["HD2"]["model"] == "linear 0.6"
    said = capsys.readouterr().err
    assert "no coefficient for HD128620 in H, HD2 in K, so the disk there is linear 0.6" in said
    assert "line 3 (HD2 in H), line 4 (HD3 in K)" in said


@pytest.mark.parametrize("errors", [(0.05, 0.0), (0.03, 0.04)])
def test_the_error_is_what_a_fit_with_the_moved_coefficients_shows(fit, errors):
    def star(k, h, errors=("", "")):
        return fit(f"HD128620,K,{k},,{errors[0]}\nHD128620,H,{h},,{errors[1]}\n")["HD128620"]

    low, high = (star(0.2 + sign * errors[0], 0.6 + sign * errors[1]) for sign in (-1, 1))
    found, moved = star(0.2, 0.6, errors), (high["diameter_mas"] - low["diameter_mas"]) / 2
    assert found["err_limb_darkening_mas"] == approx(moved, rel=0.01)
    parts = [found[f"err_{name}_mas"] for name in ("stat", "syst", "limb_darkening")]
    assert found["err_total_mas"] == approx(np.linalg.norm(parts))
    assert low["err_limb_darkening_mas"] is np.ma.masked


def test_a_table_in_memory_and_a_line_for_every_band(out, capsys):
    given = Table({"target": ["HD2"], "law": ["power"], "coefficient": [0.3]})
    (row,) = vinci_jax.fit_diameters(out, "HD2", limb_darkening=given)
    assert row["diameter_mas"] == approx(SIZE_MAS, abs=1e-4)
    assert "holds in every band" in capsys.readouterr().err


def test_two_lines_that_differ_stop_their_star_alone(cli, out, tmp_path):
    lines = "HD128620,K,0.2,,\nalf Cen A,K,0.3,,\nHD2,K,,0.3,0.05\n"
    (tmp_path / "ld.csv").write_text(HEAD + lines)
    options = ("--limb-darkening", tmp_path / "ld.csv", "--plot", tmp_path / "v2.svg")
    result = cli("fit", out, *options)
    assert result.exit_code == 1
    assert "lines 2, 3 give HD128620 different coefficients in K" in result.stderr
    assert "± limb" in result.stdout
    assert "K: power 0.3 +/- 0.05" in result.stdout
    assert "disk (power 0.3" in (tmp_path / "v2.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("HD2,K,25,,", "line 2: the linear coefficient is 25"),
        ("HD2,K,0.2,0.1,", "has 2 coefficients"),
        ("HD2,K,,,", "has 0 coefficients"),
        ("HD2,KK,0.2,,", "band is KK"),
        ("HD2,K,0.2,,-0.1", "err is -0.1"),
        (",K,0.2,,", "star is missing"),
    ],
)
def test_a_bad_line_refuses_the_table(fit, line, message):
    with pytest.raises(InputError, match=message):
        fit(line + "\n")


@pytest.mark.parametrize(
    ("head", "lines"),
    [
        ("star,u_K,u_H,u_J\n", "HD128620,0.2,0.6,0.9\n"),
        ("star,uKs,e_u_Ks,linear H,u_H_err\n", "HD128620,0.2,0,0.6,0\n"),
        (HEAD, "HD128620,J,7,,\nHD128620,K,0.2,,\nHD128620,H,0.6,,\n"),
    ],
)
def test_bands_may_be_columns_and_others_are_passed_over(fit, head, lines):
    found = fit(lines, head=head, target="HD128620")["HD128620"]
    assert found["diameter_mas"] == approx(SIZE_MAS, abs=1e-3)
