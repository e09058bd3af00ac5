from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from vinci_jax.schema.columns import OBSERVATION_COLUMNS
from vinci_jax.store import ecsv
from vinci_jax.store.ecsv import parse_rows, table_text, with_text_cells

AWKWARD = ['a "b" c', "#1", "<b>x</b>", "=1+1", "α Cen", "a,b", "x\\", "'", '{"k": 1}']


def test_astropy_and_we_read_back_exactly_what_was_written():
    rng = np.random.default_rng(0)
    make = {
        str: lambda: str(rng.choice(AWKWARD)),
        float: lambda: float(rng.normal() * 10.0 ** rng.integers(-12, 12)),
        int: lambda: int(rng.integers(1000)),
        "status": lambda: str(rng.choice(["ok", "skewed,one_sided"])),
        "aliases": lambda: tuple(rng.choice(AWKWARD, 2).tolist()),
        "calibrator_names": lambda: tuple(rng.choice(AWKWARD, 2).tolist()),
        bool: lambda: bool(rng.integers(2)),
    }
    rows = [
        {
            each.name: make.get(each.name, make[each.kind])() if rng.random() < 0.8 else None
            for each in OBSERVATION_COLUMNS
        }
        for _ in range(40)
    ]
    text = table_text(rows, OBSERVATION_COLUMNS)
    assert parse_rows(text, OBSERVATION_COLUMNS) == rows
    table = Table.read(text, format="ascii.ecsv")
    assert table["baseline_m"].unit == "m"
    assert table.meta["format_version"] == 4
    shown = [with_text_cells(row, OBSERVATION_COLUMNS) for row in rows]
    for name in table.colnames:
        assert table[name].tolist() == [row[name] for row in shown]


@pytest.mark.parametrize("name", ["out", "optimal"])
def test_a_table_in_memory_is_the_one_that_astropy_reads(name):
    path = Path(__file__).parents[1] / "data/format-4" / name / "observations.ecsv"
    rows = ecsv.parse_rows(path.read_text(encoding="utf-8"), OBSERVATION_COLUMNS)
    ours, theirs = ecsv.as_table(rows, OBSERVATION_COLUMNS), Table.read(path)
    assert (ours.colnames, ours.meta) == (theirs.colnames, theirs.meta)
    for mine, read in zip(ours.itercols(), theirs.itercols(), strict=True):
        assert (type(mine), mine.dtype.kind, mine.unit) == (type(read), read.dtype.kind, read.unit)
        assert (mine.description, mine.tolist()) == (read.description, read.tolist())
