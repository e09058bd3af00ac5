from itertools import combinations

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import TETE, AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers

from vinci_jax.instrument.geometry import (
    altitude_deg,
    delay_m,
    night_of,
    projected_uv_m,
    projected_uvw_m,
)
from vinci_jax.instrument.stations import EAST_NORTH_M, station_baseline_enu_m

PARANAL = EarthLocation.from_geodetic(-70.40479659, -24.62794830, 2635)
STARS = [(211.67062, -36.369953), (219.90204, -60.834), (177.26491, 14.57206)]
MJD = 52470 + np.array([-0.05, 0.0, 0.06, 0.1, 700.1])


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def local_direction(star):
    """Unit vectors (east, north, up) by astropy."""
    seen = star.transform_to(AltAz(obstime=Time(MJD, format="mjd"), location=PARANAL))
    north, east, up = seen.cartesian.xyz.value
    return np.stack([east, north, up], axis=-1)


@pytest.mark.parametrize(
    ("star", "start_mjd", "expected_m"),
    [(STARS[0], 52470.06425515, 65.94), (STARS[1], 52470.10635024, 61.48)],
)
def test_baselines_of_the_paper(star, start_mjd, expected_m):
    scan_mjd = start_mjd + np.linspace(0, 247.24, 500) / 86400
    u, v = projected_uv_m(station_baseline_enu_m("E0", "G1"), *star, scan_mjd)
    assert np.hypot(u, v).mean() == pytest.approx(expected_m, abs=0.005)


@pytest.mark.parametrize(
    ("name", "pair"),
    [("MIDI_2010-08-29", (1, 2))]
    + [("PIONIER_2010-12-07", pair) for pair in combinations((1, 2, 3, 4), 2)],
)
def test_baselines_of_real_headers(shared_data, name, pair):
    text = (shared_data / "headers" / f"{name}_primary.hdr").read_text()
    header = fits.Header.fromstring(text, sep="\n")
    listed = station_baseline_enu_m(*(header[f"ESO ISS CONF STATION{n}"] for n in pair))
    first, second = (np.array([header[f"ESO ISS CONF T{n}{a}"] for a in "XYZ"]) for n in pair)
    recorded = (second - first) * [-1, -1, 1]
    np.testing.assert_allclose(listed, recorded, atol=0.04)
    for baseline in (listed, recorded):
        u, v = projected_uv_m(baseline, header["RA"], header["DEC"], header["MJD-OBS"])
        expected_m = header[f"ESO ISS PBL{pair[0]}{pair[1]} START"]
        assert np.hypot(u, v) == pytest.approx(expected_m, abs=0.03)


@pytest.mark.parametrize("position", STARS)
def test_uv_against_astropy(position):
    baseline = np.array(station_baseline_enu_m("B3", "U4"))
    star = SkyCoord(*position, unit="deg").transform_to(TETE(obstime=Time(MJD, format="mjd")))
    towards = local_direction(star)
    north = local_direction(SkyCoord(star.ra, star.dec + 90 * units.arcsec, frame=star.frame))
    north = (north - towards) / np.linalg.norm(north - towards, axis=-1, keepdims=True)
    north -= towards * np.sum(north * towards, axis=-1, keepdims=True)
    u, v = projected_uv_m(baseline, *position, MJD)
    np.testing.assert_allclose(u, np.cross(north, towards) @ baseline, atol=0.01)
    np.testing.assert_allclose(v, north @ baseline, atol=0.01)


@pytest.mark.parametrize("position", STARS)
def test_altitude_against_astropy(position):
    expected = np.degrees(np.arcsin(local_direction(SkyCoord(*position, unit="deg"))[:, 2]))
    np.testing.assert_allclose(altitude_deg(*position, MJD), expected, atol=0.004)


@pytest.mark.parametrize("position", STARS)
def test_delay_against_astropy(position):
    baseline = np.array(station_baseline_enu_m("B3", "U4"))
    expected = local_direction(SkyCoord(*position, unit="deg")) @ baseline
    np.testing.assert_allclose(delay_m(baseline, *position, MJD), expected, atol=0.01)
    uvw = projected_uvw_m(baseline, *position, MJD[:4].reshape(2, 2))
    assert np.shape(uvw) == (3, 2, 2)
    np.testing.assert_allclose(np.linalg.norm(uvw, axis=0), np.linalg.norm(baseline))


def test_delays_of_the_sample_night(shared_data):
    stars = {"HD9362": (22.812936, -49.072702), "HD216956": (344.4127, -29.6222)}
    for row in Table.read(shared_data / "nights" / "rough-night-truth.ecsv"):
        start = Time(row["file"].removeprefix("VINCI.").removesuffix(".fits")).mjd
        found = delay_m(
            station_baseline_enu_m("B3", "M0"), *stars[row["target"]], start + 124 / 86400
        )
        assert found == pytest.approx(row["delay_m"], abs=0.05)


def test_a_night_runs_from_noon_to_noon():
    assert [night_of(mjd) for mjd in (52469.69, 52469.70, 52470.06, 52470.69, 52470.70)] == [
        "2002-07-13",
        *["2002-07-14"] * 3,
        "2002-07-15",
    ]


def test_station_names():
    assert station_baseline_enu_m("E0", "G1") == pytest.approx((35.956, -55.305, 0))
    assert station_baseline_enu_m("UT1", "u3 ") == pytest.approx((54.840, 86.518, 0))
    assert station_baseline_enu_m("E0", "U1")[2] == pytest.approx(13.044 - 4.53, abs=0.03)
    assert station_baseline_enu_m("E0", "Z9") is None
    assert station_baseline_enu_m("", "G1") is None


def test_stations_are_those_of_eso(shared_data):
    lines = (shared_data / "vlti_stations.txt").read_text().splitlines()
    rows = [line.split() for line in lines if line.startswith(" ")]
    assert {row[0]: (float(row[3]), float(row[4])) for row in rows} == EAST_NORTH_M
