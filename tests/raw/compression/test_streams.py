import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ncompress
import numpy as np
import pytest

from tests.raw.compression.encoder import encode
from vinci_jax.base.errors import InputError
from vinci_jax.raw.compression import streams

RNG = np.random.default_rng(0)
NOISE = RNG.bytes(150_000)
COUNTS = RNG.normal(900, 30, 300_000).round().astype(">f4").tobytes()
RUNS = b"".join(bytes([n % 3]) * n for n in range(900)) + b"abc" * 100_000
# Each part fills the widest table, or spoils the ratio so that `compress` sends CLEAR.
MIXED = COUNTS + NOISE + RUNS + NOISE[::-1] + COUNTS[:200_000]

compiled = pytest.mark.skipif(streams.decoder() != "ours", reason="the decoder is not built")
needs_compress = pytest.mark.skipif(not shutil.which("compress"), reason="needs `compress`")


@pytest.fixture(params=[pytest.param("ours", marks=compiled), "ncompress"])
def either(request, monkeypatch):
    if request.param == "ncompress":
        monkeypatch.setattr(streams, "_lzw", None)


@pytest.fixture
def file(tmp_path):
    def write(stream):
        (tmp_path / "file").write_bytes(stream)
        return tmp_path / "file"

    return write


def whole(path):
    return bytes(streams.read_whole(path))


def test_the_decoder_is_built_where_it_can_be():
    if not (shutil.which("cc") and Path(sysconfig.get_path("include"), "Python.h").exists()):
        pytest.skip("needs a C compiler and Python's headers")
    assert streams.decoder() == "ours"


@pytest.mark.parametrize(
    "content",
    [b"", b"a", b"aaa", NOISE, RUNS, MIXED],
    ids=["empty", "byte", "newest entry", "noise", "runs", "mixed"],
)
def test_what_ncompress_writes_is_read_back(either, file, content):
    assert whole(file(ncompress.compress(content))) == content


@compiled
@needs_compress
@pytest.mark.parametrize("width", range(9, 17))
def test_what_compress_writes_is_read_back(file, width):
    # Once a 9-bit table is full, compress 4.2.4 writes codes that it cannot read itself.
    content = MIXED if width > 9 else COUNTS[:400]
    run = subprocess.run(["compress", "-cf", f"-b{width}"], input=content, capture_output=True)
    assert run.stdout[2] == 0x80 | width
    assert whole(file(run.stdout)) == content


@compiled
@pytest.mark.parametrize("block_mode", [True, False])
@pytest.mark.parametrize("width", range(9, 17))
def test_a_full_table_of_every_width_is_read_as_ncompress_does(file, width, block_mode):
    content = NOISE[: 2 << width] + RUNS[:20_000] + NOISE[:5000]
    stream = encode(content, width, block_mode=block_mode)
    assert whole(file(stream)) == ncompress.decompress(stream) == content


@compiled
@pytest.mark.parametrize("every", [*range(1, 10), *range(254, 259), *(2**n for n in range(9, 17))])
def test_clear_is_obeyed_anywhere_in_a_group_and_at_every_width(file, every):
    content = NOISE[: 2 * every] + COUNTS[:5000]
    stream = encode(content, clear_every=every)
    assert whole(file(stream)) == ncompress.decompress(stream) == content


@compiled
def test_a_cut_off_stream_gives_what_ncompress_gives(file):
    stream = encode(COUNTS[:1200], clear_every=300)
    for length in range(3, len(stream)):
        assert whole(file(stream[:length])) == ncompress.decompress(stream[:length]), length
    stream = ncompress.compress(COUNTS)
    for length in range(200_000, 200_017):
        assert whole(file(stream[:length])) == ncompress.decompress(stream[:length]), length


