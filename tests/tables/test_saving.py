import pytest

from vinci_jax import InputError
from vinci_jax.tables.headings import Field, Kind
from vinci_jax.tables.reading import Table

FIELDS = [Field("name", ["star"]), Field("diameter_mas", ["diameter"], kind="number", unit="mas")]
KIND = Kind(FIELDS, needs=[["name"], ["diameter_mas"]])
PLAIN = "name,diameter_mas\nθ Cen,5.305\n"
ECSV = """# %ECSV 1.0
# ---
# datatype:
# - {name: name, datatype: string}
# - {name: diameter, unit: arcsec, datatype: float64}
name diameter
"θ Cen" 0.005305
"""


def read(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(row["name"], row["diameter_mas"]) for row in Table(path, KIND).whole()]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        "Star;Diameter (mas)\nθ Cen;5,305\n",
        "sep=;\nNAME;DIAMETER_MAS;;\n;;;\n\n θ Cen ; 5,305 ;;\n",
        "My calibrators, July\n\ndiameter [arcsec]\tnotes\tname\n5.305E-3\tfine\tθ Cen\n",
        'name,notes,diameter\n# a remark\nθ Cen,"two\nlines",5.305\n',
        ECSV,
    ],
)
def test_every_way_of_saving_gives_the_same_values(tmp_path, content):
    assert read(tmp_path, content) == [("θ Cen", pytest.approx(5.305))]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,size\na,1\n", "has no column diameter_mas"),
        ("name,diameter\na,5,305\n", "line 2: has 3 cells"),
        ('name,diameter\na,"5,305"\n', "line 2: diameter is '5,305'"),
        ("name;diameter\na;1.234,5\n", "line 2"),
        ("name,diameter (kg)\na,5\n", "is in 'kg'"),
        ("name,diameter,diameter_mas\na,1,2\n", "two columns"),
        ("name,diameter\n", "no rows"),
        ("name,diameter\nВега,3\n".encode("cp1251"), "save it as UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_unclear_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=r"table\.csv") as error:
        read(tmp_path, content)
    assert message in str(error.value)
