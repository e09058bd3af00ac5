from pathlib import Path

import numpy as np
import pytest
from astropy.io.fits import Card

from vinci_jax.instrument.geometry import projected_uv_m
from vinci_jax.raw.fits.cards import Header
from vinci_jax.raw.header.primary import interpret
from vinci_jax.raw.layout import Layout


def parsed(lines, **layout):
    header = Header("".join(line.ljust(80)[:80] for line in lines))
    return header, interpret(header, Path("file"), Layout(**layout))


@pytest.mark.parametrize(("instrument", "target"), [("MIDI", "HD220009"), ("PIONIER", "HD45677")])
def test_a_real_header_gives_its_own_projected_baseline(shared_data, instrument, target):
    (path,) = shared_data.glob(f"headers/{instrument}*.hdr")
    header, file = parsed(path.read_text().splitlines(), instrument=instrument)
    u, v = projected_uv_m(file.baseline_enu_m, file.ra_deg, file.dec_deg, np.array([file.mjd]))
    assert np.hypot(u, v)[0] == pytest.approx(header.number("ESO ISS PBL12 START"), abs=0.03)
    assert file.target == target


@pytest.mark.parametrize(
    "card",
    [
        "MJD-OBS = 52470.0642551505",
        "DATE-OBS= '2002-07-15T01:32:31.645'",
        "ARCFILE = 'VINCI.2002-07-15T01_32_31.645.fits'",
    ],
)
def test_the_time_comes_from_any_of_three_keywords(card):
    assert parsed([card])[1].mjd == pytest.approx(52470.0642551505, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "band"),
    [("K", "K"), ("Ks", "K"), ("K_BAND", "K"), ("h", "H"), ("H+K", ""), ("BLOCK", ""), ("", "")],
)
def test_band_from_the_filter_name(name, band):
    cards = ["MJD-OBS = 52470.0", f"HIERARCH ESO INS FILT NAME = '{name}'"]
    assert parsed(cards)[1].band == band


def test_object_names_the_star_only_when_it_is_not_the_kind_of_batch():
    assert parsed(["MJD-OBS = 52470.0", "OBJECT  = 'BEAMA'"])[1].target == ""
    assert parsed(["MJD-OBS = 52470.0", "OBJECT  = 'Sirius'"])[1].target == "Sirius"
    cards = ["MJD-OBS = 52470.0", "STAR    = 'Vega'"]
    assert parsed(cards, keywords={"target": "STAR"})[1].target == "Vega"


@pytest.mark.parametrize("start", ["RA      = ", "HIERARCH ESO ISS CONF T1X = "])
@pytest.mark.parametrize("value", ["52470.0642551505", " -3. / m", "+0.10E-3", "1.5D2", "007.50/"])
def test_real_numbers_are_read_as_astropy_reads_them(start, value):
    card = (start + value).ljust(80)
    assert Header(card).text(start.partition("=")[0]) == str(Card.fromstring(card).value).strip()


def test_the_first_card_of_a_keyword_counts():
    assert parsed(["MJD-OBS = 52470.5", "MJD-OBS = 52471.5"])[1].mjd == 52470.5
