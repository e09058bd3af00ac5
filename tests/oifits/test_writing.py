"""Our files, as outside programs read them."""

import json
import shutil
import subprocess
import warnings
from unittest import mock

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from vinci_jax.simulate.nights import simulate_nights

TABLE = """target,mjd,baseline_m,mu2,mu2_err,status,band
HD123139,52470.05,16,0.450,0.002,,K
α Cen <b>'A'</b>/../x,52470.06,15.5,0.400,0.002,,K
α Cen <b>'A'</b>/../x,52470.07,15.8,0.300,0.002,coloured_noise,K
HD123139,52471.05,16,0.460,0.002,,K
α Cen <b>'A'</b>/../x,52471.06,15.9,0.408,0.002,,K
HD123139,52471.07,16,0.360,0.002,,H
α Cen <b>'A'</b>/../x,52471.08,15.9,0.280,0.002,,H
"""


@pytest.fixture(scope="module")
def night(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    simulate_nights(folder / "raw", 1, n_observations=7, n_scans=80)
    assert cli("reduce", folder / "raw", "-o", folder / "out", "--backend", "numpy").exit_code == 0
    return folder / "out"


@pytest.fixture(scope="module")
def merged(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("merged")
    (folder / "mu2.csv").write_text(TABLE, encoding="utf-8")
    (folder / "stars.csv").write_text(
        "name,band,diameter,error\nHD123139,K,5.3,0.1\nHD123139,H,5.3,0.1\n"
    )
    options = ("-o", folder / "out", "--calibrators", folder / "stars.csv")
    assert cli("calibrate", folder / "mu2.csv", *options).exit_code == 0
    assert cli("export", folder / "out").exit_code == 0
    (path,) = (folder / "out/targets").iterdir()
    return path


@pytest.fixture
def files(night, merged):
    return [
        *night.glob("nights/*/night.oifits"),
        merged,
        *merged.parents[1].glob("nights/*/*.oifits"),
    ]


def fitted(cli, tmp_path, *arguments):
    result = cli("fit", *arguments, "--json", "--catalogue", tmp_path / "diameters.ecsv")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="needs Debian's fitsverify")
def test_fitsverify_finds_nothing(files):
    assert len(files) == 4
    for path in files:
        done = subprocess.run(["fitsverify", path], capture_output=True, text=True, check=False)
        assert "0 warning(s) and 0 error(s)" in done.stdout, done.stdout


def test_the_oifits_package_reads_the_same_values(night, files):
    import oifits

    with warnings.catch_warnings(action="ignore"):
        opened = [oifits.open(str(path), quiet=True) for path in files]
        assert all(each.isconsistent() for each in opened)
    table = Table.read(night / "observations.ecsv")
    table = table[~table["v2"].mask]
    points = opened[0].vis2
    assert [float(each._vis2data[0]) for each in points] == list(table["v2"])
    assert [each.ucoord for each in points] == list(table["u_m"])
    assert [each.target.target for each in points] == list(table["target"])
    total = np.hypot(table["v2_err_stat"], table["v2_err_syst"])
    assert [float(each._vis2err[0]) for each in points] == pytest.approx(list(total))


def test_pmoired_fits_the_same_diameter(cli, night, tmp_path):
    (path,) = night.glob("nights/*/night.oifits")
    truth = Table.read(night.parent / "raw/truth.ecsv")
    resolved = [
        each
        for each in fitted(cli, tmp_path, path, "--monochromatic")
        if not each["upper_limit_mas"]
    ]
    assert resolved
    for ours in resolved:
        with warnings.catch_warnings(action="ignore"):
            # On import it asks for Jupyter's version, through a pipe that it never closes.
            with mock.patch("os.popen", side_effect=OSError):
                import pmoired

            data = pmoired.OI(str(path), targname=ours["target"], verbose=False)
            data.setupFit({"obs": ["V2"]})
            data.doFit(
                {"ud": 0.9 * truth["diameter_mas"][truth["target"] == ours["target"]][0]}, verbose=0
            )
        # PMOIRED leaves out OI_CORR, which changes nothing for one point and little for a few.
        error = np.hypot(ours["err_stat_mas"], ours["err_syst_mas"])
        tolerance = 0.002 if ours["n_points"] == 1 else 0.2 * error
        assert abs(data.bestfit["best"]["ud"]) == pytest.approx(ours["diameter_mas"], abs=tolerance)


def test_doubtful_points_are_flagged_and_shared_calibrators_correlate(merged):
    table = Table.read(merged.parents[1] / "observations.ecsv")
    h, *k = table[~table["v2"].mask][[3, 0, 1, 2]]
    with fits.open(merged) as hdus:
        assert hdus[0].header["CONTENT"] == "OIFITS2"
        assert hdus[0].header["INSMODE"] == "MULTI"
        assert hdus["OI_TARGET"].data["TARGET"][0].startswith("alpha Cen <b>")
        vis2, correlations = hdus["OI_VIS2", 2], hdus["OI_CORR"]
        assert list(vis2.data["FLAG"].ravel()) == [False, True, False]
        assert list(vis2.data["CORRINDX_VIS2DATA"]) == [2, 3, 4]
        assert {vis2.header[f"TDIM{n}"] for n in (5, 6, 10)} == {"(1)"}
        assert correlations.header["NDATA"] == 4
        found = {(first, second): value for first, second, value in correlations.data}

    def share(row):
        return row["v2_err_syst"] / np.hypot(row["v2_err_stat"], row["v2_err_syst"])

    # Points of different nights share nothing but the calibrator's diameter.
    assert found[2, 4] == pytest.approx(share(k[0]) * share(k[2]), rel=1e-6)
    assert found[1, 2] == pytest.approx(share(h) * share(k[0]), rel=1e-6)
    assert found[2, 3] > share(k[0]) * share(k[1])


def test_a_fit_is_the_same_from_the_store_the_nights_and_the_merged_file(cli, merged, tmp_path):
    out = merged.parents[1]
    nights = sorted(out.glob("nights/*/night.oifits"))
    (expected,) = fitted(cli, tmp_path, out)
    assert (expected["n_points"], expected["n_left_out"]) == (3, 1)
    for sources in ([merged], nights, [merged, *nights]):
        (fit,) = fitted(cli, tmp_path, *sources)
        for name in ("diameter_mas", "err_stat_mas", "err_syst_mas", "n_points"):
            assert fit[name] == pytest.approx(expected[name], rel=1e-6)
    assert fitted(cli, tmp_path, merged, "--include-flagged")[0]["n_points"] == 4


def test_oi_corr_alone_gives_the_same_total_error(cli, merged, tmp_path):
    with fits.open(merged) as hdus:
        for version in (1, 2):
            hdus["OI_VIS2", version].columns.change_name("NS_SHARED", "OTHER")
        hdus.writeto(tmp_path / "foreign.fits")
    (ours,), (foreign,) = (
        fitted(cli, tmp_path, each) for each in (merged, tmp_path / "foreign.fits")
    )
    total = np.hypot(ours["err_stat_mas"], ours["err_syst_mas"])
    assert foreign["err_stat_mas"] == pytest.approx(total, rel=0.02)
    assert foreign["diameter_mas"] == pytest.approx(ours["diameter_mas"], abs=0.1 * total)
