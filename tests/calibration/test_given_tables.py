"""Tables of μ² and lists of calibrators: what is read, and what is said of the rest."""

import json

import pytest
from astropy.table import Table

import vinci_jax
from vinci_jax import InputError
from vinci_jax.base.progress import Progress
from vinci_jax.calibration.catalogues.library import read_catalogue
from vinci_jax.calibration.mu2_table import read_mu2_table

HEAD = "target,mjd,baseline_m,mu2,mu2_err"
ROWS = ["HD123139,52470.06,25,0.09,0.0005", "HD1,52470.10,21,0.07,0.001"]


def table(tmp_path, heading="", cells=("", "")):
    lines = [HEAD + heading, *(row + cell for row, cell in zip(ROWS, cells, strict=True))]
    (tmp_path / "mu2.csv").write_text("\n".join(lines), encoding="utf-8")
    return tmp_path / "mu2.csv"


@pytest.mark.parametrize(
    ("heading", "cell", "band"),
    [
        ("filter", "H", "H"),
        ("Waveband", "h-band", "H"),
        ("band", "Ks", "K"),
        ("filter", "1.65", "H"),
        ("lambda (nm)", "1650", "H"),
        ("wavelength_um", "2.18", "K"),
    ],
)
def test_the_band_is_read_however_it_is_stated(tmp_path, heading, cell, band):
    rows, problems = read_mu2_table(table(tmp_path, f",{heading}", [f",{cell}"] * 2))
    assert ([row["band"] for row in rows], problems) == ([band, band], [])


@pytest.mark.parametrize(
    ("heading", "cells", "said"),
    [
        ("", ("", ""), "assumed that the band is K; each band is one set-up"),
        (",colour", (",H", ",H"), "columns are ignored: colour"),
        (",band", (",K", ","), "line 3: the band is empty, and K is assumed"),
        (",status", (",ok", ",cloudy"), "under status are ignored: cloudy"),
        (",category", (",std", ",SCIENCE"), "under category are ignored: std"),
        (",filter", (",K", ",J"), "line 3: band is J"),
    ],
)
def test_calibrate_names_what_it_ignores_or_assumes(cli, tmp_path, heading, cells, said):
    assert said in cli("calibrate", table(tmp_path, heading, cells), "-o", tmp_path / "out").stderr


def test_a_callers_own_progress_hears_of_it(tmp_path):
    heard, progress = [], Progress()
    progress.warn = heard.append
    vinci_jax.calibrate(table(tmp_path, ",colour", (",red", ",red")), progress=progress)
    assert heard == [f"{tmp_path / 'mu2.csv'}: these columns are ignored: colour"]


def test_each_bad_row_is_a_problem_and_the_rest_is_used(tmp_path):
    bad = ["#NV,52470.2,21,0.07,0.001", ROWS[1].replace("HD1", "hd 1"), "HD2,52470,3,21,0.07,0.001"]
    rows, problems = read_mu2_table(tmp_path / "t", "\n".join([HEAD, *ROWS, *bad]))
    assert [row["target"] for row in rows] == ["HD123139", "HD1"]
    starts = ["line 4: target is #NV", "line 5: repeats the star", "line 6: has 6 cells"]
    assert all(x.problem.startswith(s) for x, s in zip(sorted(problems), starts, strict=True))


def test_positions_are_read_in_their_units(tmp_path):
    rows, _ = read_mu2_table(table(tmp_path, ",RA (h),Dec", (",14.5,-36 30 00", ",02:30:00,5")))
    assert [(row["ra_deg"], row["dec_deg"]) for row in rows] == [(217.5, -36.5), (37.5, 5)]


