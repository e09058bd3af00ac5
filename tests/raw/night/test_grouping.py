import shutil
from dataclasses import replace

import numpy as np
import pytest

from tests.raw.writer import Style, light, write
from vinci_jax import Config
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.reading import read_night, survey
from vinci_jax.simulate import THETA_CEN

CALIBRATION = ("off", "beam_a", "beam_b")
STYLES = pytest.mark.parametrize("style", [Style(), Style(named=False, labelled=False)])


def star(seed, minutes, target="HD123139", **changes):
    return light(seed, mjd=THETA_CEN.mjd + minutes / 1440, target=target, **changes).observation


def read(folder, config=None):
    nights, problems = survey(folder, Layout())
    ((name, files),) = nights.items()
    assert not problems
    return name, read_night(files, Layout(), config or Config())


def assert_same(observation, **sources):
    for kind, source in sources.items():
        np.testing.assert_array_equal(getattr(observation, kind), getattr(source, kind))


@STYLES
def test_several_batches_share_one_calibration_set(tmp_path, style):
    first, second = star(1, 0), star(2, 6)
    write(tmp_path / "b", first, style)
    write(tmp_path / "a/deep", second, style, ["on"])
    _, night = read(tmp_path)
    assert_same(night.observations[1], on=second, off=first, beam_a=first, beam_b=first)
    assert [each.meta.flags for each in night.observations] == [(), ()]


@STYLES
def test_an_aborted_sequence_is_set_aside(tmp_path, style):
    aborted, whole = star(1, 0), star(2, 5)
    spare = write(tmp_path, aborted, style, ["off", "beam_a"])
    write(tmp_path, whole, style)
    _, night = read(tmp_path)
    (observation,) = night.observations
    assert_same(observation, on=whole, off=whole, beam_a=whole, beam_b=whole)
    assert {(each.file, each.failed) for each in night.problems} == {
        (str(path), False) for path in spare.values()
    }


@STYLES
@pytest.mark.parametrize("missing", CALIBRATION)
def test_a_missing_file_is_borrowed_from_the_nearest_of_the_same_setup(tmp_path, style, missing):
    far, near, lacking = star(1, 0), star(2, 30, "HD1"), star(3, 50, "HD2", flux=1.0)
    write(tmp_path, far, style)
    write(tmp_path, near, style)
    write(tmp_path, star(4, 60, "HD3", stations=("E0", "G1")), style)
    write(tmp_path, lacking, style, [kind for kind in (*CALIBRATION, "on") if kind != missing])
    _, night = read(tmp_path)
    assert_same(night.observations[2], **dict.fromkeys(CALIBRATION, lacking) | {missing: near})
    assert night.observations[2].meta.flags == (
        "borrowed_dark" if missing == "off" else "borrowed_kappa",
    )
    _, strict = read(tmp_path, Config().updated(grouping={"borrow_minutes": 15}))
    assert len(strict.observations) == 3
    assert any("within 15 minutes" in each.problem for each in strict.problems if each.failed)


def test_a_dark_level_that_drifts_between_stars_is_not_taken_for_light(tmp_path):
    style = Style(named=False, labelled=False)
    later = star(2, 30, "HD1", dark_adu=(15.0, 0.0, 11.0, 6.5), flux=0.5)
    write(tmp_path, star(1, 0), style)
    write(tmp_path, later, style)
    _, night = read(tmp_path)
    assert_same(night.observations[1], on=later, off=later, beam_a=later, beam_b=later)


def test_copies_count_once_and_a_damaged_copy_gives_way_to_a_whole_one(tmp_path):
    observation = star(1, 0)
    paths = write(tmp_path / "a", observation)
    write(tmp_path / "b", observation, Style(compression="Z"))
    write(tmp_path / "c", observation, cards={"ARCFILE": None})
    shutil.copy(paths["off"], tmp_path / "no-extension")
    paths["on"].write_bytes(paths["on"].read_bytes()[:50_000])
    _, night = read(tmp_path)
    (found,) = night.observations
    assert_same(found, on=observation)
    assert [each.file for each in night.problems if each.failed] == [str(paths["on"])]
    assert sum("second copy" in each.problem for each in night.problems) == 8


def test_a_sequence_across_midnight_is_one_night(tmp_path):
    for index, mjd in enumerate([52470.0005, 52470.1675]):  # UTC and local midnight
        write(tmp_path, light(index, mjd=mjd).observation)
    name, night = read(tmp_path)
    assert (name, len(night.observations), night.problems) == ("2002-07-14", 2, [])


def test_templates_keep_their_own_files(tmp_path):
    """Here the calibration files follow their on-source batch, just before the next one."""
    first, second = star(1, 0), star(2, 5)
    for rank, each in enumerate([first, second]):
        for minutes, kind in enumerate(("on", *CALIBRATION)):
            write(
                tmp_path, each, kinds=[kind], minutes=minutes, cards={"ESO TPL START": f"T{rank}"}
            )
    _, night = read(tmp_path)
    for found, each in zip(night.observations, [first, second], strict=True):
        assert_same(found, on=each, off=each, beam_a=each, beam_b=each)


def test_real_telescope_coordinates_take_the_place_of_the_station_table(tmp_path):
    positions = {"T1X": -30.0, "T1Y": 40.0, "T1Z": 4.5, "T2X": -45.0, "T2Y": 35.0, "T2Z": 4.75}
    cards = {f"ESO ISS CONF {name}": value for name, value in positions.items()}
    observation = star(1, 0)
    write(
        tmp_path,
        replace(observation, meta=replace(observation.meta, stations=("X8", "X9"))),
        cards=cards,
    )
    assert read(tmp_path)[1].observations[0].meta.baseline_enu_m == (15.0, 5.0, 0.25)
