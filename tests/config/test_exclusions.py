import tomllib

import pytest
from pytest import approx

from vinci_jax import Config
from vinci_jax.base.errors import InputError
from vinci_jax.base.names import identity
from vinci_jax.config.exclusions import Nights, Times, exclusion_text, file_key, parse_exclusion
from vinci_jax.store.recipe import Recipe

NIGHT, NIGHTS = Nights("2002-07-15", "2002-07-15"), Nights("2002-07-14", "2002-07-20")
TIMES = Times(52470 + 1.5 / 24, 52470 + 3 / 24)


def entries(toml):
    return Config().updated(calibration=tomllib.loads(f"exclude = {toml}")).calibration.exclude


@pytest.mark.parametrize(
    ("text", "period"),
    [
        *((x, NIGHT) for x in ("2002-07-15", " 2002-7-15 ", "2002/07/15", "Night 2002‑07‑15")),
        *(
            (f"2002-07-14{x}2002-07-20", NIGHTS)
            for x in ("/", " / ", "..", "...", " to ", " TO ", " - ", "–", "--")
        ),
        ("from 2002.07.14 until 2002.07.20", NIGHTS),
        ("2002/07/14/2002/07/20", NIGHTS),
        ("2002-07-15T01:30/2002-07-15T03:00", TIMES),
        ("2002-07-15 1:30 UT to 2002-07-15 03:00:00.0 UTC", TIMES),
        ("2002-07-15T01:30Z..2002-07-15T03:00Z", TIMES),
        ("2002-07-15T01:30/03:00", TIMES),
        ("2002-07-15 01:30-03:00", TIMES),
        ("2002-07-14T21:30-04:00/2002-07-14T23:00-04:00", TIMES),
        ("52470.0625/52470.125", TIMES),
        ("MJD 52470.0625..52470.125", TIMES),
        ("52470.0625-52470.125", TIMES),
        ("52470.0625 to 2002-07-15T03:00", TIMES),
        ("2002-07-15T00:00/24:00", Times(52470, 52471)),
        ("52470..52471", Times(52470, 52471)),
    ],
)
def test_a_period_is_read_alone_and_after_a_star(text, period):
    for star, key in (("", None), ("α Cen B on ", "hd128621"), ("HD_128621@", "hd128621")):
        rule = parse_exclusion(star + text)
        assert (type(rule.period), rule.star) == (type(period), key)
        assert rule.period == period or tuple(rule.period) == approx(period, abs=1e-9, rel=0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2002-07-20/2002-07-14", "ends before it starts"),
        ("2002-07-15T03:00/01:00", "ends before it starts"),
        ("HD 1 on 52471..52470", "ends before it starts"),
        ("2002-13-01", "no date"),
        ("2002-02-30/2002-03-01", "no date"),
        ("2002-07-15T25:00/2002-07-16T01:00", "no date or time"),
        ("2002-07-14/2002-07-15T03:00", "one end is a night"),
        ("01:00/03:00", "has no date"),
        ("2002-07-14/03:00", "has no date"),
        *(
            (x, "no night and no span")
            for x in (
                *("2002-07-14/", "/2002-07-14", "2002-07-14..", "2002-07-14 to", "2002-07-14/20"),
                *("2002-07-14/soon", "2002-07-14/2002-07-15/2002-07-16", "15/07/2002"),
                *("2002-07-15T01:00/", "2002-07-15T01/2002-07-15T03", "2002-07-14, 2002-07-15"),
                *(
                    "2452470.5/2452470.6",
                    "52470.1/",
                    "HD 1 on 15.07.2002",
                    "HD 1 on",
                    "HD 1@52470.1",
                ),
            )
        ),
        ("on 2002-07-15", "no star"),
        ("2002-07-14 and 2002-07-20", "no night and no span"),
        ("2002-07-15T01:00..", "no night and no span"),
    ],
)
def test_a_malformed_span_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        entries(f'["{text}"]')
    assert text in str(caught.value)


@pytest.mark.parametrize(
    "name",
    [
        "VINCI.2002-07-15T01:32:32.000.fits",
        "VINCI.2002-07-15T01_32_32.000",
        "2002-07-15/VINCI.2002-07-15T01_32_32.000",
        "raw/2002-07-15/a.fits.Z",
        "2002-07-15/obs1",
        "2002-07-15.fits",
        "2002-07-15_003",
        "2002-07-15T01:32:32.000",
        "HD128620 at MJD 52470.10635",
        "star on source",
        "52470",
        "12",
    ],
)
def test_a_file_s_name_stays_one(name):
    assert parse_exclusion(name) == (file_key(name), None, None)


def test_bare_toml_dates_and_a_lone_entry_are_taken():
    assert entries("[2002-07-15, 'a.fits']") == ("2002-07-15", "a.fits")
    assert entries("2002-07-15") == entries("'2002-07-15'") == ("2002-07-15",)
    for toml in ("[2002-07-15T01:00:00]", "[52470.1]", "[['a']]", "true"):
        with pytest.raises(InputError, match="in quotes"):
            entries(toml)


@pytest.mark.parametrize(
    "name", ['a"b\\c', "α\tCen\n\x7f", "x on y @ z", "🌟 1", "2002-07-15", "2002-13-45", "a on 1.2"]
)
def test_the_text_to_paste_means_what_it_was_made_for(name):
    texts = (exclusion_text("2002-07-15", name), exclusion_text(file=name))
    star, file = map(parse_exclusion, entries(f"[{', '.join(texts)}]"))
    assert star[1:] == (NIGHT, identity(name))
    assert file == (file_key(name), None, None)
    assert exclusion_text("2002-07-15") == '"2002-07-15"'


def test_a_stored_file_name_that_looks_like_a_bad_span_still_opens():
    stored = Recipe().to_json()
    stored["config"]["calibration"]["exclude"] = ["2002-07-15/003", "a.fits"]
    kept = Recipe.from_json(stored).config.calibration.exclude
    assert [parse_exclusion(each) for each in kept] == [("003", None, None), ("a", None, None)]
