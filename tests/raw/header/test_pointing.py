"""A header's cards are held against one another."""

import json
import math

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.io import fits

import vinci_jax
from tests.raw.header.test_primary import parsed
from tests.raw.writer import Style, encode, hdus, light, write
from vinci_jax.base.dates import timestamp
from vinci_jax.instrument.stations import station_baseline_enu_m

RA, DEC, MJD = 211.67062, -36.369953, 52470.064255150464
BASELINE = station_baseline_enu_m("E0", "G1")


def pointing(ra=RA, dec=DEC, mjd=MJD):
    """From an almanac's formulas, which leave out precession: good to 0.05° in 2002."""
    lst = (280.46062 + 360.98564737 * (mjd - 51544.5) - 70.4048) % 360
    hour, dec, latitude = np.radians([lst - ra, dec, -24.6279])
    up = np.sin(latitude) * np.sin(dec) + np.cos(latitude) * np.cos(dec) * np.cos(hour)
    south = np.sin(latitude) * np.cos(dec) * np.cos(hour) - np.cos(latitude) * np.sin(dec)
    west = np.cos(dec) * np.sin(hour)
    return {
        "UTC": round(mjd % 1 * 86400 - 5, 3),
        "LST": round(lst * 240 - 5, 3),
        "ESO ISS ALT": round(math.degrees(math.asin(up)), 3),
        "ESO ISS AZ": round(math.degrees(math.atan2(west, south)) % 360, 3),
        "ESO ISS AIRM START": round(1 / up, 3),
        "ESO ISS PBL12 START": round(np.linalg.norm(np.cross(BASELINE, [-west, -south, up])), 3),
    }


BARE = {"RA": RA, "DEC": DEC, "MJD-OBS": MJD, "DATE-OBS": f"'{timestamp(MJD)}'"}
BARE |= {"ESO ISS CONF STATION1": "'E0'", "ESO ISS CONF STATION2": "'G1'"}
PLACES = {"T1X": -30.76, "T1Y": 40.196, "T2X": -66.716, "T2Y": 95.501}
FULL = BARE | pointing() | {f"ESO ISS CONF {name}": value for name, value in PLACES.items()}
REFERENCE = {"ESO ISS REF RA": 140640.95, "ESO ISS REF DEC": -362211.83}
ALTITUDE = {"ESO ISS ALT": FULL["ESO ISS ALT"]}


def judged(cards, **layout):
    lines = [
        f"HIERARCH {key} = {value}" if " " in key else f"{key:8}= {value}"
        for key, value in cards.items()
        if value is not None
    ]
    return parsed(lines, **layout)[1]


def assert_true(file):
    assert (file.ra_deg, file.dec_deg) == pytest.approx((RA, DEC), abs=0.06)
    assert file.mjd == pytest.approx(MJD, abs=6 / 86400)
    assert file.stations == ("E0", "G1")
    assert file.baseline_enu_m == pytest.approx(BASELINE)


def said(file):
    return (*file.corrections, *file.contradictions, *file.unread)


def test_honest_headers_raise_nothing_anywhere_in_the_sky():
    rng, count = np.random.default_rng(0), 0
    for ra, dec, mjd in rng.uniform([0, -90, 52000], [360, 40, 53200], (300, 3)).tolist():
        cards = pointing(ra, dec, mjd)
        if cards["ESO ISS ALT"] > 15:
            own = {"RA": ra, "DEC": dec, "MJD-OBS": mjd, "DATE-OBS": f"'{timestamp(mjd)}'"}
            file, count = judged(FULL | cards | own), count + 1
            assert (said(file), file.ra_deg, file.mjd) == ((), ra, mjd)
    assert count > 100


@pytest.mark.parametrize("instrument", ["MIDI", "PIONIER"])
def test_a_real_header_raises_nothing_and_outvotes_any_one_card(shared_data, instrument):
    (path,) = shared_data.glob(f"headers/{instrument}*.hdr")
    lines = path.read_text().splitlines()
    honest = parsed(lines, instrument=instrument)[1]
    assert said(honest) == ()
    wrong = {"RA": honest.ra_deg / 15, "DEC": -honest.dec_deg, "MJD-OBS": honest.mjd + 1 / 24}
    for keyword, value in (wrong | {"LST": 100.0, "HIERARCH ESO ISS ALT": 30.0}).items():
        file = parsed([f"{keyword:8}= {value}", *lines], instrument=instrument)[1]
        assert (len(file.corrections), file.contradictions) == (1, ())
        assert file.mjd == pytest.approx(honest.mjd, abs=1 / 86400)
        assert (file.ra_deg, file.dec_deg) == pytest.approx(
            (honest.ra_deg, honest.dec_deg), abs=1e-3
        )


