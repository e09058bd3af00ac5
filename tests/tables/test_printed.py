"""Tables as journals and CDS print them: what is read, what is refused, and how little is said."""

import gzip
import re

import numpy as np
import pytest
from pytest import approx

import vinci_jax
from tests.archive.test_publishing import calibrated
from tests.tables.forms import read
from vinci_jax import Config, InputError
from vinci_jax.archive.nights import given_columns
from vinci_jax.base.progress import Progress, reporting
from vinci_jax.config.curves import read_spectrum
from vinci_jax.products.typed_v2 import Unstated, read_v2_table
from vinci_jax.tables import formats

HEAD = "MJD,B (m),V2,e_V2\n"
ROWS = ["52470.1,50,0.75,0.01\n", "52470.2,60,0.65,0.01\n", "52470.3,70,0.55,0.01\n"]


def latex(*rows, head=r"$B$ (m) & $V^2$ \\", caption="V"):
    body = "\n".join(rows)
    return rf"\caption{{{caption}}}\begin{{tabular}}{{cc}}{head}" + f"\n{body}\n\\end{{tabular}}\n"


@pytest.fixture
def points(tmp_path):
    def run(text, **unstated):
        (tmp_path / "t.txt").write_text(text, encoding="utf-8")
        progress = Progress()
        progress.say = progress.warn = run.said.append
        with reporting(progress):
            found, run.refusals = read_v2_table(tmp_path / "t.txt", Unstated(**unstated))
        return found

    run.said = []
    return run


@pytest.mark.parametrize(
    "name",
    [
        *("two-rows-a-line.tex", "units-row-mlambda.tex", "deluxe.tex", "mrt.txt", "vizier.tsv"),
        *("sigma-of-v2.tex", "cite-amp.tex", "footnotes.tex", "jd-offset-in-unit-row.tex"),
        *("thin-spaces.tsv", "error-in-brackets.csv", "baseline-names-and-lengths.csv"),
    ],
)
def test_each_sample_of_one_star_gives_its_diameter(shared_data, capsys, name):
    (fit,) = vinci_jax.fit_diameters(shared_data / "printed" / name, band="K", progress=False)
    assert fit["n_points"] == 8
    assert fit["diameter_mas"] == approx(3.0, abs=0.015)
    assert "problem" not in capsys.readouterr().err


@pytest.mark.parametrize("name", ["name-nodata.tex", "name-once.tex"])
def test_the_samples_with_two_stars_give_two(shared_data, capsys, name):
    fits = vinci_jax.fit_diameters(shared_data / "printed" / name, band="K", progress=False)
    assert list(fits["target"]) == ["HD 1001", "HD 1002"]
    assert list(fits["diameter_mas"]) == approx([2.095, 2.180], abs=0.001)
    assert capsys.readouterr().err.count("the star above") == 1


def test_the_other_samples(shared_data):
    folder = shared_data / "printed"
    for name, line in (("two-stars-by-multicolumn.tex", 13), ("two-tables.tex", 18)):
        with pytest.raises(InputError, match=f"line {line}: .* another star"):
            vinci_jax.fit_diameters(folder / name, band="K", progress=False)
    (fit,) = vinci_jax.fit_diameters(folder / "frequency-and-uv.csv", progress=False)
    assert fit["diameter_mas"] == approx(1.0, abs=0.02)
    assert read("calibrators", folder / "calibrators-plusminus.csv")[0][0][1:] == (2.18, 0.023)
    assert read("mu2", folder / "mu2-plusminus.csv")[0][0][3:] == approx((0.35, 0.002))
    assert [um for um, _ in read_spectrum(folder / "spectrum-with-nan.csv")][:2] == [2.5, 2.3]


