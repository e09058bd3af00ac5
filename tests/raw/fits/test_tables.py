"""Any legal binary table gives the values that astropy gives."""

import io
import math
import warnings

import numpy as np
import pytest
from astropy.io import fits

from vinci_jax.raw.fits.hdus import read_hdus

TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
TYPES |= {"C": ">c8", "M": ">c16"}
UNSIGNED = {"B": -128, "I": 2**15, "J": 2**31, "K": 2**63}


def header_bytes(cards):
    def card(keyword, value):
        written = f"'{value:8}'" if isinstance(value, str) else f"{str(value).upper():>20}"
        return f"{keyword:8}= {written.replace('TRUE', '   T')}".ljust(80)

    text = "".join(card(*each) for each in cards.items()) + "END"
    return text.ljust(-(-len(text) // 2880) * 2880).encode()


def table_file(cards, rows, heap=b"", gap=0):
    """Put together by hand, since astropy cannot write every table that it can read."""
    start = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": len(rows[0])}
    start |= {"NAXIS2": len(rows), "PCOUNT": gap + len(heap), "GCOUNT": 1}
    start["TFIELDS"] = sum(keyword.startswith("TFORM") for keyword in cards)
    data = b"".join(rows)
    cards = start | cards | ({"THEAP": len(data) + gap} if gap else {})
    data += b"\xff" * gap + heap
    primary = header_bytes({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True})
    return primary + header_bytes(cards) + data + bytes(-len(data) % 2880)


def fields_of(content):
    return list(read_hdus(memoryview(content)))[1].fields


def cell(rng, code, count):
    if code in "LA":
        return bytes(rng.choice(list(b"TF" if code == "L" else b"abcXYZ019"), count).tolist())
    if code == "X":
        return np.packbits(rng.integers(2, size=count)).tobytes()
    if code in UNSIGNED:
        low, high = np.iinfo(TYPES[code]).min, np.iinfo(TYPES[code]).max
        low, high = [(low, high), (low, low + 5), (0, 5)][rng.integers(3)]
        return rng.integers(low, high, count, endpoint=True).astype(TYPES[code]).tobytes()
    values = rng.normal(size=count) * 10.0 ** rng.integers(-9, 9)
    values[rng.random(count) < 0.05] = np.nan
    return (values * (1 + 2j if code in "CM" else 1)).astype(TYPES[code]).tobytes()


def random_column(rng, n_rows, heap):
    code = str(rng.choice(list("LXABIJKEDCMBIJKED")))
    dims = rng.integers(1, 5, rng.integers(1, 4)).tolist()
    count, cards = math.prod(dims), {}
    if code != "X" and rng.random() < 0.35:
        pointer, even = str(rng.choice(["P", "Q"])), rng.random() < 0.5
        cards["TFORM"] = f"{rng.choice(['', '1'])}{pointer}{code}({count})"
        cells = [b""] * n_rows
        for row in rng.permutation(n_rows):
            length = count if even or not row else int(rng.integers(count + 1))
            heap += bytes(rng.integers(4))
            cells[row] = np.array([length, len(heap)], ">i4" if pointer == "P" else ">i8").tobytes()
            heap += cell(rng, code, length)
        shaped = even and code not in "LA" and len(dims) > 1
    else:
        shaped = code != "X" and rng.random() < 0.5
        cards["TFORM"] = f"{count}{code}"
        cells = [cell(rng, code, count) for _ in range(n_rows)]
    if shaped:
        cards["TDIM"] = str(dims).replace("[", "(").replace("]", ")")
    if code in "BIJKED":
        scalings = [{}, {"TZERO": UNSIGNED.get(code, 1e9)}, {"TZERO": -7}, {"TSCAL": 1e-3}]
        cards |= [*scalings, {"TSCAL": -2.5, "TZERO": 100.25}][rng.integers(5)]
    if code in UNSIGNED and rng.random() < 0.4:
        cards["TNULL"] = int(rng.choice([3, np.iinfo(TYPES[code]).min + 1]))
    return code, cards, cells


def astropy_rows(content):
    with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(content)) as hdus:
        data = hdus[1].data
        return [[np.array(each) for each in data[name]] for name in data.names]


def astropy_scales(code, cards):
    """It fails to in a heap and on 64-bit integers, so there it is asked for what is stored."""
    return code != "K" and "(" not in cards["TFORM"]


def expected_numbers(code, cards, theirs):
    def scaled(stored):
        return stored * cards.get("TSCAL", 1) + cards.get("TZERO", 0)

    values = theirs.tolist()
    if astropy_scales(code, cards):
        return [np.nan if x == scaled(cards.get("TNULL", np.nan)) else x for x in values]
    return [np.nan if x == cards.get("TNULL") else scaled(x) for x in values]


@pytest.mark.parametrize("first_seed", range(0, 500, 100))
def test_random_tables_agree_with_astropy(first_seed):
    for seed in range(first_seed, first_seed + 100):
        rng, heap = np.random.default_rng(seed), bytearray()
        n_rows = int(rng.integers(1, 5))
        columns = [random_column(rng, n_rows, heap) for _ in range(rng.integers(1, 5))]
        rows = [b"".join(cells[row] for *_, cells in columns) for row in range(n_rows)]
        gap = int(rng.choice([0, 13, 2880])) if heap else 0
        every, safe = {}, {}
        for index, (code, cards, _) in enumerate(columns, 1):
            named = {f"{key}{index}": x for key, x in ({"TTYPE": f"C{index}"} | cards).items()}
            bare = {key: x for key, x in named.items() if key[:5] not in ("TSCAL", "TZERO")}
            every |= named
            safe |= named if astropy_scales(code, cards) else bare
        ours = fields_of(table_file(every, rows, bytes(heap), gap)).values()
        theirs = astropy_rows(table_file(safe, rows, bytes(heap), gap))
        for (code, cards, _), field, column in zip(columns, ours, theirs, strict=True):
            for row, scaled in enumerate(column):
                compare(code, cards, field, row, scaled, f"seed {seed}: {cards}")


def compare(code, cards, field, row, scaled, label):
    if code == "A":
        texts = scaled.ravel().tolist()
        texts = ["".join(texts)] if "(" in cards["TFORM"] else texts
        assert [each.decode() for each in field.stored[row]] == texts, label
        return
    # astropy flattens an array in the heap whose slowest axis is 1.
    if "TDIM" in cards and not ("(" in cards["TFORM"] and cards["TDIM"].endswith(" 1)")):
        assert field.dims == scaled.shape, label
    if code in "LX":
        values, expected, filling = field.truths()[row], scaled.ravel(), False
    else:
        values, filling = field.physical(complex if code in "CM" else float)[row], np.nan
        expected = np.array(expected_numbers(code, cards, scaled.ravel()), values.dtype)
    if "(" in cards["TFORM"]:
        expected = np.append(expected, np.full(len(values) - len(expected), filling))
    np.testing.assert_allclose(values, expected, rtol=1e-15, err_msg=label)


def test_unsigned_64_bit_values_are_astropys():
    values = np.array([0, 1, 1000, 2**53, 2**63 + 2**11, 2**64 - 1], np.uint64)
    table = fits.BinTableHDU.from_columns([fits.Column("A", "K", bzero=2**63, array=values)])
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(stream := io.BytesIO())
    assert fields_of(stream.getvalue())["A"].physical()[:, 0].tolist() == list(map(float, values))


def test_elements_that_tdim_leaves_over_are_filling():
    """astropy misplaces the columns after such a one, so this follows the standard."""
    cards = {"TTYPE1": "A", "TFORM1": "5B", "TDIM1": "(2,2)", "TTYPE2": "B", "TFORM2": "B"}
    fields = fields_of(table_file(cards, [bytes(range(6))]))
    assert [each.physical().tolist() for each in fields.values()] == [[[0, 1, 2, 3]], [[5]]]


def test_a_null_may_be_given_as_the_unsigned_value():
    cards = {"TTYPE1": "A", "TFORM1": "2I", "TZERO1": 32768, "TNULL1": 65535}
    field = fields_of(table_file(cards, [np.array([32767, 0], ">i2").tobytes()]))["A"]
    np.testing.assert_array_equal(field.physical(), [[np.nan, 32768]])


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"TFORM1": "2J", "TZERO1": "32,768"}, "TZERO1 = '32,768' cannot be read"),
        ({"TFORM1": "2J", "TDIM1": "2 by 1"}, "TDIM1 = '2 by 1' cannot be read"),
        ({"TFORM1": "PE(9)"}, "outside the table's heap"),
    ],
)
def test_a_column_that_cannot_be_read_says_why_and_spares_the_others(cards, cause):
    cards = {"TTYPE1": "A", **cards, "TTYPE2": "B", "TFORM2": "J"}
    fields = fields_of(table_file(cards, [np.array([9, 0, 5], ">i4").tobytes()], bytes(8)))
    assert cause in fields["A"].fault
    assert not fields["A"].is_numeric
    assert fields["B"].physical() == [[5]]
