"""Tables of V², as papers print them and people type them."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import j1

import vinci_jax
from tests.archive.test_publishing import calibrated
from vinci_jax import InputError
from vinci_jax.products.typed_v2 import Unstated, read_v2_table

SAME_POINT = [
    "mjd,baseline_m,azimuth_deg,v2,v2_err_stat,v2_err_syst\n52470.1,100,30,0.64,0.016,0.008",
    "JD,B (m),PA,V² (%),stat,syst\n2452470.6,100,30,64,1.6,0.8",
    "JD − 2 400 000;B;Az;V2 ± stat ± syst (%)\n52470,6;100;30;64,0 ± 1,6 ± 0,8",
    "JD;B;PA;V2;stat;syst\n2.452.470,6;100;30;0,64;0,016;0,008",
    "MJD,B,PA,V2 ± syst ± stat\n52470.1,100,30,0.64 ± 0.008 ± 0.016",
    "JD - 2452000 B (km) Azim (deg) V2 (%)\n470.6 0.1 30 64 +/- 1.6 +/- 0.8",
    "JD (-2.45e6),B,az,V2,σ(V²),err (syst)\n2470.6,100,30,64%,1.6,0.8",
    "HJD (2450000+),B,az (rad),V2 [%],e_V2 total,e_stat\n2470.6,100,0.523599,64%,1.78885,1.6",
    "MJD-52000,u,v,V,e_V_stat,e_V_syst\n470.1,50,86.6025,0.8,0.01,0.005",
    "Date (MJD),U (Mλ),V (Mλ),VIS2,stat,sys\n52470.1,25,43.30127,64,1.6,0.8",
    "MJD,B/λ (cycles/arcsec),PA,V2,stat,sys\n52470.1,242.4068,30,0.64,0.016,0.008",
    "MJD|B|PA|V2|stat|sys\nd|Mλ|deg|%|%|%\n52470.1|50|30|64|1.6|0.8",
    "\\hline\nJD $-2.4\\times10^6$ & $B$ (m) & Az & $V^2$ (\\%) \\\\\n\\hline\n"
    "52470.6 & 100 & 30 & $64 \\pm 1.6 \\pm 0.8$ \\\\",
]


def read(folder, text, **unstated):
    (folder / "HD 1.csv").write_text(text, encoding="utf-8")
    return read_v2_table(folder / "HD 1.csv", Unstated(**unstated))


def fit(source, **options):
    return vinci_jax.fit_diameters(source, progress=False, **options)


@pytest.mark.parametrize("text", SAME_POINT)
def test_every_spelling_gives_the_same_point(tmp_path, text):
    (point,), refusals = read(tmp_path, text, wavelength_um=2.0)
    assert not refusals
    assert (point.row["target"], point.night) == ("HD 1", "2002-07-14")
    assert point.mjd == approx(52470.1, abs=1e-6)
    assert (point.baseline_m, point.u_m, point.v_m) == approx((100, 50, 86.6025), rel=1e-5)
    assert (point.v2, point.err_stat, point.err_syst) == approx((0.64, 0.016, 0.008), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("JD,B,V2,err\n52470.6,100,0.6,0.01", "line 2: jd is 52470.6"),
        ("MJD,B,V2,err\n2452470.6,100,0.6,0.01", "line 2: mjd is 2452470.6"),
        ("B,V2 (%),err\n100,640,1", "line 2: V2 (%) is 640"),
        ("B,V2,err\n100,0.6,-0.01", "line 2: err is -0.01"),
        ("B,V2,err\n100,0.6,", "line 2: has no statistical error"),
        ("B,V2,err\n5e7,0.6,0.01", "line 2: the baseline is 5e"),
        ("B (mas),V2,err\n100,0.6,0.01", "line 1: B (mas) is in 'mas'"),
        ("B,u,v,V2,err\n100,25,43,0.6,0.01", "but u and v give"),
        ("B,V2,err,lambda\n100,0.6,0.01,2200", "lambda is 2200"),
        ("B,V2,err,band\n100,0.6,0.01,N", "band is N"),
        ("B,V2,err,band,lambda\n100,0.6,0.01,K,1.6", "is not in K"),
        ("B,V2,err\n100,0.6 ± 0.01,0.02", "the error of V2 is '0.01 ± 0.02'"),
        ("B,V2\n100,0.6 ± 0.01 ± 0.02 ± 0.03", "has no column v2_err"),
        ("B,V2\n100,0.6", "has no column v2_err"),
        ("B,V2,err\n10,60,1\n20,9,1\n30,0.9,0.1\n40,0.4,0.1", "add (%) to the heading"),
        ("B,mu2,err\n100,0.6,0.01", "`calibrate`"),
    ],
)
def test_what_cannot_be_is_refused_by_name(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as raised:
        fit(tmp_path / "t.csv")
    assert words in str(raised.value)
    assert str(raised.value).count("t.csv") == 1


def test_the_band_comes_from_the_line_and_then_from_the_flags(tmp_path):
    text = "B,V2,err,band,lambda (nm)\n9,.6,.1,H,\n9,.6,.1,,800\n9,.6,.1,K,\n9,.6,.1,,\n9,7,.1,,"
    points, (refusal,) = read(tmp_path, text, wavelength_um=2.15)
    assert [1e4 / x.wavenumber_per_cm for x in points] == approx([1.575, 0.8, 2.15, 2.15], 1e-3)
    assert [x.shape.relative_variance > 0 for x in points] == [True, False, True, False]
    assert "line 6" in refusal
    with pytest.raises(InputError, match="give it in µm"):
        fit(tmp_path / "HD 1.csv", wavelength_um=2150)


@pytest.mark.parametrize(("calibrators", "shrinks"), [("AAAA", 1), ("ABCD", 2), (",,,,", 1)])
def test_a_systematic_error_averages_down_only_over_calibrators(tmp_path, calibrators, shrinks):
    def v2(diameter_mas):
        x = np.pi * np.radians(diameter_mas / 3.6e6) * 100 / 2e-6
        return (2 * j1(x) / x) ** 2

    lines = [f"{52470 + at},100,{v2(2.0)},0.004,0.002,{x}" for at, x in enumerate(calibrators)]
    (tmp_path / "t.csv").write_text("\n".join(["mjd,B,V2,stat,syst,cal", *lines, lines[0]]))
    (found,) = fit(tmp_path / "t.csv", target="Star", wavelength_um=2.0)
    slope = (v2(1.999) - v2(2.001)) / 0.002
    assert (found["target"], found["n_points"], found["n_repeated"]) == ("Star", 4, 1)
    assert found["diameter_mas"] == approx(2.0, abs=1e-4)
    assert found["err_stat_mas"] == approx(0.002 / slope, rel=0.02)
    assert found["err_syst_mas"] == approx(0.002 / slope / shrinks, rel=0.02)


def test_our_own_export_gives_the_fit_of_its_folder_and_joins_other_sources(tmp_path):
    rows = []
    for night, name in enumerate(["HD7", "HD7", "HD8"]):
        start = 52470.1 + night
        rows += [(name, start + hour / 24, 60.0, 0.4, 0.004, "ok") for hour in (0, 1)]
        rows += [
            ("=x1", start + at / 200, 60.0, 0.2 + at / 999, 0.002, status)
            for at, status in enumerate(["ok", "ok", "faint_fringes"], 1)
        ]
    results = calibrated(tmp_path, rows, [("HD7", 2.0, 0.05), ("HD8", 2.0, 0.1)], simulated=True)
    (table,) = vinci_jax.export_results(results, format="csv", progress=False)
    (oifits,) = vinci_jax.export_results(results, progress=False)
    (expected,), (found,) = fit(results), fit(table)
    for name in ("diameter_mas", "err_stat_mas", "err_syst_mas", "chi2_reduced"):
        assert found[name] == approx(expected[name], rel=1e-7)
    for name in ("target", "n_points", "n_left_out", "flags", "simulated", "calibration"):
        assert found[name] == expected[name]
    (tmp_path / "paper.txt").write_text("star B V2 err\n=x1 60 0.42 0.01")
    (joined,) = fit([tmp_path / "out", table, oifits, tmp_path / "paper.txt"])
    assert (joined["n_points"], joined["n_repeated"]) == (7, 18)


def test_the_chara_table_gives_the_reference_diameter(shared_data):
    (found,) = fit(shared_data / "tables/HD219134-CHARA-Classic.csv", wavelength_um=2.1329)
    assert found["diameter_mas"] == approx(1.062, abs=0.008 / 5)
    assert found["err_stat_mas"] == approx(0.008, abs=0.0005)