@pytest.mark.parametrize(
    ("cards", "named"),
    [
        (FULL | {"RA": RA / 15}, "RA = 14.11"),
        (BARE | ALTITUDE | {"RA": RA / 15}, "RA = 14.11"),
        (BARE | REFERENCE | {"RA": RA / 15}, "RA = 14.11"),
        (FULL | {"RA": math.radians(RA), "DEC": math.radians(DEC)}, "DEC = -0.63"),
        (FULL | {"RA": RA + 20}, "RA = 231"),
        (FULL | REFERENCE | {"RA": RA + 2}, "RA = 213"),
        (FULL | {"RA": RA + 20, "DEC": DEC + 20}, "RA = 231"),
        (FULL | {"DEC": -DEC}, "DEC = 36"),
        (FULL | REFERENCE | {"RA": None}, "ESO ISS REF RA"),
        (FULL | REFERENCE | {"ESO ISS REF RA": 10101.0}, "ESO ISS REF RA"),
        (FULL | {"MJD-OBS": MJD - 4 / 24}, "MJD-OBS = "),
        (FULL | {"MJD-OBS": MJD + 1}, "MJD-OBS = "),
        (FULL | {"MJD-OBS": MJD + 0.5, "DATE-OBS": "'2002-07-15'"}, "MJD-OBS = "),
        (FULL | {"DATE-OBS": "'2002-07-15T03:32:31'"}, "DATE-OBS = "),
        (FULL | {"LST": 1000.0}, "LST = 1000"),
        (FULL | {"UTC": 1000.0}, "UTC = 1000"),
        (FULL | {"ESO ISS ALT": 40.0}, "ESO ISS ALT = 40"),
        (FULL | {"ESO ISS AZ": 111.0}, "ESO ISS AZ = 111"),
        (FULL | {"ESO ISS AIRM START": 1.9}, "ESO ISS AIRM START = 1.9"),
        (FULL | {"ESO ISS PBL12 START": 12.0}, "ESO ISS PBL12 START = 12"),
        (FULL | {"ESO ISS CONF STATION2": "'G0'"}, "the stations E0-G0"),
        (FULL | {"ESO ISS CONF T2Y": -95.501}, "T1X to T2Y"),
    ],
)
def test_a_card_that_the_others_outvote_is_corrected(cards, named):
    file = judged(cards)
    assert_true(file)
    assert file.contradictions == ()
    assert named in file.corrections[0]


@pytest.mark.parametrize(
    ("cards", "named"),
    [
        (BARE | {"RA": RA / 15}, "the horizon"),
        (BARE | ALTITUDE | {"RA": RA + 20}, "ESO ISS ALT"),
        (BARE | REFERENCE | {"RA": RA + 20}, "ESO ISS REF RA"),
        (BARE | {"ESO ISS AIRM START": 1.9}, "AIRM"),
        (BARE | {"ESO ISS PBL12 START": 12.0}, "PBL12"),
        (BARE | {"LST": 1000.0}, "LST"),
        (FULL | {"DEC": -1.0, "ESO ISS AZ": 270.0}, "ESO ISS ALT"),
        (BARE | {"MJD-OBS": MJD + 0.02}, "DATE-OBS"),
        (FULL | REFERENCE | pointing(RA + 20, DEC + 20), "ESO ISS AZ"),
        (FULL | {"ESO ISS CONF STATION2": "'G0'", "ESO ISS PBL12 START": None}, "E0-G0"),
        (
            FULL
            | {"MJD-OBS": MJD + 0.1, "DATE-OBS": f"'{timestamp(MJD + 0.1)}'"}
            | {"UTC": None, "LST": None},
            "ESO ISS ALT",
        ),
    ],
)
def test_a_contradiction_that_nothing_settles_is_reported_and_changes_nothing(cards, named):
    file = judged(cards)
    assert (file.ra_deg, file.dec_deg, file.mjd) == (cards["RA"], cards["DEC"], cards["MJD-OBS"])
    assert file.corrections == ()
    assert named in file.contradictions[0]


@pytest.mark.parametrize(
    "cards",
    [
        {"RA": "'14:06:40.95'", "DEC": "'-36:22:11.8'"},
        {"RA": "'14 06 40,95'", "DEC": "'-36 22.197'"},
        {"RA": "'14h06m40.95s'", "DEC": "'-36d22m11.8s'"},
        {"RA": "14:06:40.95 / no quotes", "DEC": "-36:22:11.8"},
        {"RA": "'211:40:14.2'", "DEC": "'-36.369953 deg'"},
        {"RA": 140640.95, "DEC": -362211.8},
        {"RA": "211,67062", "DEC": "-36,370 / three decimals", "MJD-OBS": "52470,06425515"},
        {"RA": "2.1167062D2", "DEC": "'-3.6369953d+01'", "MJD-OBS": f"' {MJD}'"},
        {"UTC": "'01:32:31.6'", "LST": FULL["LST"] / 3600, "ESO ISS CONF T2X": "-66,716"},
        {"ESO ISS AZ": (FULL["ESO ISS AZ"] + 180) % 360, "DATE-OBS": "'2002-07-15'"},
    ],
)
def test_an_unusual_spelling_is_read(cards):
    file = judged(FULL | cards)
    assert said(file) == ()
    assert (file.ra_deg, file.dec_deg) == pytest.approx((RA, DEC), abs=1e-4)
    assert_true(file)


