import pytest

from vinci_jax.base.errors import InputError
from vinci_jax.base.names import star_key
from vinci_jax.calibration.calibrators import Calibrator, Calibrators


@pytest.mark.parametrize(
    "name", ["HD 123139", "hd123139", "HD_123139", "HD-0123139", "TET_CEN", "theta Cen", "θ Cen"]
)
def test_theta_cen_is_found(name):
    assert Calibrators.default().find({"target": name}).diameter_mas("K") == (5.305, 0.020)


@pytest.mark.parametrize("name", [None, "", "HD128620", "HD12313", "Eta Cen"])
def test_other_stars_are_not(name):
    assert Calibrators.default().find({"target": name}) is None


def test_different_stars_keep_different_keys():
    names = ["BD-1 2345", "BD-12 345", "BD+12 345", "GJ 55.1", "GJ 551", "Alf Cen A", "Alf Cen B"]
    assert len(set(map(star_key, names))) == len(names)


@pytest.mark.parametrize("size", [(1.0, None), (-1.0, 0.1), (float("nan"), 0.1)])
def test_bad_diameter_is_refused(size):
    with pytest.raises(InputError, match="K diameter"):
        Calibrator("HD1", *size)


def test_conflicting_entries_are_refused():
    with pytest.raises(InputError, match="two different"):
        Calibrators([Calibrator("HD 1", 1.0, 0.1), Calibrator("hd1", 2.0, 0.1)])
