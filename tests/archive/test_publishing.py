"""The tables of V², and what every product states of how it was made."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from pytest import approx

import vinci_jax
from vinci_jax import InputError
from vinci_jax.products.latex import latex_text
from vinci_jax.schema.status import DOUBTFUL

NAMES = [
    *("=1+1", "+x2", "@x3", "-x4", "x5;=1+1", "a_b$", r"\input{x6}", "7% & #7", "[8]", "*9"),
    *("α Céñ λ Ω", "天狼星", "b\x07\x1b[0m~^<|>\"'", "../y,z", "CON", "w" * 300),
]
CALIBRATOR = r"=θ_{a}, \b%"
COLUMNS = ("target", "mjd", "baseline_m", "mu2", "mu2_err", "status")


def calibrated(folder, rows, calibrators, joint=False, **columns):
    table = Table(rows=rows, names=COLUMNS)
    for name, value in columns.items():
        table[name] = value
    names = ("name", "diameter_mas", "err_mas")
    Table(rows=calibrators, names=names).write(folder / "my_list.ecsv")
    options = {"calibrators": [folder / "my_list.ecsv"], "joint": joint, "progress": False}
    return vinci_jax.calibrate(table, folder / "out", **options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Every name once; and HD1 with a sound point, a doubtful one and one without V²."""
    rows = [(CALIBRATOR, 52470.1 + hours / 24, 20.0, 0.48, 0.002, "ok") for hours in (0, 1)]
    rows += [(x, 52470.11 + at / 999, 20.0, 0.3, 0.002, "ok") for at, x in enumerate(NAMES)]
    rows += [
        ("HD1", 52470.13, 20.0, 0.24, 0.002, "ok"),
        ("HD1", 52470.14, 20.0, -0.001, 0.002, "faint_fringes"),
        ("HD1", 52475.13, 20.0, 0.24, 0.002, "ok"),
    ]
    columns = {"u_m": -12.0, "v_m": 16.0, "station_1": "E0", "station_2": "G1", "simulated": True}
    return calibrated(tmp_path_factory.mktemp("names"), rows, [(CALIBRATOR, 2.5, 0.05)], **columns)


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    """A star with 500 points, 50 calibrators and every doubt."""
    rows, codes = [], [*sorted(DOUBTFUL), ",".join(sorted(DOUBTFUL))]
    for night in range(25):
        for at in range(22):
            name = {0: f"HD {100000 + night}", 21: f"HIP {200000 + night}"}.get(at, "HD1")
            status = codes[at - 1] if name == "HD1" and night == 3 else "ok"
            rows.append((name, 52470.1 + night + at / 500, 120.0, 0.4, 0.002, status))
    listed = [(name, 1.0, 0.02) for name, *_ in rows if name != "HD1"]
    return calibrated(tmp_path_factory.mktemp("long"), rows, listed)


def export(results, kind, target=None):
    return vinci_jax.export_results(results, target, format=kind, progress=False)


def test_the_csv_holds_the_stored_values_exactly(results):
    (path,) = export(results, "csv", "HD1")
    table, stored = Table.read(path), results.observations
    stored = stored[(stored["target"] == "HD1") & ~stored["v2"].mask]
    first, second = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    for name in ("mjd", "baseline_m", "v2", "v2_err_stat", "v2_err_syst"):
        assert list(table[name]) == [float(first[name]), float(second[name])] == list(stored[name])
    assert list(table["jd"]) == [2452470.63, 2452470.64]
    assert list(table["azimuth_deg"]) == approx([180 - np.degrees(np.arctan(3 / 4))] * 2)
    total = np.hypot(stored["v2_err_stat"], stored["v2_err_syst"])
    assert list(table["v2_err_total"]) == approx(list(total))
    assert (first["flagged"], second["flagged"]) == ("False", "True")
    assert "faint_fringes: The fringes barely stand out of the noise, so mu2" in table["notes"][1]
    assert (first["stations"], first["n_without_v2"], first["simulated"]) == ("E0-G1", "1", "True")
    assert first["calibrator_diameters"] == f"'{CALIBRATOR}: 2.5 +/- 0.05 mas in K (my_list.ecsv)"
    assert (first["calibration"], first["software"]) == (
        "bracketed",
        f"vinci-jax {vinci_jax.__version__}",
    )
    assert first["estimator"].startswith("not stated")