def test_the_sign_of_a_declination_under_one_degree_is_kept():
    assert judged(BARE | {"DEC": "'-00:30:00'"}).dec_deg == -0.5


@pytest.mark.parametrize(
    ("keyword", "value"),
    [("RA", "'14:66:00'"), ("DEC", -596.52), ("MJD-OBS", "52470.0.6"), ("ESO ISS ALT", "NaN")],
)
def test_a_card_that_cannot_be_read_is_named(keyword, value):
    (remark,) = said(judged(FULL | {keyword: value}))
    assert f"the card {keyword} = " in remark


def test_another_equinox_is_precessed():
    old = SkyCoord(RA, DEC, unit="deg", frame="fk5").transform_to(FK5(equinox="J1950"))
    file = judged(FULL | {"RA": old.ra.deg, "DEC": old.dec.deg, "EQUINOX": 1950.0})
    assert (file.ra_deg, file.dec_deg) == pytest.approx((RA, DEC), abs=1e-4)
    assert said(file) == ("RA and DEC were precessed from EQUINOX = 1950.0 to J2000",)


def test_the_stations_of_a_layout_win_and_a_difference_is_said():
    file = judged(BARE, stations=["E0", "G0"])
    assert file.baseline_enu_m == station_baseline_enu_m("E0", "G0")
    assert said(file) == ("the layout's stations E0-G0 replace the header's E0-G1",)
    assert said(judged(FULL, stations=["g1", "e0"])) == ()
    assert "PBL12" in judged(FULL, stations=["E0", "G0"]).contradictions[0]
    assert "E0-X9 are not two known" in judged(BARE, stations=["E0", "X9"]).unread[0]


def test_a_layout_can_set_a_card_aside():
    assert said(judged(BARE | {"ESO ISS ALT": 5.0}, keywords={"altitude": "none"})) == ()


@pytest.mark.parametrize("text", ["x" * 67 + " y", "it's & more " * 20 + "!"])
def test_a_continued_string_is_whole(text):
    for keyword in ("OBJECT", "HIERARCH ESO OBS TARG NAME"):
        image = fits.Card(keyword, text, "a comment").image
        lines = [image[at : at + 80] for at in range(0, len(image), 80)]
        assert len(lines) > 1
        assert parsed([*lines, "MJD-OBS = 52470.0"])[1].target == text


@pytest.fixture
def simulated():
    return light(stations=("E0", "G1"))


@pytest.mark.parametrize(
    ("shift_s", "cards", "flags", "followed_s"),
    [
        (30, {}, (), 30),
        (2400000.5 * 86400, {}, (), 0),
        (300, {}, ("geometry_conflict",), 300),
        (3600, {}, ("geometry_conflict",), 0),
        (3600, {"DATE-OBS": timestamp(MJD)}, ("header_corrected",), 0),
        (0, {"DATE-OBS": timestamp(MJD), "MJD-OBS": MJD + 0.002}, ("header_corrected",), 0),
    ],
)
def test_the_tables_dates_are_evidence_too(tmp_path, simulated, shift_s, cards, flags, followed_s):
    path = write(tmp_path, simulated.observation, Style(rows="scan"))["on"]
    honest = vinci_jax.read_observations(tmp_path)[0]
    content = hdus(simulated.observation, "on", Style(rows="scan"), cards=cards)
    content["IMAGING_DATA"].data["TIME"] += shift_s / 86400
    path.write_bytes(encode(content))
    (observation,) = vinci_jax.read_observations(tmp_path)
    assert observation.meta.flags == flags
    assert (observation.scan_mjd - honest.scan_mjd) * 86400 == pytest.approx(followed_s, abs=0.01)


@pytest.mark.parametrize(
    ("cards", "code", "words"),
    [
        ({"RA": RA / 15} | ALTITUDE, "header_corrected", "so RA 211.67062° is used"),
        ({"ESO ISS PBL12 START": 12.0}, "geometry_conflict", "PBL12 START = 12.0 (the others"),
        ({"RA": "somewhere"}, "no_baseline", "the card RA = 'somewhere'"),
    ],
)
def test_the_user_is_told(cli, tmp_path, simulated, cards, code, words):
    write(tmp_path / "raw", simulated.observation, Style(rows="scan"), cards=cards)
    report = json.loads(cli("inspect", tmp_path / "raw", "--json").stdout)
    assert words in report["conflicts"][0]["conflict"]
    result = cli("reduce", tmp_path / "raw", "-o", tmp_path / "out", "--backend", "numpy")
    assert words in result.stderr
    (row,) = vinci_jax.open_results(tmp_path / "out").observations
    assert code in row["status"]
    if code != "no_baseline":
        assert row["baseline_m"] == pytest.approx(simulated.truth.baseline_m, abs=0.01)


def test_the_sample_nights_raise_nothing(cli, shared_data):
    report = json.loads(cli("inspect", shared_data / "nights", "--json").stdout)
    assert (len(report["observations"]), report["conflicts"]) == (8, [])
    assert all(each["inferred"]["reads"].startswith("one a frame") for each in report["files"])
