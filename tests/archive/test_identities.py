"""A star's identity and a contradicted name, from the input to every product."""

import json

import pytest
from astropy.io import fits
from astropy.table import Table

import vinci_jax
from vinci_jax.simulate.nights import simulate_nights

HEAD = "target,mjd,baseline_m,mu2,mu2_err,ra_deg,dec_deg,category\n"
THETA = "HD123139,{},65.929,0.08995,0.00048,211.67,-36.37,CALIB\n"


@pytest.fixture
def made(cli, tmp_path):
    def run(lines, *options, out="out"):
        (tmp_path / f"{out}.csv").write_text(HEAD + lines)
        result = cli("calibrate", tmp_path / f"{out}.csv", "-o", tmp_path / out, *options)
        assert result.exit_code == 0, result.stderr
        return tmp_path / out, result.stderr

    return run


@pytest.mark.parametrize("kind", ["--no-joint", "--joint"])
def test_a_misnamed_target_changes_no_other_v2(made, kind):
    lines = THETA.format(52470.06) + "x,52470.08,61.17,0.0801,0.00095,10,20.5,SCIENCE\n"
    honest, _ = made(lines, kind, out="honest")
    out, said = made(lines + "HD123139,52470.09,65,0.1,0.0005,344.4,-29.6,SCIENCE\n", kind)
    rows, truth = (vinci_jax.open_results(each).observations for each in (out, honest))
    assert rows["v2"][1] == pytest.approx(truth["v2"][1], rel=1e-12)
    assert "position_conflict" in rows["status"][2]
    assert "at MJD 52470.09: named HD123139, but its position (344.40 -29.60) is 100.5°" in said


def test_one_star_in_every_product(cli, made, tmp_path):
    listed = tmp_path / "list.csv"
    listed.write_text("name,alias,hip,ud,err,role\nHD 84748,R Leo,48036,5,.1,science\n")
    seen = ["V* R Leo,{},61.17,0.0801,0.00095,146.889,11.429", "HD84748,{},61.17,0.0801,0.00095"]
    seen.append("mira,{},61.17,0.0801,0.00095,146.889,11.4291")
    lines = [THETA.format(52470.06 + n) + f"{x}\n".format(52470.08 + n) for n, x in enumerate(seen)]
    out, said = made("".join(lines), "--calibrators", listed)
    assert "V* R Leo, HD84748 and mira are one star" in said
    (path,) = vinci_jax.export_results(out, "mira", progress=False)
    assert fits.getdata(path, "OI_TARGET")["TARGET"].tolist() == ["V* R Leo"]
    for source in (out, path, sorted(out.glob("nights/*/night.oifits"))):
        for name in (None, "HIP 48036", "mira"):
            (fit,) = vinci_jax.fit_diameters(source, name, progress=False)
            assert (fit["target"], fit["n_points"]) == ("V* R Leo", 3)
    page = vinci_jax.write_report(out, progress=False).read_text().partition('id="targets"')[2]
    assert page.count("R Leo") == 1
    assert "also HD84748, HIP 48036, mira" in page


def test_two_stores_share_a_star_by_position(cli, made):
    line = THETA + "{},{},61.17,0.0801,0.00095,146.889,11.429\n"
    one, _ = made(line.format(52470.06, "R Leo", 52470.08), out="one")
    other, _ = made(line.format(52471.06, "HD 84748", 52471.08), out="other")
    result = cli("fit", one, other, "--target", "hd84748", "--json")
    assert json.loads(result.stdout)[0]["n_points"] == 2
    assert "R Leo and HD 84748 are one star, by position" in result.stderr


def test_categories_and_omissions_are_said(cli, made):
    lines = THETA.format(52470.06) + THETA.format(52470.07).replace("CALIB", "SCIENCE")
    out, said = made(lines + "x,52470.08,61,0.08,0.001\nx,52475.08,61,0.08,0.001\n")
    assert "SCIENCE in 1 of its observations, where it is taken as a calibrator" in said
    for command in ("fit", "export"):
        assert "no V² and is left out (1 no_calibrator): x (1)" in cli(command, out).stderr


@pytest.mark.usefixtures("in_process")
def test_reduce_holds_the_nights_against_each_other(cli, tmp_path):
    raw, out = tmp_path / "raw", tmp_path / "out"
    simulate_nights(raw, 2, n_observations=2, n_scans=40)
    for path in raw.rglob("*.fits*"):
        with fits.open(path, "update") as hdus:
            for key, value in list(hdus[0].header.items()):
                if value in ("HD128620", "HD216956"):
                    hdus[0].header[key] = "twice"
    said = cli("reduce", raw, "-o", out, "--backend", "numpy").stderr
    rows = Table.read(out / "observations.ecsv")
    assert ["position_conflict" in each for each in rows["status"]] == [False, True] * 2
    assert said.count("named twice, but") == 2


def test_the_sample_with_two_names(shared_data):
    results = vinci_jax.calibrate(shared_data / "faults" / "two-names.csv", progress=False)
    (fit,) = vinci_jax.fit_diameters(results, "Toliman", progress=False)
    assert (fit["n_points"], fit["diameter_mas"]) == (2, pytest.approx(5.88, abs=0.02))
