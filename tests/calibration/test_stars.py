"""One identity for each star, and names held against positions."""

import itertools
import math

import pytest
from astropy.coordinates import SkyCoord
from scipy.special import j1

import vinci_jax
from vinci_jax.base import names
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import star_key
from vinci_jax.calibration.bracketing import calibrate_rows
from vinci_jax.calibration.catalogues.library import load_calibrators
from vinci_jax.calibration.stars.evidence import Place
from vinci_jax.calibration.stars.grouping import choose_stars, stars_in
from vinci_jax.config import Config

THETA_CEN, ALPHA_CEN, HERE, THERE = (
    (211.67062, -36.36995),
    (219.9, -60.834),
    (10.3, -5.2),
    (99, 7.7),
)


@pytest.fixture
def calibrated(observe, tmp_path):
    """Calibrates sightings of a name, a position and a category, with the lines of a list."""

    def run(*seen, listed=""):
        rows = []
        for rank, (name, (ra, dec), *category) in enumerate(seen):
            cells = {"ra_deg": ra, "dec_deg": dec, "category": "".join(category)}
            rows.append(observe(name, rank / 10, diameter_mas=5.305, **cells))
        (tmp_path / "list.csv").write_text(f"name,ud,err,ra,dec,alias\n{listed}")
        library = load_calibrators([tmp_path / "list.csv"] * bool(listed), Config())
        return calibrate_rows(rows, library.for_stars(rows), Config())

    return run


def conflicts(rows):
    return [at for at, row in enumerate(rows) if "position_conflict" in row["status"]]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("MUU AQL", "μ Aquilae"),
        ("NUU 2 CMA", "* nu.02 CMa"),
        ("V* R Leo", "R_LEO"),
        ("* alf Cen A", "ALPHA_CEN_A"),
        ("NAME Proxima Centauri", "Proxima Cen"),
        ("mu. Cep", "mu Cephei"),
        ("pi.01 Gru", "π¹ Gruis"),
        ("XI 2 SGR", "* ksi02 Sgr"),
        ("V* V0856 Sco", "V856_SCO"),
    ],
)
def test_catalogue_spellings_match_the_usual_ones(one, other):
    assert star_key(one) == star_key(other)


def test_each_letter_in_each_constellation_is_one_star_of_its_own():
    keys = set()
    for (spelt, short), (genitive, code) in itertools.product(
        names._SPELT.items(), names._GENITIVES.items()
    ):
        assert star_key(f"{spelt} {genitive}") == star_key(f"{short} {code}") == short + code
        keys.add(short + code)
    assert len(keys) == 15 * 88


def test_angles_agree_with_astropy():
    for one, other in itertools.combinations([HERE, THERE, (359.99, 0.1), (0.01, 89.9)], 2):
        truth = SkyCoord(*one, unit="deg").separation(SkyCoord(*other, unit="deg")).deg
        assert Place(*one).apart_deg(Place(*other)) == pytest.approx(truth)


@pytest.mark.parametrize(
    "place", [(211.7, -36.4), (212, -36), (211.75, -36.37), (None, None), (0, 0), (-148.33, -36.37)]
)
def test_a_sloppy_or_missing_position_is_no_contradiction(calibrated, place):
    calibrator, target = calibrated(("Menkent", place), ("x", HERE))
    assert (calibrator["status"], target["t2"]) == ("calibrator", pytest.approx(0.5, rel=1e-3))


@pytest.mark.parametrize(
    ("name", "right", "listed"),
    [
        ("HD123139", THETA_CEN, ""),
        ("c", HERE, "c,5.305,.02,10.3,-5.2"),
        ("c", HERE, "c,5.305,.02"),
    ],
)
def test_a_contradicted_name_calibrates_nothing_even_as_the_majority(
    calibrated, name, right, listed
):
    wrong = (name, THERE, "SCIENCE")
    rows = calibrated((name, right, "CALIB"), wrong, wrong, ("x", (50, 1.5)), listed=listed)
    assert conflicts(rows) == [1, 2]
    assert [row["role"] for row in rows] == ["calibrator", "science", "science", "science"]
    assert rows[1]["star"] == f"{name} at 99.00 +7.70"
    assert rows[3]["t2_chi2"] is None