@pytest.mark.parametrize(
    "text",
    [
        latex(r"50 & $0.75\pm0.01$ \\ 60 & $0.65\pm0.01$ \\"),
        latex(r"50 & 0.75 $\pm$", r"0.01 \\[2pt] % 55 & 0.7 \\", r"60 & \textbf{0.65}(1)"),
        latex(r"50$^{a}$ & $0.75 \pm 0.01$\tablefootmark{b} \\", r"60 & $0.65^* \pm 0.01^1$ \\"),
        latex(r"25 & $75\pm1$ \\ 30 & $65\pm1$", head=r"B & $V^2$ \\ (M$\lambda$) & (\%) \\"),
        latex(r"50 & .75(1) \\ 60 & .65(1) \\ \hline \multicolumn{2}{l}{Seeing was fair.}"),
        latex(r"50 & .75(1) \\") + latex(r"60 & .65(1) \\", caption="Continued."),
        latex(r"a & 1 & 2", head=r"x & y & z \\") + latex(r"50 & .75(1) \\ 60 & .65(1)"),
        "B & V2 & $\\sigma(V^2)$ & Ref\\\\\n50 & .75 & .01 & \\citep[p. 1]{A&A}\\\\\n"
        "60&.65&.01&A\\&A",
        latex(r"\multicolumn{2}{c}{HD 1} \\ 50 & .75(1)\\ [1ex] \smallskip 60 & \em .65(1)"),
        latex(
            r"50 & .75(1) \\ 60 & .65(1)", head=r"Baseline & V2 \\ Length (m)$^a$ & \\ (1) & (2)\\"
        ),
        latex(r"\endfirsthead B & V2 \\ \endhead Continued \\ \endfoot 50 & .75(1) \\ 60 & .65(1)"),
        "# B V2 err\n# [Mlambda] [-] [-]\n25 0.75 0.01\n30 0.65 0.01\n",
        "B,V2,err\nMλ,,1e-3\n25,0.75,10\n30,0.65,10\n",
        "B (m) Az. (deg) V2 (%) err\n50 9 75 1\n60 9 65 1\n",
        'Star B V2 err\nA 50 0.75 0.01\n" 60 0.65 0.01\n',
        "Star    B     PA   V2    err\n"
        "HD 123  50         0.75  0.01\n        60    9    0.65  0.01\n",
        "Byte-by-byte Description of file: t\n------\nBytes Format Units Label Explanations\n"
        "------\n 1- 2 I2 m B\n 4- 7 F4.2 --- V2\n 9-12 F4.2 --- e_V2\n------\n"
        "Note (1): 2 stars\n------\n50 0.75 0.01\n------\n60 0.65 0.01\n------\n",
        "B\tV²\n50\t0.75\u2009±\u20090.01\n60\t6.5×10⁻¹ ± 1.0D-02\n",
        "Baseline,B (m),V2\nE0-G1,50,0.750(10)\nE0-G1,60,0.65 (0.01)\n",
        "Baseline,u,v,V2,±\nE0-G1,30,40,0.75,± 0.01\nE0-G1,0,60,0.65,± 0.01\n",
        "Star  Projected baseline  V2    error\nHD 1  50  0.75  0.01\nHD 1  60  0.65  0.01\n",
        "Baseline and V2 of HD 1\nB V2 err\n50 0.75 0.01\n60 0.65 0.01\nSee the text for more.\n",
    ],
)
def test_other_tables_of_those_kinds(points, text):
    found = [(x.baseline_m, x.v2, x.err_stat) for x in points(text, wavelength_um=2.0)]
    assert (found, points.refusals) == ([approx((50, 0.75, 0.01)), approx((60, 0.65, 0.01))], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + ROWS[0] + "HD 2\n" + ROWS[1], "line 3: is no row"),
        (HEAD + ROWS[0] + ",H band,,\n" + ROWS[1], "line 3: is no row"),
        (HEAD + ROWS[0] + "2002-07-16,,,\n" + ROWS[1], "line 3: is no row"),
        ((HEAD + ROWS[0]).replace(",", " ") + "HD 2\n1 2 .3 .4", "line 3: is no row"),
        (HEAD + ROWS[0] + HEAD.replace("(m)", "(km)") + ROWS[1], "line 3: is no row"),
        (latex(r"50 & .7(1) \\", r"\cutinhead{HD 2}", r"60 & .6(1)"), "line 3: is no row"),
        (
            latex("50 & .7(1)", caption="HD 1") + latex("60 & .6(1)", caption="HD 2"),
            "line 4: starts",
        ),
        ("B,V2,err,band\n50,.7,.1,H\n60,.6,.1,\n", "line 3: has no band"),
        ("B,V2,err\n(furlong),,\n50,.7,.1\n", "line 1: B (furlong) is in"),
        ("B,V2,err\nfurlong,,\n50,.7,.1\n", "line 2: is no row"),
        ("B V2 err\n(km)\n50 .7 .1\n", "line 2: needs a unit or a dash"),
        (",Baseline (Mλ),,\nV2,u,v,err\n.7,3,4,.1\n", "line 1: has a unit above"),
        ("Mλ,,\nB,V2,err\n20,.8,.01\n", "line 1: has a unit above"),
        ("B V2\n40 0.8±0.01\nHD 2\n40 0.7±0.01\n", "line 3: is no row"),
        ("B,V2,e_V2\n,%,%\n50,70,1\nB,V2,e_V2\n60,.6,.01\n", "line 4: lacks the units"),
        (
            latex("50 & .7(1)") + latex("60 & .6(1)").replace("caption{V", "textbf{B"),
            "line 4: starts",
        ),
        ("Byte-by-byte Description of file: t\nB V2 err\n40 0.8 0.01\n", "t.txt"),
        ("B,V2,V2,err\n50,.7,.7,.1\n", "line 1: has two columns for v2"),
    ],
)
def test_what_may_divide_a_table_or_lose_a_unit_refuses_it(points, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        points(text)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (r"60 & $0.65^{+0.02}_{-0.01}$", "not one up and one down"),
        (r"\mybaseline & 0.65(1)", "what the LaTeX macro stands for"),
        (r"60 & $<0.65\pm0.1$", "V² is '<0.65"),
    ],
)
def test_a_cell_that_is_not_understood_gets_its_true_cause(points, row, message):
    assert len(points(latex(r"50 & 0.75(1) \\", row), band="K")) == 1
    assert ["line 3" in each and message in each for each in points.refusals] == [True]


