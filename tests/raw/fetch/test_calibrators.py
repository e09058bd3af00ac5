"""How --target finds calibrators. The archive holds two sequences of four files in each night."""

import pytest
from astropy.table import Table

import vinci_jax
from tests.raw.fetch.outcome import listed

HEADER = "name,diameter_k_mas,diameter_k_err_mas,role\n"


@pytest.fixture
def observe(archive):
    """Give the sequences their stars and categories, and return their files."""

    def name(*stars, category="SCIENCE"):
        sequences = [archive.rows[start : start + 4] for start in range(0, 16, 4)]
        for rows, star in zip(sequences, stars, strict=True):
            for row in rows:
                row["dp_cat"] = category
            rows[-1]["target"] = star
        return [{row["dp_id"] for row in rows} for rows in sequences]

    return name


def warned(result):
    return [line for line in result.stderr.splitlines() if line.startswith("warning")]


@pytest.mark.parametrize("category", ["SCIENCE", "", "TEST"])
def test_the_built_in_list_serves_and_a_night_without_is_named(fetch, observe, category):
    files = observe("TET_CEN", "Mira", "HD 2", "Mira", category=category)
    result = fetch("--dry-run", "--target", "Mira")
    assert listed(result) == files[0] | files[1] | files[3]
    (warning,) = warned(result)
    assert "2002-07-15: no calibrator" in warning and "HD 2" in warning


def test_a_list_serves_where_only_some_nights_have_the_category(fetch, archive, observe, tmp_path):
    files = observe("HD 1", "Mira", "HD 2", "Mira")
    for row in archive.rows[:4]:
        row["dp_cat"] = "CALIB"
    path = tmp_path / "list.csv"
    path.write_text(f"{HEADER}hd_2,2.1,0.02,calibrator\n")
    result = fetch("--dry-run", "--target", "Mira", "--calibrators", path)
    assert (listed(result), warned(result)) == (set(archive.files), [])
    path.write_text(f"{HEADER}hd_2,2.1,0.02,science\n")
    result = fetch("--dry-run", "--target", "Mira", "--calibrators", path)
    assert (listed(result), len(warned(result))) == (set(archive.files) - files[2], 1)


@pytest.mark.parametrize("star", ["", "Mira"])
def test_calib_files_of_no_other_star_are_no_calibrator(fetch, archive, observe, star):
    observe(star, "Mira", star, "Mira")
    for row in archive.rows[:4] + archive.rows[8:12]:
        row["dp_cat"] = "CALIB"
    result = fetch("--dry-run", "--target", "Mira")
    assert listed(result) == set(archive.files)
    assert ["no other star" in each for each in warned(result)] == [True, True]


@pytest.mark.parametrize(("category", "n_warnings"), [("SCIENCE", 1), ("", 0)])
def test_a_catalogue_is_matched_by_position(
    fetch, archive, observe, tmp_path, category, n_warnings
):
    files = observe("cal one", "Mira", "HD 2", "HD 3", category=category)
    archive.rows[3].update(ra=150.0002, dec=-30.0)
    columns = {"HD": [7], "RAJ2000": ["10 00 00.0"], "DEJ2000": ["-30 00 00"]}
    Table(columns | {"UDDK": [2.0], "e_UDDK": [0.02]}).write(tmp_path / "catalogue.fits")
    result = fetch("--dry-run", "--target", "Mira", "--calibrators", tmp_path / "catalogue.fits")
    assert listed(result) == files[0] | files[1]
    assert ["setting `calibrators`" in each for each in warned(result)] == [True] * n_warnings


def test_from_python_with_a_table_and_another_name_of_the_target(archive, observe, raw, capsys):
    files = observe("HD 1", "ALF_CEN_A", "HD 2", "HD128620")
    table = Table({"name": ["HD 1"], "diameter_k_mas": [2.0], "diameter_k_err_mas": [0.02]})
    options = {"calibrators": table, "archive_url": archive.url, "progress": False}
    got = vinci_jax.fetch_raw(raw, "2002-07-14", "2002-07-15", target="HR 5459", **options)
    assert set(got["file"][got["state"] == "downloaded"]) == files[0] | files[1] | files[3]
    assert "2002-07-15: no calibrator" in capsys.readouterr().err


def test_a_list_that_is_missing_or_has_no_effect_is_named(fetch, archive, tmp_path):
    result = fetch("--target", "Mira", "--calibrators", tmp_path / "absent.csv")
    assert (result.exit_code, archive.queries) == (2, [])
    assert "absent.csv" in result.stderr
    assert "without --target" in fetch("--dry-run", "--calibrators", "builtin").stderr