def test_a_target_is_held_against_its_other_observations(calibrated):
    in_hours = (THERE[0] / 15, THERE[1])
    assert conflicts(calibrated(("x", in_hours), ("X", THERE), ("x", THERE))) == [0]
    assert conflicts(calibrated(("x", in_hours), ("x", THERE))) == [0, 1]
    rows = calibrated(("Sirius", (6.752, -16.716)))
    assert conflicts(rows) == [0]
    assert choose_stars(stars_in(rows), "HD 48915")[0].rows == rows


def test_the_place_of_a_well_known_star_loses_the_vote(calibrated):
    wrong = ("HD 5", ALPHA_CEN)
    assert conflicts(calibrated(wrong, wrong, ("HD 5", HERE), listed="HD 5,5.3,.02")) == [0, 1]


def test_a_misnamed_observation_goes_to_the_star_at_its_position(calibrated):
    rows = calibrated(("HD123139", HERE), ("x", HERE))
    assert ([row["star"] for row in rows], conflicts(rows)) == (["x", "x"], [0])


@pytest.mark.parametrize(
    ("one", "other", "place", "merged"),
    [
        ("ALF_CEN_B", "HD128621", ALPHA_CEN, True),
        ("R Leo", "HD 84748", HERE, True),
        ("R Leo", "", HERE, True),
        ("ALF_CEN_A", "HD128621", ALPHA_CEN, False),
        ("ALF_CEN_A", "nearest", ALPHA_CEN, False),
        ("HD 1", "HD 2", HERE, False),
        ("R Leo", "S Leo", HERE, False),
        ("gam Vir B", "HD 110379", HERE, False),
        ("R Leo", "HD 84748", (0, 0), False),
    ],
)
def test_what_one_position_merges(calibrated, one, other, place, merged):
    rows = calibrated((one, place), (other, place))
    for row in rows:
        assert row["star"] == (one if merged else row["target"])
    uncalibrated = [row | {"star": None, "aliases": None} for row in rows]
    assert len(stars_in(rows)) == len(stars_in(uncalibrated)) == 2 - merged


def test_a_third_name_cannot_bridge_two_stars(calibrated):
    assert len(stars_in(calibrated(("HD 1", HERE), ("x", HERE), ("HD 2", HERE)))) == 3
    rows = calibrated(("HD 1", HERE), ("HD 2", THERE), listed="HD 1,1,.1,,,x\nHD 2,2,.1")
    assert choose_stars(stars_in(rows), "X")[0].name == "HD 1"
    with pytest.raises(InputError, match="one of: HD 1, HD 2"):
        choose_stars(stars_in(rows), "y")


def test_a_calibrator_serves_under_its_other_name_unless_that_is_a_target(calibrated):
    first, second = calibrated(("HD123139", THETA_CEN), ("ref", THETA_CEN))
    assert second["t2"] == first["t2"]
    assert "matched as HD123139" in second["calibrator_entry"]
    _, second = calibrated(("HD123139", THETA_CEN, "CALIB"), ("x", THETA_CEN, "SCIENCE"))
    assert (second["star"], second["role"]) == ("x", "science")


LISTED_B = "HD 5,5.305,.02,10.3,-5.2,B CEN"


@pytest.mark.parametrize("calibrator", ["HD 5", "B Cen", "b Cen"])
def test_the_position_decides_which_star_a_latin_letter_is(calibrated, calibrator):
    rows = calibrated((calibrator, HERE), ("b Cen", THERE), listed=LISTED_B)
    assert [row["role"] for row in rows] == ["calibrator", "science"]
    assert (conflicts(rows), rows[1]["v2"] is None) == ([], False)
    assert len(stars_in(rows)) == len(stars_in(rows, mixed=True)) == 2


