"""The commands of the README and the tutorial work as written, and a broken link fails the site."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from astropy.table import Table

from docs import walkthrough
from vinci_jax import Config
from vinci_jax.cli.app import app
from vinci_jax.simulate.schedule import ALPHA_CEN_B

ROOT = Path(__file__).parents[1]
NEEDS_NETWORK = (["vinci-jax", "fetch"], ["pip", "install"])
# These install from the network. `.ci/run` runs the first two, and a test below the last.
INSTALLS = (["make", "test"], ["make", "docs"], ["make", "demo"])


@pytest.fixture
def run(cli, in_process, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words):
        if words[:2] in (*NEEDS_NETWORK, *INSTALLS):
            return
        assert words[0] == "vinci-jax", f"teach this test to run {words}"
        result = cli(*words[1:])
        assert result.exit_code == 0, (words, result.stderr)
        run.printed += result.stdout + result.stderr

    run.printed = ""
    return run


def assert_true_diameters(fits, truth, least):
    true = dict(zip(truth["target"], truth["diameter_mas"], strict=True))
    assert len(fits) >= least
    for fit in fits:
        error = (fit["err_stat_mas"] ** 2 + fit["err_syst_mas"] ** 2) ** 0.5
        assert abs(fit["diameter_mas"] - true[fit["target"]]) < 3 * error


def test_the_readme(run):
    walkthrough.follow(ROOT / "README.md", run)
    assert_true_diameters(Table.read("out/diameters.ecsv"), Table.read("raw/truth.ecsv"), 1)
    assert Path("out/report/index.html").exists()


def test_the_tutorial(run):
    page = ROOT / "docs/guide/tutorial.md"
    variables = walkthrough.follow(page, run)
    assert_true_diameters(variables["diameters"], Table.read("raw/truth.ecsv"), 1)
    for path in re.findall(r"`((?:out|raw|tried)/[\w./-]+)`", page.read_text(encoding="utf-8")):
        assert Path(path).exists(), path
    # What the page shows is what is printed, but for the digits, which depend on the processor.
    printed = re.sub(r"[\d\s.+−-]+", " ", run.printed)
    for language, _, text in walkthrough.blocks(page):
        for line in text.splitlines() if language == "text" else ():
            assert re.sub(r"[\d\s.+−-]+", " ", line).strip() in printed


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/guide/*.md")), ids=lambda page: page.name)
def test_the_guide_names_only_options_and_settings_that_exist(page):
    commands = typer.main.get_command(app).commands
    for language, _, text in walkthrough.blocks(page):
        for name, rest in re.findall(r"vinci-jax (\w+)([^&#\n]*)", text.replace("\\\n", "")):
            known = {x for each in commands[name].params for x in each.opts + each.secondary_opts}
            assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known
        # Metrics and stars name files, which only the reader has.
        if language == "toml" and not tomllib.loads(text).keys() & {"metrics", "stars"}:
            assert Config().updated(**tomllib.loads(text)) != Config()


def test_make_demo_gives_a_curve_of_many_points(run):
    make = ["make", "-nsC", ROOT, "-o", ".venv/.installed", "demo", "VENV=.venv"]
    (words,) = walkthrough.commands(subprocess.check_output(make, text=True))
    run([Path(words[0]).name, *words[1:]])
    (fit,) = fits = Table.read("demo-realistic/out/diameters.ecsv")
    assert_true_diameters(fits, Table.read("demo-realistic/raw/truth.ecsv"), 1)
    assert fit["n_points"] >= 25
    assert 0.5 < fit["chi2_reduced"] < 1.5
    assert len(run.printed.splitlines()) <= 20
    assert 'id="fringes"' in Path("demo-realistic/out/report/index.html").read_text("utf-8")
    assert run.printed.count("Open the report: ") == 1
    assert fit["diameter_mas"] == pytest.approx(ALPHA_CEN_B.diameter_mas, rel=0.003)


def test_a_broken_link_fails_the_site(tmp_path):
    """With the options of ``make site``, and the manual's own settings."""
    make = ["make", "-nsC", ROOT, "-o", ".venv/.installed-test", "site", "VENV=.venv"]
    _, *options = walkthrough.commands(subprocess.check_output(make, text=True))[0]
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/conf.py").write_text((ROOT / "docs/conf.py").read_text() + "CHAPTERS = {}")
    links = "[sound](index.md#a-heading) [one](gone.md) [two](index.md#lost) [three](#absent)"
    (tmp_path / "docs/index.md").write_text(f"# A heading\n\n{links}\n")
    build = [sys.executable, "-m", "sphinx", *options]
    done = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0
    assert re.findall("a-heading|gone|lost|absent", done.stderr) == ["gone", "lost", "absent"]
