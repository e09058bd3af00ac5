import shutil
from dataclasses import replace

import numpy as np
import pytest

import vinci_jax
from tests.raw.writer import light, write
from tests.report.browsing import check_every_page, nights_shown
from vinci_jax import figures
from vinci_jax.report import build
from vinci_jax.report.site import page_name
from vinci_jax.simulate import THETA_CEN

HOSTILE = "<b>x</b>"


@pytest.fixture(scope="module")
def out(cli, tmp_path_factory):
    """Two nights; the second has a hostile name, a batch with no fringes and a broken file."""
    folder = tmp_path_factory.mktemp("report")
    stars = [(0, "HD123139", {}), (0.01, "$a_$", {}), (1, "HD123139", {}), (1.01, HOSTILE, {})]
    for seed, (days, name, changes) in enumerate([*stars, (1.02, "HD9", {"lost_fraction": 1.0})]):
        write(
            folder / "raw",
            light(seed, mjd=THETA_CEN.mjd + days, target=name, **changes).observation,
        )
    (folder / "raw/<img src=x onerror=alert(1)>.fits").write_text("")
    assert cli("reduce", folder / "raw", "-o", folder / "out", "--backend", "numpy").exit_code == 1
    files = vinci_jax.open_results(folder / "out").observations["file"]
    result = cli("report", folder / "out", "--observation", files[3], "--observation", files[4])
    assert result.stdout.strip() == str(folder / "out/report/index.html")
    return folder / "out"


def test_in_a_browser(out, page):
    page.goto((out / "report/index.html").as_uri())
    assert page.locator("figcaption").filter(has_text="κ").count() == 1
    assert "Estimator: paper. Calibration: bracketed" in page.locator("footer").inner_text()
    assert "<img src=x" in page.locator("#problems").inner_text()
    page.get_by_label("Search nights").fill(HOSTILE)
    assert nights_shown(page) == ["2002-07-15"]
    assert page.locator("b").count() == 0
    page.locator("#nights").get_by_role("link", name="2002-07-15").click()
    assert "no_fringes" in page.locator("#observations").inner_text()
    assert "no higher than noise" in page.locator(".legend").inner_text()
    page.locator("#observations tr", has_text=HOSTILE).get_by_role("link").first.click()
    page.wait_for_load_state()
    assert page.locator("h1").inner_text() == HOSTILE
    assert page.locator("b").count() == 0
    widths = page.evaluate("Array.from(document.images, image => image.naturalWidth)")
    assert len(widths) >= 7
    assert all(widths)
    page.get_by_role("link", name=HOSTILE).click()
    assert page.locator("figcaption").filter(has_text="uv coverage").count() == 1
    assert check_every_page(page, out / "report") == 1 + 2 + 2 + 4


def test_costly_views_are_drawn_on_request_kept_and_dropped_when_stale(
    cli, out, tmp_path, monkeypatch
):
    def write_observation(site, night, row, *_):
        view = site.folder / "nights" / night.name / page_name(row["file"])
        view.mkdir(parents=True)
        (view / "index.html").write_text("")

    def state():
        return 'id="fits"' in (night / "index.html").read_text("utf-8"), len([*night.glob("*/*")])

    copy = shutil.copytree(out, tmp_path / "out", ignore=shutil.ignore_patterns("report"))
    monkeypatch.setattr(build, "MAX_NIGHTS_FITTED_BY_DEFAULT", 1)
    monkeypatch.setattr(build, "write_observation", write_observation)
    night = copy / "report/nights/2002-07-14"
    assert cli("report", copy).exit_code == 0
    assert "--night 2002-07-14" in (night / "index.html").read_text("utf-8")
    assert state() == (False, 0)
    cli("report", copy, "--all-nights")
    assert state() == (True, 0)
    cli("report", copy, "--night", "2002-07-14")
    cli("report", copy)
    assert state() == (True, 2)
    (tmp_path / "stars.csv").write_text("name,diameter,error\nHD123139,5,0.1\n")
    cli("calibrate", copy, "--calibrators", tmp_path / "stars.csv")
    cli("report", copy)
    assert state() == (False, 0)
    assert "there is no night '1999'" in cli("report", copy, "--night", "1999").stderr


def test_only_the_papers_estimator_is_said_to_integrate_the_papers_window(cli, out, tmp_path):
    write(tmp_path / "raw", light().observation)
    options = {"estimator": "optimal", "backend": "numpy", "progress": False}
    optimal = vinci_jax.reduce_archive(tmp_path / "raw", tmp_path / "out", **options)
    assert cli("report", optimal.folder).exit_code == 0
    for results, is_paper in ((vinci_jax.open_results(out), True), (optimal, False)):
        view = min(results.folder.glob("report/nights/*/*/index.html")).read_text("utf-8")
        assert ("is integrated" in view, "only the checks" in view) == (is_paper, not is_paper)
        _, labels = (
            figures.mean_spectrum(results.reductions()[0]).axes[0].get_legend_handles_labels()
        )
        assert ("integrated" in labels, "background" in labels) == (is_paper, is_paper)


def test_figures_show_the_values_that_they_are_given(out):
    table = vinci_jax.open_results(out).observations
    line = figures.transfer_history(table).axes[0].lines[0]
    assert list(line.get_ydata()) == list(table["t2"][table["role"] == "calibrator"])
    assert (
        figures.visibility_curve(table, HOSTILE).axes[0].lines[0].get_ydata()[0] == table["v2"][3]
    )

    observation = light().observation
    (reduction,) = vinci_jax.reduce_observations([observation], backend="numpy")
    wavenumber, per_1000 = figures.mean_spectrum(reduction).axes[0].lines[-1].get_data()
    assert np.trapezoid(per_1000, wavenumber / 1000) == pytest.approx(reduction.mu2, rel=0.01)
    assert (
        figures.histogram(reduction).axes[0].patches[0].get_data().values.sum() == reduction.n_used
    )
    image = figures.wavelet_power(observation, 3).axes[0].images[0]
    row, _ = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    low, high = image.get_extent()[2:]
    assert low + (high - low) * row / 119 == pytest.approx(4583, rel=0.1)
    untimed = replace(observation, meta=replace(observation.meta, sample_period_s=None))
    assert "cm" in figures.photometric_spectra(untimed).axes[1].get_xlabel()
