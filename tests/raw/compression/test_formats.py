"""Every compression of the standard library is found and read."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
import zlib
from functools import cache

import ncompress
import numpy as np
import pytest

import vinci_jax
from tests.raw.writer import TYPES, Style, encode, hdus, light
from vinci_jax import InputError
from vinci_jax.raw.compression import streams
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.reading import survey


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


PACKERS = {
    "bz2": bz2.compress,
    "bz2 in two streams": lambda data: bz2.compress(data[:999]) + bz2.compress(data[999:]),
    "xz": lambda data: lzma.compress(data, preset=0),
    "lzma": lambda data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0),
    "zlib": zlib.compress,
    "zip": lambda data: zipped({"data": data}),
    "zip from a Mac": lambda data: zipped({"a.fits": data, "__MACOSX/._a.fits": "", "README": ""}),
    "Z in zip": lambda data: zipped({"a.fits.Z": ncompress.compress(data)}, zipfile.ZIP_STORED),
    "gz twice": lambda data: gzip.compress(gzip.compress(data, 1), 1),
}
if sys.version_info >= (3, 14):
    from compression import zstd

    PACKERS["zst"] = zstd.compress


@pytest.fixture
def observation():
    return light(n_scans=12, n_calibration_scans=10).observation


@pytest.fixture
def paths(tmp_path, observation):
    for kind in TYPES:
        (tmp_path / f"{kind}.fits").write_bytes(content_of(observation, kind))
    return {kind: tmp_path / f"{kind}.fits" for kind in TYPES}


@cache
def content_of(observation, kind):
    return encode(hdus(observation, kind, Style(rows="scan", counts="int16", opd_form="single")))


@pytest.mark.parametrize("name", PACKERS)
def test_a_file_is_found_and_read_by_its_content(tmp_path, observation, paths, name):
    for kind, path in paths.items():
        path.rename(tmp_path / kind).write_bytes(PACKERS[name]((tmp_path / kind).read_bytes()))
    np.testing.assert_array_equal(vinci_jax.read_observations(tmp_path)[0].on, observation.on)


@pytest.mark.parametrize("name", PACKERS)
def test_damage_and_excess_are_named(paths, name, monkeypatch):
    path = paths["on"]
    content = PACKERS[name](path.read_bytes())
    middle = len(content) // 2
    for spoilt in (content[:middle], content[:middle] + bytes(99) + content[middle + 99 :]):
        path.write_bytes(spoilt)
        with pytest.raises(InputError, match=r"(cut off|damaged).*download it again"):
            streams.read_whole(path)
    path.write_bytes(content)
    monkeypatch.setattr(streams, "MAX_BYTES", 2**16)
    with pytest.raises(InputError, match="holds more than"):
        streams.read_whole(path)


def test_an_archive_of_several_raw_files_is_named_and_any_other_is_passed_over(tmp_path, paths):
    folder = tmp_path / "archives"
    folder.mkdir()
    (folder / "a.zip").write_bytes(zipped({x.name: x.read_bytes() for x in paths.values()}))
    with tarfile.open(folder / "b.tgz", "w:gz") as archive:
        archive.add(paths["on"], "on.fits")
    (folder / "log.xlsx").write_bytes(zipped({"a.xml": "<a/>", "b.xml": "<b/>"}))
    assert [each.problem for each in survey(folder, Layout())[1]] == [
        "is a zip archive of 4 FITS files; unpack it",
        "is a tar archive; unpack it",
    ]


def test_a_compression_that_this_python_lacks_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "compression.zstd", None)
    (tmp_path / "a.fits.zst").write_bytes(b"\x28\xb5\x2f\xfd" + bytes(20))
    assert "decompress it, or use Python 3.14" in survey(tmp_path, Layout())[1][0].problem