def test_a_row_that_lost_a_cell_is_not_shifted(points):
    rows = ["B,V2,stat,syst", "50,.7,.02,.01", "60,.02,.01", "70,.5,.02,.01"]
    assert [x.v2 for x in points("\n".join(rows))] == [0.7, 0.5]
    assert "line 3: has 3 cells under 4 headings" in points.refusals[0]


def test_a_row_of_missing_values_is_a_row(points, tmp_path):
    assert len(points("B,V2,err\n40,.8,.01\n50,nan,n/a\n60,.6,.01\n")) == 2
    assert "line 3: V2 is missing" in points.refusals[0]
    (tmp_path / "s").write_text("file,scan,a,b,c\nf,0,1,2,3\nf,1,nan,nan,nan\n")
    assert len(given_columns._read(tmp_path / "s")) == 2
    (tmp_path / "list").write_text("name,diameter,error\nHD 1,2,0.02\nHD 2,tbd,tbd\n")
    with pytest.raises(InputError, match="line 3: diameter is 'tbd'"):
        read("calibrators", tmp_path / "list")


def test_a_name_does_not_carry_over_a_rule(points):
    rows = r"A & 40 & .8(1) \\ \hline", r"& 41 & .7(1) \\", r"B & 61 & .6(1)"
    assert [x.baseline_m for x in points(latex(*rows, head=r"Star & B & V2 \\"))] == [40, 61]
    assert "line 3: Star is missing" in points.refusals[0]


def test_a_name_carries_down_only_where_it_is_written_once(points):
    def stars(names):
        rows = (f"{name},{row}" for name, row in zip(names, ROWS * 2, strict=True))
        return "".join(x.row["target"] for x in points("Star," + HEAD + "".join(rows)))

    assert stars(["A", "", '""""', "B", "...", ""]) == "AAABBB"
    assert stars(["A", "B", "A", "", "A", "B"]) == "ABAAB"
    assert "line 5: Star is missing" in points.refusals[0]


def test_the_wavelength_is_the_baseline_over_the_frequency(points):
    text = "B,B/λ (Mλ),V2,err\n60,40,.7,.1\n60,30,.6,.1\n"
    assert [1e4 / x.wavenumber_per_cm for x in points(text)] == approx([1.5, 2.0])
    (point,) = points("B,B/λ (Mλ),V2,err\n60,27.51,.7,.1\n", band="K")
    assert 1e4 / point.wavenumber_per_cm == approx(2.181818)