@compiled
@pytest.mark.parametrize(
    ("stream", "cause"),
    [
        (b"\x1f\x9d", "no whole .Z header"),
        (b"\x1f\x9d\x91a\0", "codes of 17 bits"),
        (b"\x1f\x9d\x88a\0", "codes of 8 bits"),
        (b"\x1f\x9d\x90\x01\x01", "unknown code after 0 bytes"),
        (b"\x1f\x9d\x90a\x04\x02", "unknown code after 1 bytes"),
    ],
)
def test_damage_is_named(file, stream, cause):
    with pytest.raises(InputError, match=f"damaged .*{cause}.*download it again"):
        whole(file(stream))


def test_the_size_limit_is_exact(either, file, monkeypatch):
    monkeypatch.setattr(streams, "MAX_BYTES", 2**20)
    assert whole(file(ncompress.compress(bytes(2**20)))) == bytes(2**20)
    with pytest.raises(InputError, match="holds more than 1 MiB"):
        whole(file(ncompress.compress(bytes(2**20 + 1))))


@compiled
@pytest.mark.parametrize("beyond", [-1, 0, 1, 600_000])
def test_a_file_larger_than_a_block_is_read_whole(file, monkeypatch, beyond):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 10_000 + streams._lzw.PREFIX)
    content = COUNTS[: 10_000 + beyond]
    assert whole(file(ncompress.compress(content))) == content


def test_a_header_read_takes_little_of_the_file(either, file, monkeypatch):
    path = file(ncompress.compress(COUNTS))
    with path.open("rb", buffering=0) as watched:
        # A duplicate shares its position with the original.
        twin = os.fdopen(os.dup(watched.fileno()), "rb", buffering=0)
        monkeypatch.setattr(streams, "_opened", lambda path: twin)
        assert streams.read_start(path, 2880) == COUNTS[:2880]
        assert 0 < watched.tell() < 20_000


@compiled
def test_the_start_can_end_anywhere_in_a_string(file):
    content = COUNTS[:300] + bytes(3000)
    path = file(ncompress.compress(content))
    for count in range(len(content) + 2):
        assert streams.read_start(path, count) == content[:count]


@compiled
def test_a_failed_read_and_a_short_buffer_are_errors(tmp_path):
    with (tmp_path / "file").open("wb") as unreadable:
        with pytest.raises(OSError, match="Bad file descriptor"):
            streams._lzw.decode_into(unreadable.fileno(), bytearray(1000))
        with pytest.raises(OverflowError, match="buffer"):
            streams._lzw.decode_into(unreadable.fileno(), bytearray(streams._lzw.PREFIX - 1))


@compiled
def test_other_threads_run_while_it_decodes():
    """The stream is larger than a pipe, so it can only arrive if the feeding thread runs."""
    script = """
import os, random, sys, threading, ncompress
sys.path.insert(0, sys.argv[1])
import _lzw
stream = ncompress.compress(random.randbytes(2**20))
source, sink = os.pipe()
def feed():
    for start in range(0, len(stream), 1000):
        os.write(sink, stream[start : start + 1000])
    os.close(sink)
threading.Thread(target=feed).start()
assert _lzw.decode_into(source, bytearray(2**21)) == 2**20
"""
    subprocess.run(
        [sys.executable, "-c", script, Path(streams.__file__).parent], check=True, timeout=120
    )


@pytest.mark.parametrize("compress", [bytes, ncompress.compress])
def test_threads_get_their_own_bytes(tmp_path, compress):
    contents = {tmp_path / str(n): COUNTS[n : n + 400_000] for n in range(6)}
    for path, content in contents.items():
        path.write_bytes(compress(content))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(whole, [*contents] * 5)) == [*contents.values()] * 5


def test_selftest_names_the_decoder(either, cli, monkeypatch):
    from vinci_jax.research import selftest

    monkeypatch.setattr(selftest, "observations", list)
    monkeypatch.setattr(selftest, "compare", list)
    monkeypatch.setattr(selftest, "seconds_per_scan", lambda *_: 1.0)
    said = ".Z decoder: vinci-jax's own" if streams._lzw else ".Z decoder: ncompress"
    assert said in cli("selftest").stdout
