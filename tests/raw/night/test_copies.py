"""The same counts under another time, and a header's words that are no values."""

from dataclasses import replace

import pytest

from tests.raw.writer import light, write
from vinci_jax.raw.fits.cards import Header


def test_the_same_counts_are_noticed_within_and_across_nights(cli, tmp_path):
    first, other = light(1).observation, light(2).observation
    for rank, (each, days) in enumerate([(first, 0), (first, 1 / 24), (first, 1), (other, 0.02)]):
        moved = replace(each, meta=replace(each.meta, mjd=each.meta.mjd + days))
        write(tmp_path / f"raw/{rank}", moved)
    result = cli("reduce", tmp_path / "raw", "--out", tmp_path / "out", "--backend", "numpy")
    assert " ".join(result.stderr.split()).count("has the same counts as") == 2


@pytest.mark.parametrize("start", [" " * 8, " " * 8 + "HIERARCH ", "COMMENT ", "HISTORY "])
def test_commentary_is_never_a_value(start):
    remark = f"{start}ESO OBS TARG NAME = 'wrong'".ljust(80)
    card = "HIERARCH ESO OBS TARG NAME = 'right'".ljust(80)
    assert [Header(x).text("ESO OBS TARG NAME") for x in (remark, remark + card)] == ["", "right"]