def test_the_sample_tables(cli, shared_data, tmp_path):
    cli("calibrate", shared_data / "faults/filter-column.csv", "-o", tmp_path / "h")
    (fit,) = json.loads(cli("fit", tmp_path / "h", "--json").stdout)
    assert fit["diameter_mas"] == pytest.approx(7.648, abs=5e-4)
    result = cli("calibrate", shared_data / "faults/error-cell-and-copy.csv", "-o", tmp_path / "e")
    assert result.exit_code == 1
    assert "line 3: target is #N/A" in result.stderr
    assert "line 5: repeats" in result.stderr
    with pytest.raises(InputError, match="lists measurements, not calibrators"):
        read_catalogue(shared_data / "catalogs/J_AA_431_773.fits")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,diam,err\nHD 1,2,0.1", "diam is in mas; the diameters are in the K band"),
        ("name,diam,err,Vmag\nHD 1,2,0.1,5", "ignored: Vmag"),
        ("name,diam,err,status\nHD 1,2,0.1,bad", "under status are ignored: bad"),
        ("name,diam,err,band\nHD 1,2,0.1,", "line 2: the band is empty"),
        ("name,diam,err,ud_h\nHD 1,2,0.1,#N/A", "line 2: ud_h is #N/A"),
        ("name,diam,err\n#N/A,2,0.1\nHD 1,2,0.1", "line 2: name is #N/A"),
        ("name,diam,err,lambda\nHD 1,2,0.1,V", "band is 'V'"),
    ],
)
def test_a_list_is_held_to_the_same_rules(cli, tmp_path, text, said):
    (tmp_path / "list").write_text(text)
    options = ("-o", tmp_path / "out", "--calibrators", tmp_path / "list")
    assert said in cli("calibrate", table(tmp_path), *options).stderr


@pytest.mark.parametrize("kind", ["fits", "votable"])
def test_a_catalogue_is_refused_for_its_true_reason(tmp_path, kind):
    stars = Table({"Name": ["HD 1"], "UD": [2.0], "e_UD": [0.1], "Method": ["LO"]})
    stars.write(tmp_path / "measured", format=kind)
    stars["Name", "UD", "e_UD"].write(tmp_path / "list", format=kind)
    stars["Name", "Method"].write(tmp_path / "own", format=kind)
    assert read_catalogue(tmp_path / "list").entry(0).diameter_mas("K") == (2.0, 0.1)
    with pytest.raises(InputError, match="lists measurements"):
        read_catalogue(tmp_path / "measured")
    with pytest.raises(InputError, match="lacks the columns of the catalogues that are known"):
        read_catalogue(tmp_path / "own")


@pytest.mark.parametrize(
    ("shift_days", "said"), [(0, ""), (0.5, "subtract 0.5"), (-4 / 24, "local time")]
)
def test_a_time_in_daylight_is_warned_of_with_its_cause(tmp_path, capsys, shift_days, said):
    rows = [f"HD1,{52470 + x + shift_days},20,0.3,0.01" for x in (0.0, 0.2, 0.4)]
    read_mu2_table(tmp_path / "t", "\n".join(["target,mjd,baseline_m,mu2,mu2_err", *rows]))
    warnings = capsys.readouterr().err
    assert ("daylight" in warnings, said in warnings) == (bool(said), True)


@pytest.mark.parametrize(
    ("heading", "cells", "said"),
    [
        ("u (km),vcoord (km)", "0.012,0.016", ""),
        ("u,vcoord", "5.5,7.3", "u and v give 9.14"),
        ("band,wavelength", "K,2180", "wavelength is 2180"),
        ("kappa_mu2_err", "-0.1", "kappa_mu2_err is -0.1"),
    ],
)
def test_an_optional_value_that_cannot_be_is_refused(tmp_path, heading, cells, said):
    text = f"target,mjd,baseline_m,mu2,mu2_err,{heading}\nHD1,52470.2,20,0.3,0.01,{cells}"
    text += "\nHD2,52470.3,20,0.3,0.01,,"
    _, problems = read_mu2_table(tmp_path / "t", text)
    assert [said in each.problem for each in problems] == [True] * bool(said)


def test_positions_may_be_in_parts_of_a_degree(tmp_path):
    rows, _ = read_mu2_table(table(tmp_path, ",RA (arcmin),Dec (arcsec)", (",90,-72", ",30,36")))
    assert [x[name] for x in rows for name in ("ra_deg", "dec_deg")] == pytest.approx(
        [1.5, -0.02, 0.5, 0.01]
    )


def test_an_unknown_unit_of_angle_is_refused_by_name(tmp_path):
    path = table(tmp_path, ",RA (gon),Dec (deg)", (",90,-72", ",30,36"))
    with pytest.raises(InputError, match=r"line 1: RA \(gon\) is in 'gon'"):
        read_mu2_table(path)
