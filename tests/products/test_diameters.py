"""What ``fit`` takes from its user, and where it writes."""

import pytest

import vinci_jax
from vinci_jax import InputError


def test_a_fit_of_a_table_writes_only_the_catalogue_that_is_asked_for(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "v2.csv").write_text("B,V2,err\n60,0.6,0.01")
    assert cli("fit", "v2.csv").exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["v2.csv"]
    assert cli("fit", "v2.csv", "--catalogue", "mine.ecsv").exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.ecsv", "v2.csv"]


@pytest.mark.parametrize("given", ["2452500.5", "2452500.5+-0.1", "2500.5"])
def test_a_julian_date_is_not_taken_for_an_mjd(cli, shared_data, given):
    table = shared_data / "printed/pulsating-35d.csv"
    result = cli("fit", table, "--model", "pulsating", "--given", f"maximum_mjd={given}")
    assert result.exit_code == 2
    assert f"is {given.partition('+')[0]}, which is no such date; give an MJD" in result.stderr


def test_a_date_in_a_users_model_is_checked_and_an_offset_is_not(tmp_path):
    def growing(at, diameter_mas=(0, 10), mjd_0=(52000, 53000), delay_mjd=(-5, 5)):
        return at.disk(diameter_mas + at.mjd - mjd_0 - delay_mjd)

    def fit(mjd):
        given = {"mjd_0": mjd, "delay_mjd": 1}
        return vinci_jax.fit_diameters(table, model=growing, given=given, progress=False)

    table = tmp_path / "v2.csv"
    table.write_text("mjd,B,V2,err\n52501,30,0.9,0.01")
    with pytest.raises(InputError, match=r"mjd_0 is 2452500\.5, which is no such date"):
        fit(2452500.5)
    disk = vinci_jax.fit_diameters(table, progress=False)
    assert fit(52500)["diameter_mas"][0] == pytest.approx(disk["diameter_mas"][0], rel=1e-3)
