"""Every kind of table, in every form, gives back its values. Damage never gives other values."""

import re
import zlib

import numpy as np
import pytest

from tests.tables.forms import FORMS, KINDS, TEXT_FORMS, read, sample
from vinci_jax import InputError

pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
NUMBER = re.compile(r"(?<![\w.,])\d+[.,]\d+|(?<=,)\d+\.\d+")
DAMAGE = {
    "a letter in a number": lambda line: NUMBER.sub(r"\g<0>x", line, count=1),
    "a second point": lambda line: NUMBER.sub(r"\g<0>.5", line, count=1),
    "a cell too many": lambda line: re.sub(r"([;\t|&,]|  )", r"\g<1>7\g<1>", line, count=1),
    "a spreadsheet's error": lambda line: NUMBER.sub("#REF!", line, count=1),
    "words for the row": lambda line: "Second star" + " \\\\" * line.endswith("\\"),
}


def generator(*names):
    return np.random.default_rng(zlib.crc32(" ".join(names).encode()))


def same(found, expected):
    return list(found) == [x if isinstance(x, str) else pytest.approx(x) for x in expected]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_table_gives_back_its_values(tmp_path, capsys, kind, form):
    random = generator(kind, form)
    for _ in range(4):
        columns, values = sample(kind, random)
        content = FORMS[form](columns, random)
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        found, refusals = read(kind, tmp_path / "t")
        assert (len(found), refusals, capsys.readouterr().err) == (len(values), [], ""), content
        assert all(map(same, found, values)), content


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_line_is_named_and_gives_no_other_values(tmp_path, capsys, kind, form):
    random, n_tried = generator(kind, form, "damaged"), 0
    for name, damage in DAMAGE.items():
        columns, values = sample(kind, random)
        lines = TEXT_FORMS[form](columns, random).split("\n")
        rows = [n for n, line in enumerate(lines) if NUMBER.search(line)][-len(values) :]
        place = rows[random.integers(len(rows))]
        if (damaged := damage(lines[place])) == lines[place]:
            continue
        n_tried += 1
        text = "\n".join([*lines[:place], damaged, *lines[place + 1 :]])
        (tmp_path / "t").write_text(text, encoding="utf-8")
        try:
            found, messages = read(kind, tmp_path / "t")
        except InputError as error:
            found, messages = [], [str(error)]
        told = " ".join([*messages, capsys.readouterr().err])
        assert re.search(rf"line {place + 1}\b", told), (name, text, told)
        assert all(any(same(row, each) for each in values) for row in found), (name, text)
    assert n_tried >= 4