def test_names_stay_text_in_files_of_their_own(results):
    paths = export(results, "csv")
    assert len({path.name.lower() for path in paths}) == len(NAMES) + 1
    assert all(re.fullmatch(r"[\w+-]{1,70}", path.stem, re.ASCII) for path in paths)
    targets = set()
    for path in paths:
        lines = path.read_text(encoding="utf-8").splitlines()
        targets.add(next(csv.DictReader(lines))["target"])
        for delimiter in ",;":
            for cell in (x for row in csv.reader(lines, delimiter=delimiter) for x in row):
                assert not re.match(r'[\s"]*([=+@]|-(?!\d))', cell), cell
    assert {"'=1+1", "'-x4", "a_b$", "天狼星", "../y,z"} < targets


def test_the_latex_has_sensible_digits_and_says_all(results):
    text = export(results, "latex", "HD1")[0].read_text()
    stored = results.observations[results.observations["target"] == "HD1"][0]
    numbers = " & ".join(f"{stored[name]:.4f}" for name in ("v2", "v2_err_stat", "v2_err_syst"))
    assert f"52470.1300 & E0-G1 & K & -- & 20.000 & 143.13 & {numbers} & " in text
    assert re.findall(r"& (\S+)\$\^\*\$ &", text) == ["$-$0.0020"]
    for words in ("Doubtful (1 of the 2", "The fringes barely", "not listed: 1 (1 no calibrator)"):
        assert words in text
    for words in ("simulated data", "Calibration: bracketed", r"$2.50 \pm 0.05$ & my\_list.ecsv"):
        assert words in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("λ Ω Α µ²", r"$\lambda$ $\Omega$ A $\mu$$^2$"),
        ("Bordé í ß", r"Bord\'{e} \'{\i} {\ss}"),
        ("a--b\t\n星", "a-{}-b {[}U+661F{]}"),
    ],
)
def test_letters_are_spelt_for_the_standard_fonts(text, expected):
    assert latex_text(text) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs Debian's texlive-latex-base")
@pytest.mark.parametrize("options", ["12pt", "twocolumn"])
def test_the_latex_compiles_and_keeps_to_its_pages(results, long, tmp_path, options):
    paths = [shutil.copy(each, tmp_path) for each in export(results, "latex")]
    paths.append(shutil.copy(*export(long, "latex"), tmp_path / "long.tex"))
    assert len(re.findall(r"^524\d\d\.", Path(paths[-1]).read_text(), re.MULTILINE)) == 500
    letters = latex_text(" ".join(map(chr, [*range(0x500), *range(0x1F00, 0x2200, 3)])))
    (tmp_path / "paper.tex").write_text(
        f"\\documentclass[{options}]{{article}}\\begin{{document}}\\raggedright {letters}\n\n"
        + "".join(f"\\input{{{Path(each).name}}}\n" for each in paths)
        + r"\end{document}"
    )
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=batchmode", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False, timeout=300)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert done.returncode == 0, log[-2000:]
    assert not re.findall("(?:Overfull|Float too large|Missing character).*", log)


@pytest.mark.parametrize(("kind", "suffix"), [("csv", ".csv"), ("latex", ".tex")])
def test_only_our_own_tables_are_cleared_or_replaced(cli, results, tmp_path, kind, suffix):
    out = shutil.copytree(results.folder, tmp_path / "out")
    (path,) = export(out, kind, "HD1")
    stale, theirs = Path(shutil.copy(path, path.with_stem("gone"))), path.with_stem("mine")
    for each in (path, theirs):
        each.write_text("my work")
    result = cli("export", out, "--format", kind)
    assert (result.exit_code, stale.exists()) == (1, False)
    assert path.read_text() == theirs.read_text() == "my work"
    assert f"HD1{suffix}: exists and is not a table of ours" in result.stderr


