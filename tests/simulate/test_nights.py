from datetime import date, timedelta

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from vinci_jax.base.errors import InputError
from vinci_jax.instrument.geometry import altitude_deg, night_of
from vinci_jax.simulate.nights import simulate_nights, simulate_paper_night
from vinci_jax.simulate.schedule import SCIENCE_STARS, ScanShape, plan_night


def scenes(index, n_observations=3, band="K"):
    plan = plan_night(0, index, [ScanShape()] * n_observations, band=band)
    return [scene for scene, _ in plan]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/*")}


@pytest.mark.parametrize("n_observations", [1, 3, 20])
def test_schedules_through_a_year(n_observations):
    for index in range(0, 366, 9):
        night = scenes(index, n_observations)
        name = (date(2002, 7, 14) + timedelta(days=index)).isoformat()
        assert [s.category for s in night] == (["CALIB", "SCIENCE"] * 10)[:n_observations]
        minutes = np.diff([scene.mjd for scene in night]) * 1440
        assert np.all((minutes > 14.999) & (minutes < 25))
        for scene in night:
            first, last = scene.mjd - 190 / 86400, scene.mjd + 248 / 86400
            assert night_of(first) == night_of(last) == name
            assert altitude_deg(scene.ra_deg, scene.dec_deg, [scene.mjd, last]).min() > 24.99


def test_the_instrument_drifts_slowly():
    nights = [scenes(index) for index in range(0, 400, 20)]
    state = np.array([[(scene.t2, *scene.kappa) for scene in night] for night in nights])
    within = np.abs(state[:, 2] / state[:, 0] - 1).max(axis=0)
    assert np.all((within > 0.001) & (within < 0.004))
    assert np.all(np.ptp(state[:, 0], axis=0) > 0.15 * state[:, 0].mean(axis=0))
    assert len({night[0].stations for night in nights}) == 3


def test_diameters_are_published(shared_data):
    table = Table.read(shared_data / "published_diameters.csv")
    published = set(table.iterrows("id", "theta_ud_mas"))
    assert {(star.target, star.diameter_mas) for star in SCIENCE_STARS} <= published


def test_the_truth_describes_the_files(tmp_path):
    done = []
    path = simulate_nights(tmp_path, 2, n_scans=4, band="H", on_night=lambda: done.append(1))
    truth = Table.read(path)
    assert len(done) == 2
    assert list(truth["night"]) == ["2002-07-14"] * 3 + ["2002-07-15"] * 3
    assert (truth["baseline_m"].unit, truth["diameter_mas"].unit) == ("m", "mas")
    np.testing.assert_allclose(truth["mu2"], truth["t2"] * truth["v2"])
    assert len(contents(tmp_path)) == 24
    for row in truth:
        header = fits.getheader(tmp_path / row["night"] / row["file"].replace(":", "_"))
        assert (header["ARCFILE"], header["ESO OBS TARG NAME"]) == (row["file"], row["target"])
        assert (header["ESO DPR TYPE"], header["ESO INS FILT NAME"]) == ("OBJECT", "H")


def test_a_night_depends_on_its_seed_and_index_alone(tmp_path):
    simulate_nights(tmp_path / "two", 2, n_scans=2)
    simulate_nights(tmp_path / "three", 3, n_scans=2, workers=2)
    simulate_nights(tmp_path / "other", 1, n_scans=2, seed=1)
    two, three, other = (contents(tmp_path / name) for name in ("two", "three", "other"))
    assert two.items() < three.items()
    assert not set(two.values()) & set(other.values())


def test_paper_night(tmp_path):
    truth = Table.read(simulate_paper_night(tmp_path))
    np.testing.assert_allclose(truth["baseline_m"], [65.94, 61.48], atol=0.005)
    assert len(list((tmp_path / "2002-07-14").iterdir())) == 8
    for simulate in (simulate_paper_night, lambda folder: simulate_nights(folder, 1)):
        with pytest.raises(InputError, match=r"truth\.ecsv: exists already; give another folder"):
            simulate(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_observations": 60}, "fewer observations"),
        ({"n_observations": 0}, "n_observations is 0"),
        ({"n_scans": 0}, "n_scans is 0"),
        ({"band": "J"}, "band is 'J'"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_impossible_requests_write_nothing(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        simulate_nights(tmp_path, 1, **change)
    assert not list(tmp_path.iterdir())
