import gzip
import pickle

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from vinci_jax.base.errors import InputError
from vinci_jax.calibration.catalogues.library import load_calibrators, read_catalogue
from vinci_jax.config import Config
from vinci_jax.store.folder import Store

PLACE = {"RAJ2000": ["01 00 00.0", "02 00 00.0"], "DEJ2000": ["-00 30 00.0", "+10 00 00.0"]}
K, H, ERROR, HD = [1.5, 2.0], [1.4, 1.9], [0.02, 0.0], [11, 22]
KINDS = {
    "Borde": {
        "HD": HD,
        "HIP": ["HIP"] * 2,
        "UDDK": K,
        "e_UDDK": ERROR,
        "UDDH": H,
        "e_UDDH": ERROR,
        "e_LDD": K,
    },
    "Merand": {"HD": HD, "UDdiamKs": K, "UDdiamH": H, "e_UDdiam": ERROR},
    "Richichi": {"HD": HD, "Diam": K, "e_Diam": ERROR},
    "JSDC": {
        "Name": ["HD  11", "HD 22"],
        "UDDK": K,
        "UDDH": H,
        "e_LDD": [0.02] * 2,
        "CalFlag": [0, 4],
    },
    "SearchCal": {"HD": HD, "UD_K": K, "UD_H": H, "UDDK": [np.nan] * 2, "e_diam_vk": ERROR},
}


def write(path, columns, form):
    if form == "tsv":
        rows = [columns, [" "] * len(columns), ["---"] * len(columns)]
        rows += zip(*columns.values(), strict=True)
        path.write_text("#RESOURCE=x\n\n" + "".join("\t".join(map(str, r)) + "\n" for r in rows))
    elif form == "binary":
        Table(columns).write(path, format="votable", tabledata_format="binary")
    else:
        Table(columns).write(path, format=form)
    return path


def typed(folder, text, name="list.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def find(files, target, ra_deg=None, dec_deg=None):
    row = {"target": target, "ra_deg": ra_deg, "dec_deg": dec_deg}
    small = pickle.loads(pickle.dumps(load_calibrators(files, Config()).for_stars([row])))
    return small.find(row | {"band": "K"})


@pytest.mark.parametrize("form", ["fits", "votable", "binary", "tsv"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_catalogue_in_each_format(tmp_path, kind, form):
    path = write(tmp_path / "download", KINDS[kind] | PLACE, form)
    entry = find([path], "hd_11")
    assert entry.diameter_mas("K") == (1.5, 0.02)
    assert entry.diameter_mas("H") == (None if kind == "Richichi" else (1.4, 0.02))
    assert kind in entry.source
    bad = find([path], "HD22").describe("K")
    assert "no diameter" in bad
    assert ("CalFlag" if kind == "JSDC" else "error is 0") in bad
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert "position" in find([path], "unnamed", 15.0, -0.5005).describe("K")
    assert find([path], "HD 12", 15.0, -0.5) is None


def test_real_catalogues(shared_data):
    folder = shared_data / "catalogs"
    borde = read_catalogue(folder / "J_AA_393_183.fits")
    truth = fits.getdata(folder / "J_AA_393_183.fits", 1)
    assert np.abs(borde.dec_deg - truth["_DEJ2000"]).max() < 1e-4
    assert np.abs(borde.ra_deg - truth["_RAJ2000"]).max() < 1e-4
    assert find([folder / "J_AA_393_183.fits"], "kappa2 Sculptoris").diameter_k_mas == 1.68
    assert len(read_catalogue(folder / "J_AA_434_1201.fits")) == 191
    assert find([folder / "J_AA_434_1201.fits"], "HD 28").diameter_mas("K") == (1.69, 0.02)
    entry = find([folder / "SearchCal-ETA_TAU_fast.scvot"], "HIP 17702")
    assert entry.diameter_mas("K") == (0.938, 0.065)


def test_position_is_refused_when_unsafe(tmp_path):
    text = "name,ud,err,ra,dec\nAlf Cen A,8,.1,219.9,-60.83\na,1,.1,10,0\nb,1,.1,10,0.002\n"
    files = [typed(tmp_path, text)]
    assert find(files, "unnamed", 219.9, -60.83) is None
    assert find(files, "unnamed", 10, 0) is None
    assert find(files, "alpha Centauri A") == find(files, "HIP 71683") is not None


def test_earlier_files_win(tmp_path):
    files = [typed(tmp_path, f"star,ud,err\nMenkent,{n},.1\n", f"{n}.csv") for n in (4, 6)]
    assert find(files, "HD123139").diameter_k_mas == 4
    assert find(files[::-1], "HD123139").diameter_k_mas == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,ud,err\na,1,0", "line 2.*error is 0"),
        ("name,ud,err\nTotal,1,.1", "line 2.*no star's name"),
        ("name,ud,err\nè Eri,1,.1", "line 2.*UTF-8"),
        ("name,ud\na,1", "line 2.*missing"),
        ("name,ud,err\na,1,.1\nA,2,.1", "line 3.*line 2"),
        ("name,theta_ld,err\na,1,.1", "Limb-darkened"),
        ("name,diam,err,type\na,1,.1,LD", "limb-darkened"),
    ],
)
def test_bad_lists(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_catalogue(typed(tmp_path, text))


def test_end_to_end(cli, tmp_path):
    table = typed(
        tmp_path,
        "file,target,mjd,baseline_m,mu2,mu2_err,category,estimator,kappa_mu2_err\n"
        "a,HD 5,52470.10,1,0.5,0.00001,SCIENCE\nb,HD 11,52470.11,1,0.2,0.006,SCIENCE,paper,0.04\n"
        "c,HD 5,52470.12,1,0.9,0.00001\nd,HD 7,52470.13,1,0.4,0.001,CALIB\n",
        "mu2.csv",
    )
    mine, out = typed(tmp_path, "HD,ud,err\n5,0.1,0.01\n"), tmp_path / "out"
    borde = write(tmp_path / "borde", KINDS["Borde"], "fits")
    config = typed(tmp_path, '[calibration]\nexclude=["c.fits"]\nscience=["HD 99"]', "c.toml")
    lists = ("--calibrators", mine, "--calibrators", borde)
    said = cli("calibrate", table, "-o", out, "--config", config, *lists).output
    assert "calibrators HD 7" in said
    assert "'HD 99'" in said
    _, target, excluded, unknown = Store(out).current_nights()[0].rows()
    assert (target["v2"], target["v2_err_stat"]) == pytest.approx((0.4, 0.02), rel=1e-4)
    assert "SCIENCE" in target["calibrator_entry"]
    assert "excluded" in excluded["status"]
    assert "unknown_calibrator" in unknown["status"]
    assert "recorded" in cli("calibrate", out).output
    mine.unlink()
    assert "its own copy" in cli("calibrate", out).output
    cli("calibrate", out, "--calibrators", "builtin")
    assert Store(out).current_nights()[0].rows()[1]["v2"] is None
