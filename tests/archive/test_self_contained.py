"""A result folder needs nothing outside itself, and remembers how it was made."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import vinci_jax
from vinci_jax import Config, InputError
from vinci_jax.archive.options import Unstated, recipe_for
from vinci_jax.archive.updating import kept_lists
from vinci_jax.raw.layout import Layout
from vinci_jax.reduction.metric_functions import pinned
from vinci_jax.simulate import simulate_nights
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import Recipe
from vinci_jax.store.writer import writing

pytestmark = pytest.mark.usefixtures("in_process")
STARS = "name,diameter_mas,err_mas\nHD 1,1,0.1\nHD 123139,5.0,0.02\nHD 2,2,0.1\nHD 3,3,0.1\n"


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    simulate_nights(folder, 2, n_observations=3, n_scans=30)
    return folder


@pytest.fixture(params=["whole", "excerpt"])
def stars(request, tmp_path, monkeypatch):
    if request.param == "excerpt":
        monkeypatch.setattr(kept_lists, "_KEPT_WHOLE", 2)
    (tmp_path / "stars.csv").write_text(STARS)
    return tmp_path / "stars.csv"


def reduce(raw, out, **options):
    return vinci_jax.reduce_archive(raw, out, progress=False, **options)


def observations(folder):
    return (folder / "observations.ecsv").read_text()


def test_a_second_run_keeps_what_is_not_given(cli, raw, tmp_path):
    config, out = Config().updated(selection={"max_jump_um": 15}), tmp_path / "out"
    first = {"estimator": "optimal", "backend": "numpy", "config": config}
    reduce(min(raw.glob("2*")), out, **first)
    recipe = Store(out).recipe
    said = cli("reduce", raw, "-o", out)
    assert said.exit_code == 0
    assert "the optimal estimator; the numpy backend; the settings of [selection]" in said.output
    assert (Store(out).recipe, len(Store(out).current_nights())) == (recipe, 2)
    assert reduce(raw, out).config == config
    assert "optimal → paper" in cli("reduce", raw, "-o", out, "--estimator", "paper").output
    with pytest.raises(InputError, match="optimal → paper"):
        reduce(raw, out, estimator="paper")


def test_a_remembered_layout_holds_and_an_edited_metric_is_noticed(tmp_path):
    (module := tmp_path / "remembered.py").write_text(
        "def flux(scan):\n    return scan.p_a.mean()\n"
    )
    (config := tmp_path / "c.toml").write_text('[metrics.mine]\nfunction = "remembered:flux"')
    stored, out = (
        Recipe(config=pinned(Config.from_toml(config)), layout=Layout(skip_end=3)),
        tmp_path / "out",
    )
    with writing(out) as writer:
        writer.describe(stored, "raw files", [])
    (out / "nights/2002-07-14").mkdir(parents=True)
    arguments = out, Unstated(), Unstated(), None, None, None, print
    assert recipe_for(*arguments) == stored
    module.write_text("def flux(scan):\n    return 2 * scan.p_a.mean()\n")
    changes = Recipe(
        config=pinned(recipe_for(*arguments).config), layout=stored.layout
    ).changes_from(stored)
    assert changes == ["metrics.mine: its function, with other content"]


def test_the_defaults_of_an_earlier_method_are_not_kept():
    folder = Path(__file__).parents[1] / "data/format-1/optimal"
    recipe = recipe_for(folder, Unstated(), Unstated(), None, None, None, print)
    assert Store(folder).recipe.config.optimal != recipe.config.optimal == Config().optimal
    assert (recipe.estimator, recipe.method_version) == ("optimal", recipe.latest_version)


def test_folders_sent_without_their_files_serve_every_command(cli, raw, stars, tmp_path):
    (curve := tmp_path / "curve.csv").write_text("wavelength_um,transmission\n2.0,1\n2.4,1\n")
    own = shutil.copytree(raw, tmp_path / "mine/raw")
    options = {"calibrators": stars, "config": Config().updated(passband={"k_curve": curve})}
    for part in (1, 2):
        reduce(own, own.with_name(f"p{part}"), backend="numpy", part=(part, 2), **options)
    vinci_jax.merge_results(sorted(tmp_path.glob("mine/p?")), tmp_path / "one", progress=False)
    expected = observations(tmp_path / "one")
    fitted = cli("fit", tmp_path / "one", "--target", "HD123139").stdout
    shutil.rmtree(own)
    stars.unlink()
    curve.unlink()
    sent, out = (tmp_path / "mine").rename(tmp_path / "sent"), tmp_path / "all"
    assert cli("merge", sent / "p1", sent / "p2", "-o", out).exit_code == 0
    shutil.rmtree(sent)
    assert observations(out) == expected
    assert cli("calibrate", out, "-o", tmp_path / "again").exit_code == 0
    assert observations(tmp_path / "again") == expected
    refitted = cli("fit", out, "--target", "HD123139")
    assert ("is gone" in refitted.output, refitted.stdout) == (False, fitted)
    for command in ("export", "report"):
        assert cli(command, tmp_path / "again").exit_code == 0


def mu2_table(calibrator):
    return Table(
        {
            "target": [calibrator, "HD 9"],
            "mjd": [52470.1, 52470.11],
            "baseline_m": [66.0, 66.0],
            "mu2": [0.5, 0.3],
            "mu2_err": [0.005, 0.005],
        }
    )


def test_an_edited_list_is_read_anew_and_then_kept(cli, stars, tmp_path):
    out = tmp_path / "out"
    first = vinci_jax.calibrate(mu2_table("HD 2"), out, calibrators=stars).observations["v2"][1]
    stars.write_text(STARS.replace("HD 2,2", "HD 2,3"))
    edited = vinci_jax.calibrate(out).observations["v2"][1]
    stars.unlink()
    assert vinci_jax.calibrate(out).observations["v2"][1] == edited < first
    with pytest.raises(InputError, match="cannot be read"):
        vinci_jax.calibrate(out, calibrators=stars)
    shutil.rmtree(out / kept_lists.FOLDER)
    assert "is gone" in cli("calibrate", out).output


def test_a_calibrator_known_by_its_position_is_fitted_without_the_list(cli, stars, tmp_path):
    stars.write_text(
        "name,diameter_mas,err_mas,ra_deg,dec_deg\n"
        "HD 1,1,0.1,10,-70\nHD 2,2,0.02,300,-40\nHD 9,3,0.1,310,-50\n"
    )
    table = mu2_table("nameless")
    table["ra_deg"], table["dec_deg"] = [300.0, 310.0], [-40.0, -50.0]
    out = vinci_jax.calibrate(table, tmp_path / "out", calibrators=stars).folder
    before = observations(out), cli("fit", out, "--target", "HD 9").stdout
    stars.unlink()
    vinci_jax.calibrate(out)
    fitted = cli("fit", out, "--target", "HD 9")
    assert (fitted.exit_code, "matched by position" in before[0]) == (0, True)
    assert (observations(out), fitted.stdout) == before


def test_a_list_in_a_closed_folder_counts_as_gone(stars, tmp_path):
    (private := tmp_path / "private").mkdir()
    listed, out = stars.rename(private / stars.name), tmp_path / "out"
    before = observations(vinci_jax.calibrate(mu2_table("HD 2"), out, calibrators=listed).folder)
    private.chmod(0)
    try:
        assert observations(vinci_jax.calibrate(out).folder) == before
    finally:
        private.chmod(0o700)


def test_a_star_that_was_not_kept_is_found_or_warned_of(stars, tmp_path, capsys):
    config = Config().updated(passband={"k_wavelength_um": 2.2})
    vinci_jax.calibrate(mu2_table("HD 2"), tmp_path / "out", calibrators=stars, config=config)
    stars.unlink()
    results = vinci_jax.calibrate(mu2_table("HD 3"), tmp_path / "out")
    found = not np.ma.is_masked(results.observations["v2"][1])
    assert found == (kept_lists._KEPT_WHOLE > 2) != ("may lack" in capsys.readouterr().err)
    assert results.config == config


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"metrics": {"chirp": {"max": 1}}}, "metrics.chirp: not set → max = 1.0"),
        ({"selection": {"piston": False}}, "selection.piston: true → false"),
        (
            {"passband": {"k_curve": [(2.0, 1), (2.4, 1)]}},
            "passband.k_curve: not set → a curve of 2 points",
        ),
        ({"stars": {"a": {"temperature_k": 4000}}}, "stars.a: not set → temperature_k = 4000.0"),
    ],
)
def test_differences_are_told_in_the_words_of_the_settings(changes, words):
    changed = Recipe(config=Config().updated(**changes))
    assert changed.changes_from(Recipe()) + changed.calibration_changes(Recipe()) == [words]