def test_plain_headings_need_no_remark_and_one_mistake_is_one_message(points):
    points("Star,MJD,B (m),Az (deg),V2,e_V2,λ (µm),δλ (µm)\nA,52470.1,50,9,.7,.1,2.2,.4")
    assert points.said == []
    points("JD,B (m),V2,err\n" + "".join(f"{52470 + n},50,.7,.1\n" for n in range(500)), band="K")
    (message,) = points.refusals
    assert "line 2: jd is 52470" in message
    assert "and 489 more" in message


def test_the_limits_are_stated(points, monkeypatch):
    with pytest.raises(InputError, match="more than 1,000 columns") as raised:
        points("B,V2,err" + ",x" * 200_000 + "\n1,2,3")
    assert len(str(raised.value)) < 500
    monkeypatch.setattr(formats, "MOST_LINES", 3)
    with pytest.raises(InputError, match="more than 3 lines"):
        points(HEAD + "".join(ROWS))


def test_a_gap_in_a_spectrum_is_passed_over_also_when_gzipped(tmp_path):
    text = b"wavelength,f_lambda\n2.0,1\n2.1,nan\n2.2,\n2.3,0.5\n"
    (tmp_path / "s").write_bytes(gzip.compress(text))
    assert np.array(read_spectrum(tmp_path / "s")) == approx(np.array([(2.3, 0.5), (2, 1)]))


def test_our_own_latex_export_is_read_back(tmp_path, capsys):
    rows = []
    for night in range(25):
        start = 52470.1 + night
        rows += [("HD7", start + hour / 24, 60.0, 0.4, 0.004, "ok") for hour in (0, 1)]
        rows += [
            ("α² Cen", start + at / 200, 60.0, 0.2 + at / 999, 0.002, status)
            for at, status in enumerate(["ok", "faint_fringes"], 1)
        ]
    results = calibrated(tmp_path, rows, [("HD7", 2.0, 0.05)], simulated=True)
    (table,) = vinci_jax.export_results(results, format="latex", progress=False)
    (expected,) = vinci_jax.fit_diameters(results, progress=False)
    capsys.readouterr()
    (found,) = vinci_jax.fit_diameters(table, progress=False)
    assert capsys.readouterr().err == ""
    assert found["target"] == "α² Cen"
    assert (found["n_points"], found["n_left_out"], found["simulated"]) == (25, 25, True)
    for name in ("diameter_mas", "err_stat_mas", "err_syst_mas"):
        assert found[name] == approx(expected[name], abs=0.2 * expected["err_stat_mas"])


@pytest.mark.parametrize("n_rows", [4, 30_000])
@pytest.mark.parametrize(
    ("head", "row", "middle"),
    [
        (",file,scan,score", "{0},a.fits,{0},0.5", ""),
        ("File,night,Scan,score,mu2", "a.fits,first,{0},0.5,0.1", ""),
        ("file,scan,score,", "a.fits,{0},0.5,", ""),
        ("file,scan,score", "a.fits,{0},0.5", "   "),
        ("file,scan,score", "a.fits,{0},0.5", "# half way"),
        ("file;scan;score", "a.fits;{0};0,5", ""),
    ],
)
def test_scores_are_read_however_they_were_saved(tmp_path, head, row, middle, n_rows):
    rows = [row.format(number) for number in range(n_rows)]
    (tmp_path / "s").write_text("\n".join([head, *rows[:-2], middle, *rows[-2:]]))
    table = given_columns._usable(given_columns._read(tmp_path / "s"), "s", Config())
    ((name, (values,)),) = given_columns._matched(table, [("a.fits", n_rows)]).items()
    assert (name, values.tolist()) == ("score", [0.5] * n_rows)


def test_a_bad_score_in_a_long_table_is_named_by_its_line(tmp_path):
    rows = [f"a.fits,{number},{'0.5x' if number == 25_000 else 0.5}" for number in range(30_000)]
    (tmp_path / "s").write_text("\n".join(["file,scan,score", *rows]))
    with pytest.raises(InputError, match=r"line 25002: score is '0\.5x'"):
        given_columns._read(tmp_path / "s")
