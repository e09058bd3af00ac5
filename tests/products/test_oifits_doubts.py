"""Stated units, values that cannot be, ambiguous keys, and one measurement given twice."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from tests.products.test_oifits_points import (
    BASELINES_M,
    WAVELENGTHS_M,
    fit,
    v2_by_quadrature,
    write,
)
from vinci_jax import InputError
from vinci_jax.fitting.selection import mark_repeats
from vinci_jax.products.oifits_points import read_oifits
from vinci_jax.schema.columns import Row

V2 = v2_by_quadrature(3.0, WAVELENGTHS_M, np.ones_like)


def star(path, mjd=55000.2, offset=0.0):
    with fits.open(write(V2 + offset, width_m=1e-8, path=path), "update") as hdus:
        hdus["OI_VIS2"].data["MJD"] = mjd
    return path


def restated(path, column, factor, unit):
    with fits.open(path, "update") as hdus:
        (table,) = (each for each in hdus[1:] if column in each.columns.names)
        table.data[column] *= factor
        table.columns[column].unit = unit
    return path


def values(path):
    data = read_oifits(path).data
    return np.array([(*x[2:4], x.shape.relative_variance, x.v2, x.err_stat, x.mjd) for x in data])


@pytest.mark.parametrize(
    "change",
    [
        ("EFF_WAVE", 1e6, "micron"),
        ("EFF_BAND", 1e9, "nm"),
        ("UCOORD", 1e-3, "km"),
        ("VCOORD", 1, "METERS"),
        ("MJD", 24, "h"),
        ("VIS2DATA", 100, "%"),
        ("VIS2ERR", 100, "percent"),
    ],
)
def test_a_stated_unit_is_obeyed(tmp_path, change):
    expected = values(path := star(tmp_path / "a.fits"))
    np.testing.assert_allclose(values(restated(path, *change)), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        ("UCOORD", 1, "Mlambda"),
        ("VIS2DATA", 1, "Jy"),
        ("EFF_BAND", 1e6, "m"),
        ("VIS2DATA", 100, ""),
    ],
)
def test_what_cannot_be_is_refused_by_name(tmp_path, change):
    with pytest.raises(InputError, match=change[0]):
        read_oifits(restated(star(tmp_path / "a.fits"), *change))


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("OI_WAVELENGTH", "INSNAME"),
        ("OI_ARRAY", "ARRNAME"),
        ("OI_CORR", "CORRNAME"),
        ("OI_TARGET", "TARGET_ID"),
    ],
)
def test_an_ambiguous_key_is_refused(tmp_path, name, key):
    with fits.open(path := star(tmp_path / "a.fits"), "update") as hdus:
        hdus["OI_VIS2"].header[key[:8]] = "X"
        for rank in (2, 3):
            columns = {"IINDX": [1], "JINDX": [rank], "CORR": [0.1], "TARGET_ID": [1]}
            hdus.append(fits.table_to_hdu(Table(columns | {"TARGET": [f"HD{rank}"]})))
            hdus[-1].header.update({"EXTNAME": name, key[:8]: "X"})
    with pytest.raises(InputError, match=key):
        read_oifits(path)


def test_files_that_are_joined_end_to_end_are_refused(tmp_path):
    path = star(tmp_path / "a.fits")
    path.write_bytes(path.read_bytes() * 2)
    with pytest.raises(InputError, match="second FITS file"):
        read_oifits(path)


@pytest.mark.parametrize(("seconds", "counts"), [(0, (36, 36)), (2, (36, 36)), (60, (72, 0))])
def test_another_reduction_counts_once(cli, tmp_path, seconds, counts):
    again = star(tmp_path / "b.fits", 55000.2 + seconds / 86400, offset=4e-4)
    found = fit(cli, star(tmp_path / "a.fits"), again)
    assert (found["n_points"], found["n_repeated"]) == counts


@pytest.mark.parametrize("mjd", ["55000.2", ""])
def test_a_typed_copy_counts_once(cli, tmp_path, mjd):
    rows = [
        f"$x_$,{mjd},{b:.3f},1.55,{v2:.9f},0.001"
        for b, v2 in zip(BASELINES_M, V2[:, 0], strict=True)
    ]
    (tmp_path / "b.csv").write_text("\n".join(["target,mjd,baseline,wavelength,v2,v2_err", *rows]))
    found = fit(cli, star(tmp_path / "a.fits"), tmp_path / "b.csv")
    assert (found["n_points"], found["n_repeated"]) == (36, 12)


def test_what_repeats_within_one_file(tmp_path):
    first = read_oifits(star(tmp_path / "a.fits")).data[0]
    first = first._replace(row=Row(n_scans=100, mu2=0.312345, mu2_err=0.0123))
    others = [
        first._replace(v2=0.5, row=Row(), table=("X", 2)),
        first._replace(v2=0.6, row=Row(), table=("other polarisation", 3)),
        first._replace(v2=0.7, row=Row(), table=("X", 4), u_m=-first.u_m),
        first._replace(v2=0.8, mjd=first.mjd + 1 / 24),
    ]
    marked = [bool(each.unusable) for each in mark_repeats([first, *others])]
    assert marked == [False, True, False, False, True]


def test_the_sample_files(cli, shared_data):
    faults = shared_data / "faults"
    for names in (["uv-in-megalambda"], ["control", "reduced-again"]):
        found = fit(cli, *(faults / f"{name}.oifits" for name in names))
        assert (found["diameter_mas"], found["n_points"]) == (pytest.approx(2.995, abs=1e-3), 12)
    for name, word in (("band-in-microns", "EFF_BAND"), ("insname-twice", "INSNAME")):
        with pytest.raises(InputError, match=word):
            read_oifits(faults / f"{name}.oifits")
