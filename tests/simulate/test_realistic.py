import shlex
from itertools import pairwise

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from vinci_jax import read_observations
from vinci_jax.base.errors import InputError
from vinci_jax.calibration.catalogues.typed import read_list
from vinci_jax.cli.simulating import simulate
from vinci_jax.instrument.geometry import altitude_deg
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.discovery import examine, find_files
from vinci_jax.reduction.conclusion import setup_cells
from vinci_jax.simulate.nights import simulate_nights
from vinci_jax.simulate.scene import batch_spacing_s
from vinci_jax.simulate.schedule import (
    CATALOGUE,
    Ranges,
    ScanShape,
    calibrator_scenes,
    plan_night,
    realistic_shapes,
)


def scenes(index, n_observations=24, band="K"):
    shapes = realistic_shapes(0, index, n_observations, band, Ranges())
    plan = plan_night(0, index, shapes, band=band, realistic=True)
    return [scene for scene, _ in plan]


@pytest.fixture(scope="module")
def year():
    return [scenes(index) for index in range(0, 366, 15)]


def test_24_observations_fit_in_the_dark_in_every_season(year):
    for night in year:
        assert [scene.category for scene in night] == ["CALIB", "SCIENCE"] * 12
        for scene in night:
            from_midnight = (scene.mjd - 70.4048 / 360 + 0.5) % 1 - 0.5
            assert abs(from_midnight) < 5.01 / 24
            assert altitude_deg(scene.ra_deg, scene.dec_deg, scene.scan_mjd).min() > 24.99


def test_the_flaws_change_from_night_to_night_only(year):
    for name in ("band_rounding", "echo", "vibrations", "noise_correlation", "noise_lines"):
        assert len({getattr(scene, name) for night in year for scene in night}) == len(year)
    assert len({night[0].stations for night in year}) == 5
    assert {night[0].stations for night in year if night[0].speckle_ms} == {("U1", "U3")}
    assert max(abs(scene.delay_m) for night in year for scene in night) > 100


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("n_samples", 300, 1024), ("n_scans", 100, 1000), ("n_calibration_scans", 30, 200)],
)
def test_lengths_and_counts_vary_within_a_night(year, name, least, most):
    values = np.array([[getattr(scene, name) for scene in night] for night in year])
    assert least <= values.min() < 1.1 * least
    assert 0.95 * most < values.max() <= most
    assert np.ptp(values, axis=1).min() > (most - least) / 2


@pytest.mark.parametrize(("band", "fringe_um"), [("K", 2.18), ("H", 1.575)])
def test_each_night_has_one_sampling_of_4_to_6_samples_a_fringe(band, fringe_um):
    nights = [realistic_shapes(0, index, 3, band, Ranges()) for index in range(200)]
    sampling = np.array([[fringe_um / each.opd_step_um for each in night] for night in nights])
    assert not np.ptp(sampling, axis=1).any()
    assert (sampling.min(), sampling.max()) == pytest.approx((4, 6), abs=0.1)


def test_long_batches_never_overlap():
    shapes = [ScanShape(1000, 30, 1024), ScanShape(1000, 200, 1024), ScanShape(100, 200, 300)] * 8
    night = [scene for scene, _ in plan_night(0, 0, shapes, band="K", realistic=True)]
    for before, after in pairwise(night):
        lead_s = 3 * batch_spacing_s(after.n_calibration_scans, after.scan_period_s)
        assert before.scan_mjd[-1] < after.mjd - lead_s / 86400


@pytest.mark.parametrize(("options", "least", "most"), [({}, 100, 1000), ({"scans": 7}, 7, 7)])
def test_the_command_varies_the_count_unless_it_is_given(tmp_path, options, least, most):
    simulate(tmp_path, compact=True, realistic=True, workers=1, **options)
    observations = read_observations(tmp_path)
    counts, _, lengths = np.array([each.on.shape for each in observations]).T
    assert least <= counts.min() <= counts.max() <= most
    assert (len(set(counts)), len(set(lengths))) == (3 if least < most else 1, 3)
    assert len({setup_cells(each)["setup"] for each in observations}) == 1


def test_every_calibrator_is_used_and_keeps_its_diameter(year):
    used = {(scene.target, scene.diameter_mas) for night in year for scene in night[::2]}
    assert sorted(name for name, _ in used) == sorted(star.name for star in CATALOGUE)


@pytest.mark.parametrize(("band", "column"), [("K", "ud_k"), ("H", "ud_h")])
def test_true_diameters_scatter_by_the_listed_errors(band, column):
    rng = np.random.default_rng(0)
    true = [[scene.diameter_mas for scene in calibrator_scenes(band, rng)] for _ in range(100)]
    listed, error = np.array([(getattr(star, column), star.error) for star in CATALOGUE]).T
    pulls = (true - listed) / error
    assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.1)


def test_the_calibrators_are_those_of_borde(shared_data):
    rows = fits.getdata(shared_data / "catalogs" / "J_AA_393_183.fits", 1)
    for star in CATALOGUE:
        (row,) = rows[rows["HD"] == int(star.name[2:])]
        columns = ("_RAJ2000", "_DEJ2000", "UDDK", "UDDH", "e_UDDK", "e_UDDH")
        np.testing.assert_allclose([*star[1:], star.error], [row[c] for c in columns], rtol=1e-6)


def test_the_command_writes_delays_and_a_list_that_is_no_raw_file(tmp_path, capsys):
    folder = tmp_path / "raw nights"
    simulate(folder, nights=2, scans=3, realistic=True, workers=1)
    command = shlex.split(capsys.readouterr().err.partition("Next: ")[2])
    path = folder / "calibrators.ecsv"
    assert command[:3] == ["vinci-jax", "reduce", str(folder)]
    assert command[-2:] == ["--calibrators", str(path)]
    listed = read_list(path)
    np.testing.assert_allclose(
        listed.sizes["K"], np.array([(s.ud_k, s.error) for s in CATALOGUE]).T
    )
    np.testing.assert_allclose(listed.sizes["H"][0], [star.ud_h for star in CATALOGUE])
    assert sum(examine(each, Layout()) is not None for each in find_files(folder)[0]) == 24
    truth = Table.read(folder / "truth.ecsv")
    ground_m = [np.linalg.norm(scenes(index, 3)[0].baseline_enu_m) for index in (0, 0, 0, 1, 1, 1)]
    np.testing.assert_allclose(np.hypot(truth["baseline_m"], truth["delay_m"]), ground_m)


def test_a_list_is_never_overwritten(tmp_path):
    (tmp_path / "calibrators.ecsv").write_text("mine")
    with pytest.raises(InputError, match=r"calibrators\.ecsv: exists already"):
        simulate_nights(tmp_path, 1, realistic=True)
    assert len(list(tmp_path.iterdir())) == 1


def test_too_many_observations_are_refused():
    with pytest.raises(InputError, match="not enough time for 100 observations; ask for fewer"):
        scenes(0, 100)
