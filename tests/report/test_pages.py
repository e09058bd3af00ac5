"""The pages of a table of μ², which has no u, v, scans or κ."""

import html
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from tests.report.browsing import check_every_page, nights_shown
from vinci_jax import figures
from vinci_jax.base.words import file_stem, with_errors
from vinci_jax.instrument.disk import disk_v2
from vinci_jax.instrument.passband import passband
from vinci_jax.report.site import page_name

HOSTILE = "../<b>x</b> '$(y)' \"z\"" + "W" * 40
TRUE_MAS = {"one": 2.0, "two, b": 3.0, "star": 4.0}
LISTED = 'name,diameter,error\none,2.0,0.01\n"two, b",3.0,0.02\n'
NIGHTS = ["2002-07-14", "2002-07-15", "2002-07-16", "2002-07-24"]


def observed(unsteady=0.2):
    """T² is 0.5, but jumps on the second night. One V² of the third is 10% low."""
    rng, rows = np.random.default_rng(1), []
    for night, day in enumerate((0, 1, 2, 10)):
        for rank, name in enumerate([*TRUE_MAS] * 3 + ["one"]):
            baseline_m = 40.0 + 10 * night + rank
            t2 = 0.5 * (1 + unsteady * (night == 1) * (-1) ** (rank // 3))
            mu2 = t2 * float(disk_v2(TRUE_MAS[name], baseline_m, passband("K")))
            mu2 *= (1 + 0.002 * rng.normal()) * (0.9 if (night, rank) == (2, 5) else 1)
            name = HOSTILE if (night, rank) == (3, 2) else name
            mjd = 52470.05 + day + rank / 72
            rows.append((f"f{night}{rank}", name, mjd, baseline_m, mu2, 0.003 * mu2))
    return Table(rows=rows, names=("file", "target", "mjd", "baseline_m", "mu2", "mu2_err"))


def made(folder, table, listed=LISTED, **options):
    (folder / "listed.csv").write_text(listed)
    options |= {"calibrators": folder / "listed.csv", "progress": False}
    results = vinci_jax.calibrate(table, folder / "out", **options)
    vinci_jax.write_report(results, progress=False)
    return results.folder


def star_page(out, name):
    return out / f"report/stars/{page_name(name)}.html"


def text_of(path):
    return html.unescape(re.sub(r"<[^>]+>", " ", path.read_text("utf-8")))


def stamps(out):
    pages = [*out.glob("report/nights/*/index.html"), *out.glob("report/stars/*")]
    return {path: path.stat().st_mtime_ns for path in pages}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return made(tmp_path_factory.mktemp("pages"), observed())


def test_every_link_resolves_and_every_page_fits_a_phone(out, page):
    assert check_every_page(page, out / "report") == 1 + 4 + 4


def test_the_worst_nights_come_first_on_request(out, page):
    page.goto((out / "report/index.html").as_uri())
    assert nights_shown(page) == NIGHTS
    assert "1 poor" in page.locator("#tally").inner_text()
    grades = Table.read(out / "nights.ecsv")
    worst_first = list(grades["night"][np.argsort(-grades["severity"], kind="stable")])
    page.get_by_role("button", name="Worst nights first").click()
    assert nights_shown(page) == worst_first
    assert worst_first[0] == NIGHTS[1]
    assert grades["reasons"][1] in page.locator("#nights tbody tr").first.inner_text()
    page.get_by_role("button", name="Worst nights first").click()
    assert nights_shown(page) == NIGHTS
    for place in (-1, 0):
        page.get_by_role("button", name="Grade").click()
        assert nights_shown(page)[place] == NIGHTS[1]
    page.get_by_role("link", name=NIGHTS[1]).click()
    assert page.locator("#grade").inner_text() == f"poor {grades['reasons'][1]}"


def test_the_sample_bad_night_is_the_worst(shared_data, tmp_path, page):
    results = vinci_jax.calibrate(shared_data / "faults/bad-night.csv", tmp_path, progress=False)
    page.goto(vinci_jax.write_report(results, progress=False).as_uri())
    page.get_by_role("button", name="Worst nights first").click()
    assert nights_shown(page)[0] == "2002-07-15"
    assert page.locator("#nights .poor").count() == 1


def test_a_targets_page_has_the_numbers_of_fit(out, page):
    (fit,) = vinci_jax.fit_diameters(out, "star", progress=False)
    page.goto(star_page(out, "star").as_uri())
    size = with_errors(*(fit[name] for name in ("diameter_mas", "err_stat_mas", "err_syst_mas")))
    assert page.locator("#diameter").inner_text() == f"{size} mas"
    assert page.locator("#flags .code").all_inner_texts() == fit["flags"].split(",")
    assert page.locator("#fitted").inner_text() == str(fit["n_points"]) == "8"
    assert page.locator("#left-out").inner_text() == str(fit["n_left_out"]) == "3"
    assert page.locator("#outliers code").all_inner_texts() == ['"f25"'] == [f'"{fit["outliers"]}"']
    plot = page.locator("figure").first
    assert plot.locator("li").all_inner_texts() == [
        "outlier, in the fit",
        "measured",
        "flagged, left out",
        "uniform disk",
    ]
    assert [each.locator("path").count() for each in plot.locator(".points").all()] == [3, 7, 1]
    assert page.locator("figure").count() == 3
    assert page.locator("#calibrators tbody").inner_text().split("\n") == [
        "one\t2.00 ± 0.01 (K)\t11",
        "two, b\t3.00 ± 0.02 (K)\t11",
    ]

    table = vinci_jax.open_results(out).observations
    own = table[table["target"] == "star"]
    model = disk_v2(fit["diameter_mas"], np.array(own["baseline_m"]), passband("K"))
    sigmas = (own["v2"] - model) / np.hypot(own["v2_err_stat"], own["v2_err_syst"])
    shown = page.locator("#points td:nth-child(5)").all_inner_texts()
    assert list(map(float, shown)) == pytest.approx(list(sigmas), abs=0.051)
    page.locator("#points").get_by_role("button", name="Residual").click()
    assert float(page.locator("#points td:nth-child(5)").first.inner_text()) == min(
        map(float, shown)
    )


def test_a_calibrators_page_holds_its_t2_against_the_others(out, page):
    table = vinci_jax.open_results(out).observations
    page.goto(star_page(out, "one").as_uri())
    medians = [
        np.ma.median(table["t2"][(table["target"] == "two, b") & (table["night"] == night)])
        for night in NIGHTS
    ]
    shown = page.locator("#transfer td:nth-child(5)").all_inner_texts()
    assert list(map(float, shown)) == pytest.approx(np.repeat(medians, 4), abs=1e-4)
    assert page.locator("figure").count() == 3
    assert "2 +/- 0.01 mas in K (listed.csv)" in page.locator("body").inner_text()


def test_a_hostile_name_stays_text_and_its_commands_run(out, page, cli, tmp_path):
    page.goto((out / "report/index.html").as_uri())
    page.get_by_role("link", name=HOSTILE).click()
    assert page.locator("h1").inner_text() == HOSTILE
    assert not any("<b>" in path.read_text("utf-8") for path in out.rglob("*.html"))
    copy = shutil.copytree(out, tmp_path / "out")
    for line in page.locator("#commands").inner_text().splitlines():
        _, command, folder, *options = shlex.split(line)
        assert (folder, HOSTILE in options) == (str(out.resolve()), True)
        assert cli(command, copy, *options).exit_code == 0


def test_commands_name_the_folders_where_they_are_now(out, page, cli, tmp_path):
    moved = shutil.copytree(out, tmp_path.resolve() / "my <b>'$(out)")
    elsewhere = tmp_path.resolve() / "my pages/report"
    for folder, options in ((moved / "report", []), (elsewhere, ["-o", str(elsewhere)])):
        assert cli("report", moved, *options).stdout.strip() == str(folder / "index.html")
        for path in folder.rglob("*.html"):
            assert not re.search(rf"\bOUT\b|<b>|{re.escape(str(out))}", path.read_text("utf-8"))
        page.goto((folder / f"nights/{NIGHTS[0]}/index.html").as_uri())
        shown = page.locator("code", has_text="vinci-jax").all_inner_texts()
        assert list(map(shlex.split, shown)) == [
            ["vinci-jax", "calibrate", str(moved), "--config", "FILE"],
            ["vinci-jax", "report", str(moved), *options],
        ]
    assert check_every_page(page, elsewhere) == 1 + 4 + 4


def test_a_moved_folder_keeps_the_pages_of_its_observations(tmp_path):
    first = shutil.copytree(Path(__file__).parents[1] / "data/format-4/out", tmp_path / "first")
    file = vinci_jax.open_results(first).observations["file"][1]
    vinci_jax.write_report(first, observation=file, progress=False)
    views = [path.relative_to(first) for path in first.glob("report/nights/*/*/index.html")]
    moved = first.rename(tmp_path.resolve() / "moved")
    vinci_jax.write_report(moved, progress=False)
    assert views
    for view in views:
        assert f"vinci-jax calibrate {moved} --config" in text_of(moved / view)


def test_a_folder_with_no_nights_has_a_first_page(out, tmp_path):
    empty = shutil.copytree(out, tmp_path / "out", ignore=shutil.ignore_patterns("nights"))
    assert "0 good" in text_of(vinci_jax.write_report(empty, progress=False))


def test_a_report_goes_elsewhere_if_it_must_and_never_among_other_files(out, cli, tmp_path):
    # The tests may run as root, whom no rights stop, so files stand in the folders' places.
    copy = shutil.copytree(out, tmp_path / "out", ignore=shutil.ignore_patterns("report", ".p*"))
    for name in ("report", ".published"):
        (copy / name).touch()
    before = sorted(copy.rglob("*"))
    refused = cli("report", copy)
    assert (refused.exit_code, "give another with --out DIR" in refused.stderr) == (2, True)
    refused = cli("report", copy, "-o", copy)
    assert (refused.exit_code, "holds files and is not a report" in refused.stderr) == (2, True)
    assert "among the results' nights" in cli("report", copy, "-o", copy / "nights/new").stderr
    for _ in range(2):
        assert cli("report", copy, "-o", tmp_path / "pages").exit_code == 0
    assert len(list(tmp_path.glob("pages/stars/*.html"))) == 4
    assert sorted(copy.rglob("*")) == before


@pytest.mark.parametrize(("name", "table"), [("star", "#points"), ("one", "#transfer")])
def test_every_linked_date_on_a_stars_page_is_the_name_of_its_night(out, page, name, table):
    page.goto(star_page(out, name).as_uri())
    links = page.locator(f"{table} tbody a").all()
    assert {link.inner_text() for link in links} == set(NIGHTS)
    for link in links:
        assert link.get_attribute("href") == f"../nights/{link.inner_text()}/index.html"
    tooltips = " ".join(page.locator(".points title").all_text_contents())
    assert set(re.findall(r"\d{4}-\d\d-\d\d", tooltips)) == set(NIGHTS)


def test_two_names_never_share_a_page():
    names = ["mu Cep", "MU Cep", "muCep", "MUCep", "mu_Cep", "μ", "ν", "..", "/", "CON", "x" * 300]
    names += ["x" * 301, page_name("mu Cep"), file_stem("mu Cep")]
    pages = [page_name(name) for name in names]
    assert len({each.lower() for each in pages}) == len(names)
    assert all(re.fullmatch(r"\w{1,40}-\w{12}", each, re.ASCII) for each in pages)


@pytest.mark.parametrize(
    ("shown", "files"),
    [
        ("#exclusions tr:has-text('whole night')", {f"f3{rank}" for rank in range(10)}),
        ("#exclusions tr:has-text('two, b')", {"f31", "f34", "f37"}),
        ("#exclusions tr:has-text('WWW')", {"f32"}),
        ("#single-exclusions tr:nth-child(6)", {"f35"}),
    ],
)
def test_the_text_to_paste_leaves_out_what_it_says(out, page, cli, tmp_path, shown, files):
    page.goto((out / f"report/nights/{NIGHTS[3]}/index.html").as_uri())
    entry = page.locator(f"{shown} code").text_content()
    example = page.locator("pre").inner_text()
    (tmp_path / "my.toml").write_text(example.replace(f'"{NIGHTS[3]}"', entry), "utf-8")
    copy = shutil.copytree(out, tmp_path / "out")
    assert cli("calibrate", copy, "--config", tmp_path / "my.toml").exit_code == 0
    table = vinci_jax.open_results(copy).observations
    assert {row["file"] for row in table if "excluded" in row["status"]} == files
    assert cli("report", copy).exit_code == 0


def test_current_pages_are_kept_and_stale_ones_go(tmp_path):
    table = observed()
    out = made(tmp_path, table)
    before, index = stamps(out), (out / "report/index.html").read_bytes()
    vinci_jax.write_report(out, progress=False)
    assert (stamps(out), (out / "report/index.html").read_bytes()) == (before, index)

    manifest = out / "report/.drawn.json"
    pages = json.loads(manifest.read_text())
    pages[f"stars/{page_name('star')}.html"][1]["fit"]["text"] = "99"
    manifest.write_text(json.dumps(pages))
    star_page(out, "one").unlink()
    vinci_jax.write_report(out, progress=False)
    assert (out / "report/index.html").read_bytes() == index
    changed = {path for path, stamp in stamps(out).items() if stamp != before[path]}
    assert changed == {star_page(out, "one"), star_page(out, "star")}

    # Other results, under the old pages: the last night is gone, and a μ² of the first differs.
    table["mu2"][2] *= 1.01
    earlier = shutil.move(out / "report", tmp_path / "earlier")
    shutil.rmtree(out)
    later = made(tmp_path, table[:30])
    fresh = {path: path.read_bytes() for path in later.rglob("*.html")}
    shutil.rmtree(later / "report")
    shutil.move(earlier, later / "report")
    vinci_jax.write_report(later, progress=False)
    assert {path: path.read_bytes() for path in later.rglob("*.html")} == fresh
    kept = [path.parent.name for path, stamp in stamps(later).items() if stamp in before.values()]
    assert sorted(kept) == NIGHTS[1:3]


@pytest.mark.parametrize(("count", "words"), [(40, "These data"), (1, "Some of these data")])
def test_every_page_says_when_data_are_simulated(out, tmp_path, count, words):
    table = observed()
    table["simulated"] = np.arange(40) < count
    for path in made(tmp_path, table).rglob("*.html"):
        assert f"{words} are simulated." in text_of(path)
    for path in out.rglob("*.html"):
        assert "simulated" not in text_of(path)
        assert f"{vinci_jax.__version__}. Estimator: not stated. Calibration: bracketed" in text_of(
            path
        )


def test_a_joint_solution_has_its_curve_and_its_diameters(out, tmp_path):
    joint = made(tmp_path, observed(unsteady=0)[:30], joint=True)
    results = vinci_jax.open_results(joint)
    for star in results.calibrators:
        size = with_errors(star["diameter_mas"], star["err_mas"])
        for path in (star_page(joint, star["target"]), star_page(joint, "star")):
            assert size in text_of(path)
    for path in (star_page(joint, "one"), joint / "report/index.html"):
        assert " 2.00 ± 0.01 " in text_of(path)
    night = f"report/nights/{NIGHTS[0]}/index.html"
    assert 'class="band"' in (joint / night).read_text("utf-8")
    assert 'class="band"' not in (out / night).read_text("utf-8")

    def curves(figure):
        return [x.get_ydata() for x in figure.axes[0].lines if x.get_label() == "joint solution"]

    table = results.observations
    adopted = list(table["t2"][table["target"] == "star"])
    (curve,) = curves(figures.night_transfer(table, NIGHTS[0]))
    assert list(curve[:-1]) == adopted[:3]
    (curve,) = curves(figures.transfer_history(table))
    assert list(curve[np.isfinite(curve)]) == adopted
    assert np.isnan(curve).sum() == 3
    assert curves(figures.transfer_history(vinci_jax.open_results(out).observations)) == []


def test_figures_of_t2_tell_calibrators_apart_with_their_errors(out):
    table = vinci_jax.open_results(out).observations
    containers = figures.transfer_history(table).axes[0].containers
    assert [each.get_label() for each in containers] == ["one", "two, b"]
    assert len({each[0].get_color() for each in containers}) == 2
    assert len({each[0].get_marker() for each in containers}) == 2
    for each in containers:
        halves = [(bar[1, 1] - bar[0, 1]) / 2 for bar in each[2][0].get_segments()]
        assert halves == pytest.approx(
            list(table["t2_err_stat"][table["target"] == each.get_label()])
        )


def test_odd_stars_and_nights_have_sound_pages(tmp_path, page):
    """Two bands, a point source, a null, no calibrator, and no T² at all."""
    rows = [
        ("one", 0.00, 60, 0.45, "K"),
        ("point", 0.01, 60, 0.56, "K"),
        ("giant", 0.02, 60, -0.001, "K"),
        ("giant", 0.021, 50, 0.004, "K"),
        ("giant", 0.022, 20, 0.3, "K"),
        ("twice", 0.03, 60, 0.3, "K"),
        ("one", 1.00, 60, 0.4, "H"),
        ("twice", 1.01, 60, 0.2, "H"),
        ("alone", 2.00, 60, 0.3, "K"),
        ("one", 3.00, 60, -0.1, "K"),
    ]
    table = Table(rows=rows, names=("target", "mjd", "baseline_m", "mu2", "band"))
    table["mjd"] += 52470.1
    table["mu2_err"] = 0.002
    out = made(tmp_path, table, listed="name,udk,e_udk,udh,e_udh\none,2,0.01,1.9,0.02\n")
    assert check_every_page(page, out / "report") == 1 + 4 + 5
    assert "uniform disk in H" in text_of(star_page(out, "twice"))
    assert "(3σ)" in text_of(star_page(out, "point"))
    assert "no_calibrator" in text_of(star_page(out, "alone"))
    assert "<figure" not in star_page(out, "alone").read_text("utf-8")
    assert "2.00 ± 0.01 (K); 1.90 ± 0.02 (H)" in text_of(star_page(out, "one"))


def test_a_large_archive_has_a_point_for_each_night(out, tmp_path, monkeypatch):
    monkeypatch.setattr("vinci_jax.report.plots.history._MOST_POINTS", 5)
    index = vinci_jax.write_report(shutil.copytree(out, tmp_path / "out"), progress=False)
    plot = index.read_text("utf-8").split("<figure>")[1]
    assert sorted(re.findall("<title>(.*?)</title>", plot)) == NIGHTS
    assert "poor night" in plot