def test_a_csv_of_an_earlier_release_is_still_ours(results, tmp_path):
    def export_here():
        return vinci_jax.export_results(results, "HD1", out=tmp_path, format="csv", progress=False)

    (path,) = export_here()
    text = path.read_text("utf-8")
    path.write_text(text.replace(",spectra\n", "\n"), "utf-8")
    assert path.read_text("utf-8") != text
    assert export_here() == [path]
    assert path.read_text("utf-8") == text


def test_a_folder_that_cannot_be_written_is_named_with_the_way_out(cli, results, tmp_path):
    (tmp_path / "file").touch()
    result = cli("export", results.folder, "--target", "HD1", "-o", tmp_path / "file")
    assert result.exit_code == 2
    assert "HD1.oifits: cannot be written (File exists); give another folder" in result.stderr


def test_an_unknown_format_is_refused(results):
    with pytest.raises(InputError, match="give one of oifits, csv, latex"):
        export(results, "pdf")


def test_oifits_and_fits_from_them_state_the_same(cli, results, long, tmp_path):
    for source, simulated in ((results, True), (long, False)):
        (path,) = export(source, "oifits", "HD1")
        nights = sorted(source.folder.glob("nights/*/night.oifits"))
        for each in (path, nights[0]):
            header = fits.getheader(each)
            assert (header.get("SIMULATE", False), header["CALMETH"]) == (simulated, "bracketed")
        told = cli("fit", path, "--catalogue", tmp_path / "diameters.ecsv").stderr
        assert ("are simulated" in told) == simulated
        stated = Table.read(tmp_path / "diameters.ecsv")[0]
        assert stated["simulated"] == simulated
    assert fits.getdata(nights[1], "NS_CALIBRATORS").tolist() == [
        [name, "K", 1.0, 0.02, "my_list.ecsv"] for name in ("HD 100001", "HIP 200001")
    ]
    assert stated["calibrator_diameters"].count("1 +/- 0.02 mas in K (my_list.ecsv)") == 50
    for source in (long, nights):
        (row,) = vinci_jax.fit_diameters(source, "HD1", include_flagged=True, progress=False)
        for name in ("software", "estimator", "calibration"):
            assert row[name] == stated[name]
        assert row["calibrator_diameters"].count("my_list") == 50


def test_a_store_names_the_method_that_reduced_it(tmp_path):
    sample = Path(__file__).parents[1] / "data/format-1/optimal"
    path, *_ = export(shutil.copytree(sample, tmp_path / "out"), "csv")
    row = Table.read(path)[0]
    assert row["estimator"] == "optimal (method version 1)"
    assert row["calibrator_diameters"].endswith("(2003A&A...404.1087K, measured in K)")
    stored = vinci_jax.open_results(tmp_path / "out").observations
    assert row["n_scans"] == stored["n_used"][stored["file"] == row["file"]][0]


def test_a_joint_calibration_states_the_diameters_that_it_solved_for(tmp_path):
    rows = [
        (name, 52470.1 + night + at / 50, 60.0, mu2, 0.002, "ok")
        for night in range(2)
        for at, (name, mu2) in enumerate([("HD2", 0.45), ("HD3", 0.41), ("HD1", 0.3)] * 2)
    ]
    results = calibrated(tmp_path, rows, [("HD2", 1.5, 0.1), ("HD3", 2.0, 0.1)], joint=True)
    (path,) = export(results, "oifits")
    stated, solved = fits.getdata(path, "NS_CALIBRATORS"), results.calibrators
    assert fits.getval(path, "CALMETH") == "joint"
    assert list(stated["DIAMETER"]) == list(solved["diameter_mas"]) != [1.5, 2.0]
    assert list(stated["DIAMETER_ERR"]) == list(solved["err_mas"])
    assert stated["SOURCE"][0] == "joint solution, listed as 1.5 +/- 0.1 mas in my_list.ecsv"
    night = fits.getdata(results.folder / "nights/2002-07-14/night.oifits", "NS_CALIBRATORS")
    assert night.tolist() == stated.tolist()
    (checked,) = vinci_jax.fit_diameters(results, "HD3", progress=False)
    assert checked["calibrator_diameters"].startswith("HD2: 1.5 +/- 0.1 mas")
