"""Fits of other people's files."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.special import j0

from tests.raw.night.test_damage import mutated

MAS = np.pi / 180 / 3600e3
WAVELENGTHS_M = np.array([1.55e-6, 1.65e-6, 1.75e-6])
BASELINES_M = np.linspace(10, 130, 12)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def v2_by_quadrature(diameter_mas, wavelength_m, brightness):
    """The Hankel transform of the disk, summed ring by ring."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    mu = (nodes + 1) / 2
    x = np.pi * diameter_mas * MAS * BASELINES_M[:, None] / wavelength_m
    rings = brightness(mu) * mu * weights
    return (j0(x[..., None] * np.sqrt(1 - mu**2)) @ rings / rings.sum()) ** 2


def write(v2, error=0.001, flag=False, width_m=0.0, path="star.fits"):
    """A bare OIFITS 1 file."""

    def table(name, **columns):
        hdu = fits.table_to_hdu(Table(columns))
        hdu.header.update(EXTNAME=name, INSNAME="X")
        return hdu

    ones = np.ones(len(v2))
    measured = table(
        "OI_VIS2",
        TARGET_ID=ones.astype("i2"),
        MJD=55000 * ones,
        VIS2DATA=v2,
        VIS2ERR=np.broadcast_to(error, v2.shape),
        UCOORD=0.6 * BASELINES_M,
        VCOORD=-0.8 * BASELINES_M,
        FLAG=np.broadcast_to(flag, v2.shape),
    )
    channels = table("OI_WAVELENGTH", EFF_WAVE=WAVELENGTHS_M, EFF_BAND=np.full(3, width_m))
    star = table("OI_TARGET", TARGET_ID=np.int16([1]), TARGET=["$x_$"])
    fits.HDUList([fits.PrimaryHDU(), measured, star, channels]).writeto(path, overwrite=True)
    return path


def fit(cli, *arguments):
    result = cli("fit", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)[0]


@pytest.mark.parametrize(
    ("options", "brightness"),
    [
        ((), np.ones_like),
        (("--linear", 0.4), lambda mu: 1 - 0.4 * (1 - mu)),
        (("--power", 0.25), lambda mu: mu**0.25),
    ],
)
def test_each_law_recovers_its_disk(cli, options, brightness):
    result = fit(cli, write(v2_by_quadrature(6.0, WAVELENGTHS_M, brightness)), *options)
    assert result["diameter_mas"] == pytest.approx(6.0, abs=1e-5)
    assert result["chi2_reduced"] < 1e-4


def test_wide_channels_are_averaged_unless_monochromatic(cli):
    offsets = (np.arange(101) - 50) / 101
    across = [WAVELENGTHS_M / (1 + offset * 0.3e-6 / WAVELENGTHS_M) for offset in offsets]
    v2 = np.mean([v2_by_quadrature(6.0, each, np.ones_like) for each in across], axis=0)
    path = write(v2, width_m=0.3e-6)
    assert fit(cli, path)["diameter_mas"] == pytest.approx(6.0, abs=2e-4)
    assert abs(fit(cli, path, "--monochromatic")["diameter_mas"] - 6.0) > 2e-3


def test_nan_and_flagged_points_never_count(cli):
    v2 = v2_by_quadrature(3.0, WAVELENGTHS_M, np.ones_like)
    error, flag = np.full(v2.shape, 0.001), np.zeros(v2.shape, bool)
    v2[0, 0], error[1, 1], error[2, 2], v2[3], flag[3] = np.nan, np.nan, 0, 5.0, True
    result = fit(cli, write(v2, error, flag))
    assert (result["n_points"], result["n_left_out"]) == (30, 3)
    assert result["diameter_mas"] == pytest.approx(3.0, abs=1e-5)
    refused = cli("fit", write(v2, error, flag=True))
    assert (refused.exit_code, "--include-flagged" in refused.stderr) == (2, True)


def test_an_unresolved_star_gets_the_limit_at_which_chi2_rises_by_nine(cli):
    path = write(np.ones((12, 3)), error=0.02)
    limit_mas = fit(cli, path, "--catalogue", "diameters.ecsv")["upper_limit_mas"]
    model = v2_by_quadrature(limit_mas, WAVELENGTHS_M, np.ones_like)
    assert np.sum(((1 - model) / 0.02) ** 2) == pytest.approx(9, rel=1e-3)
    assert Table.read("diameters.ecsv")["upper_limit_mas"][0] == limit_mas


def test_a_bad_file_does_not_stop_the_rest_and_nothing_foreign_is_replaced(cli, tmp_path):
    (tmp_path / "page.fits").write_text("<html>")
    path = write(v2_by_quadrature(3.0, WAVELENGTHS_M, np.ones_like))
    result = cli("fit", "page.fits", path, "--plot", "v2.png")
    assert (result.exit_code, "page.fits: is a web page" in result.stderr) == (1, True)
    assert (tmp_path / "v2.png").read_bytes()[1:4] == b"PNG"
    assert cli("fit", path, "--catalogue", "page.fits").exit_code == 2
    assert (tmp_path / "page.fits").read_text() == "<html>"


def test_mutated_files_give_a_fit_or_a_message(cli, tmp_path):
    rng = np.random.default_rng(0)
    whole = (tmp_path / write(v2_by_quadrature(1.0, WAVELENGTHS_M, np.ones_like))).read_bytes()
    for _ in range(60):
        (tmp_path / "star.fits").write_bytes(mutated(whole, rng))
        result = cli("fit", "star.fits", "--json")
        if result.exit_code:
            assert "error: " in result.stderr
        else:
            assert np.isfinite(json.loads(result.stdout)[0]["diameter_mas"])


@pytest.mark.parametrize(
    ("name", "diameter_mas"),
    [
        ("AlphaCenA.oifits", 8.306),
        ("20160523_AlphaCenA_1.fits", 8.259),
        ("arcturus.1.79mu.fits", 20.348),
    ],
)
def test_published_files_give_the_diameters_of_other_programs(cli, shared_data, name, diameter_mas):
    result = fit(cli, shared_data / "oifits" / name, "--monochromatic")
    assert result["diameter_mas"] == pytest.approx(diameter_mas, abs=0.003)


def test_every_sample_file_gives_a_fit_or_its_reason(cli, shared_data):
    result = cli("fit", shared_data / "oifits", "--json")
    assert result.exit_code == 1
    assert result.stderr.count("problem:") == 1
    assert "NGC5128_2005.oifits: has no OI_VIS2" in result.stderr
    assert {"FKV1137", "IRAS17216-3801", "HD33802"} <= {
        each["target"] for each in json.loads(result.stdout)
    }