@pytest.mark.parametrize(
    ("name", "place", "listed", "warned"),
    [
        ("b Cen", None, LISTED_B, True),
        ("b_Centauri", HERE, "B Cen,5,.1", True),
        ("b Cen", HERE, LISTED_B, False),
        ("HD 5", None, LISTED_B, False),
        ("bet Cen", None, "bet Cen,5,.1", False),
    ],
)
def test_a_match_by_a_latin_letter_alone_is_warned_of(tmp_path, name, place, listed, warned):
    (tmp_path / "list.csv").write_text(f"name,ud,err,ra,dec,alias\n{listed}")
    rows = [seen_at(name, place)]
    calibrators = load_calibrators([tmp_path / "list.csv"], Config()).for_stars(rows)
    (star,) = calibrators.identify(rows).values()
    assert calibrators.find(rows[0])
    assert any("Latin letter" in each for each in star.doubts) == warned


def seen_at(name, place, **cells):
    return dict(zip(("ra_deg", "dec_deg"), place or (), strict=False), target=name, **cells)


@pytest.mark.parametrize(
    ("one", "other", "aliases"),
    [("l Car", "L Car", ()), ("x", "x", ()), ("Sirius", "HD 48915", ()), ("x", "y", ("x",))],
)
def test_one_name_at_two_places_is_two_stars(one, other, aliases):
    rows = [seen_at(one, HERE), seen_at(other, THERE, aliases=aliases), seen_at(one, HERE)]
    first, second = stars_in(rows, mixed=True).values()
    assert (first.rows, second.rows) == (rows[::2], rows[1:2])
    assert "kept apart" in first.remarks[0]


def test_which_of_two_stars_of_one_name_is_meant():
    rows = [seen_at("l Car", HERE), seen_at("L Car", THERE)]
    for row in rows:
        assert choose_stars(stars_in(rows), row["target"])[0].rows == [row]
    with pytest.raises(InputError, match="several stars"):
        choose_stars(stars_in(rows), "L CAR")
    assert len(stars_in([*rows, seen_at("l Car", None)])) == 3
    (unplaced,) = stars_in([seen_at("l Car", None), seen_at("L Car", None)]).values()
    assert "taken for one star" in unplaced.remarks[0]
    assert len(stars_in([seen_at("x", THERE), seen_at("x", (THERE[0] / 15, THERE[1]))])) == 1


def test_the_sample_s_two_l_car(shared_data):
    files = [shared_data / f"faults/{each}-l-car.oifits" for each in ("small", "capital")]
    fitted = vinci_jax.fit_diameters(files, progress=False)
    assert list(fitted["diameter_mas"]) == pytest.approx([3.0, 2.0], abs=0.03)


def test_a_list_may_hold_both_cases_of_a_letter_whose_errors_stay_apart(calibrated):
    listed = "b Cen,5.305,.02,10.3,-5.2\nB Cen,5.2,.02,99,7.7"
    rows = calibrated(("B CEN", HERE), ("x", (50, 1.5)), ("B CEN", THERE), listed=listed)
    assert [row["entry_diameter_mas"] for row in rows[::2]] == [5.305, 5.2]
    assert rows[1]["v2_shared"].count("diameter:") == 2


def test_a_typed_table_s_positions_tell_two_stars_apart(tmp_path):
    lines = ["target,ra,dec,baseline_m,wavelength_um,v2,v2_err"]
    for (ra, dec), diameter_mas in ((HERE, 3.0), (THERE, 2.0)):
        for baseline_m in (60, 80, 100):
            x = math.pi * math.radians(diameter_mas / 3.6e6) * baseline_m / 2.2e-6
            lines.append(f"x,{ra},{dec},{baseline_m},2.2,{(2 * j1(x) / x) ** 2},0.005")
    (tmp_path / "v2.csv").write_text("\n".join(lines))
    fitted = vinci_jax.fit_diameters(tmp_path / "v2.csv", monochromatic=True, progress=False)
    assert list(fitted["diameter_mas"]) == pytest.approx([3.0, 2.0], abs=1e-3)
