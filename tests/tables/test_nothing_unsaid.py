"""What is in a typed table and is not read is always named."""

import pytest

from vinci_jax import InputError
from vinci_jax.research.judging import read_truth
from vinci_jax.tables.headings import Field, Kind
from vinci_jax.tables.reading import Table

SIZE = Field("size", guesses=["length"], kind="number", unit="m")
KIND = Kind([Field("name"), SIZE], needs=[["name"], ["size"]])
ERRORS = """
#N/A #DIV/0! #REF! #NAME? #NUM! #NULL! #SPILL! #ERROR! #NV #WERT! #BEZUG! #N/D #¡DIV/0! #¿NOMBRE?
#VALEUR! #N/B #DEEL.DOOR.0! #SAKNAS #I/T #PUUTTUU! #Н/Д #ДЕЛ/0! #Δ/Υ #DĚLENÍ_NULOU! #YOK #HIÁNYZIK
#n/a ###### Err:502
"""


def read(tmp_path, text):
    table = Table(tmp_path / "t.csv", KIND, text)
    rows = table.whole()
    table.tell()
    return [(row["name"], row["size"]) for row in rows]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("row", ["{},2", "b,{}"])
def test_a_spreadsheet_error_is_no_comment_and_no_value(tmp_path, separator, row):
    for error in ERRORS.split():
        text = f"name,size\na,1\n{row.format(error)}\nc,3\n".replace(",", separator)
        table = Table(tmp_path / "t.csv", KIND, text)
        assert [(row["name"], row["size"]) for row in table.rows] == [("a", 1), ("c", 3)]
        (message,) = table.refusals()
        assert "t.csv, line 3" in message
        assert f"is {error}, a spreadsheet's error" in message
        with pytest.raises(InputError, match="line 3"):
            read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,size,colour,age\na,1,red,2\n", "columns are ignored: colour, age"),
        ("name,,size\na,7,1\n", "columns are ignored: number 2"),
        ("note,name,size\n#REF!,a,1\n", "columns are ignored: note"),
        ("name,size\n#b,2\na,1\n", "line 2: a row that starts with # is not read"),
        ("name size\n# b 2\na 1\n", "line 2: a row that starts with # is not read"),
        ("name,size\na,1\n#UNHEARD,2\n", "line 3: a row that starts with #"),
        ("b,2\nname,size\na,1\n", "line 1: a row that is above the headings"),
    ],
)
def test_what_is_passed_over_is_named(tmp_path, capsys, text, said):
    assert read(tmp_path, text) == [("a", 1)]
    assert said in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "My stars\n# by hand, in May\nname,size,\n#####\n# check this!\n#careful!\na,1,\n",
        "# made by savetxt\n# name size\na 1\n",
        "name,size\n,[km]\na,0.001\n",
        "```csv\nname,size\na,１\n```\n",
        "name,size (cm)\na,100 cm\n",
        "name,size\n-,-\na,1\n",
        "name,size_km\na,0.001\n",
        "name,size in cm\na,100\n",
        "name,Size (metres)\na,1\n",
    ],
)
def test_a_table_that_is_read_whole_raises_no_warning(tmp_path, capsys, text):
    assert read(tmp_path, text) == [("a", pytest.approx(1))]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("text", ["name,size_m\n,km\na,1\n", "name,size\na,1 km\n"])
def test_a_unit_that_contradicts_its_column_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="line 2"):
        read(tmp_path, text)


def test_a_fallback_yields_to_the_name_itself(tmp_path, capsys):
    assert read(tmp_path, "name,length\na,2\n") == [("a", 2)]
    assert read(tmp_path, "name,length,size\na,2,1\n") == [("a", 1)]
    assert capsys.readouterr().err.count("ignored: length") == 1


def test_a_truth_table_is_held_to_the_same_rules(tmp_path, capsys):
    path = tmp_path / "truth.csv"
    path.write_text("file,mu2,lost\na,0.5,3\na,0.5,3\n")
    assert read_truth(path)["a"].mu2 == 0.5
    said = capsys.readouterr().err
    assert "ignored: lost" in said
    assert "line 3: a copy" in said
    path.write_text("file,mu2\na,0.5\n#N/A,0.4\n")
    with pytest.raises(InputError, match="line 3: file is #N/A"):
        read_truth(path)


def test_a_truth_table_may_not_contradict_itself_and_ours_passes_in_silence(tmp_path, capsys):
    path = tmp_path / "truth.csv"
    path.write_text("night,file,target,baseline_m,diameter_mas,mu2,t2,v2\nn,a,s,9,2,0.5,1,0.5\n")
    assert read_truth(path)["a"].mu2 == 0.5
    assert not capsys.readouterr().err
    for rows in ("a,0.5,\na,0.4,", "a,0.5,1\na,0.5,2"):
        path.write_text(f"file,mu2,lost_scans\n{rows}\n")
        with pytest.raises(InputError, match="line 3: gives a another truth than line 2"):
            read_truth(path)
