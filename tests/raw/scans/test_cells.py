"""The same counts arrive, whatever type, shape and kind of read they are stored as."""

import io
import json
from functools import cache

import numpy as np
import pytest
from astropy.io import fits

import vinci_jax
from tests.raw.writer import TYPES, Style, encode, hdus, light
from vinci_jax import Config, InputError
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night import reading
from vinci_jax.raw.night.reading import survey

SMALL = {"n_scans": 24, "n_calibration_scans": 10, "n_samples": 320}


@pytest.fixture
def observation():
    return light(**SMALL).observation


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@cache
def without_counts(observation, kind, rows):
    *others, table = hdus(observation, kind, Style(rows=rows))
    return encode(fits.HDUList(others)), list(table.columns)[:-4]


def store(folder, observation, cells, form="D", rows="scan", tdim=True, change=None, **column):
    """``cells`` turns a signal's ``(scan, sample)`` into ``(scan, ...)``."""
    for kind in TYPES:
        start, others = without_counts(observation, kind, rows)
        columns = [each.copy() for each in others]
        for index in range(4):
            values = cells(getattr(observation, kind)[:, index].astype(np.float64))
            values = values if rows == "scan" else values.reshape(-1, *values.shape[2:])
            dim = str(values.shape[:0:-1]) if tdim and values.ndim > 2 else None
            values = values if dim else values.reshape(len(values), -1)
            code = form if form[0] in "PQ" else f"{values[0].size}{form}"
            columns.append(fits.Column(f"DATA{index + 1}", code, array=values, dim=dim, **column))
        table = fits.BinTableHDU.from_columns(columns, name="IMAGING_DATA")
        if change:
            change(table, kind)
        table.writeto(stream := io.BytesIO(), output_verify="ignore")
        content = start + stream.getvalue()[2880:]
        (folder / f"{observation.meta.target}-{kind}.fits").write_bytes(content)


def read(folder, layout=""):
    (folder / "layout.toml").write_text(layout)
    (found,) = vinci_jax.read_observations(folder, layout=folder / "layout.toml")
    return found


def assert_same(found, observation, first=0, atol=1e-3):
    """But for one level for each signal, which the dark takes out."""
    level = found.off[:1, :, :1] - observation.off[:1, :, first : first + 1]
    for kind in TYPES:
        expected = getattr(observation, kind)[..., first:]
        np.testing.assert_allclose(getattr(found, kind) - level, expected, atol=atol)
    assert found.meta.flags == ()
    assert found.opd_step_um == pytest.approx(observation.opd_step_um, rel=1e-4)


def reduced(observation):
    return vinci_jax.reduce_observations([observation], backend="numpy")[0]


@pytest.mark.parametrize(
    ("form", "dtype", "offset", "zero"),
    [
        ("J", "u4", 500, 2**31),
        ("J", "u4", 4_000_000_000, 2**31),
        ("J", "i4", -(2**30), None),
        ("K", "u8", 500, 2**63),
        ("K", "u8", 2**63 + 2**62, 2**63),
        ("D", "f8", 10**12, None),
        ("E", "f4", 10**7, None),
    ],
)
def test_counts_keep_their_precision(tmp_path, observation, form, dtype, offset, zero):
    def cells(counts):
        return (counts + 100).astype(dtype) + np.dtype(dtype).type(offset)

    store(tmp_path, observation, cells, form, bzero=zero)
    found = read(tmp_path)
    assert_same(found, observation, atol=0)
    assert np.abs(found.off).max() < 1000


def test_a_large_tzero_on_floats_costs_nothing(tmp_path, observation):
    def shift(table, kind):
        table.header.update({f"TZERO{index}": 3e10 for index in range(4, 8)})

    store(tmp_path, observation, lambda counts: counts, "E", change=shift)
    assert_same(read(tmp_path), observation, atol=0)


def pixels(rng, *shares):
    """Each with its own noise, which the sum is free of."""
    shares = np.reshape(shares, np.shape(shares)[len(shares) == 1 :]) / np.sum(shares)

    def cells(counts):
        noise = rng.normal(size=(*counts.shape, shares.size))
        values = counts[..., None] * shares.ravel() + noise - noise.mean(axis=-1, keepdims=True)
        return values.reshape(*counts.shape, *shares.shape)

    return cells


@pytest.mark.parametrize("tdim", [True, False])
@pytest.mark.parametrize(
    ("rows", "shares", "pixels_first"),
    [
        ("scan", [1, 1], False),
        ("scan", [3, 1], False),
        ("scan", [1, 4], True),
        ("scan", [[1, 2], [3, 4]], False),
        ("frame", [2, 3], False),
        ("frame", np.ones((8, 8)), False),
    ],
)
def test_pixels_are_summed(tmp_path, observation, rng, rows, shares, pixels_first, tdim):
    def cells(counts):
        return np.moveaxis(pixels(rng, shares)(counts), 1, -1 if pixels_first else 1)

    store(tmp_path, observation, cells, "E", rows, tdim)
    assert_same(read(tmp_path), observation)


def test_one_saturated_pixel_spoils_its_scan_and_a_large_sum_does_not(tmp_path, observation):
    def saturate(table, kind):
        if kind == "on":
            table.data["DATA1"][3, 100, 0] = 32767

    def cells(counts):
        return np.stack([counts + 30000, counts + 30000], axis=-1)

    store(tmp_path, observation, cells, "I", change=saturate)
    assert np.flatnonzero(np.isnan(read(tmp_path).on[:, 0, 0])).tolist() == [3]


@pytest.mark.parametrize("form", ["PE()", "QD()", "PJ()"])
def test_columns_of_variable_length_are_read(tmp_path, observation, form):
    store(tmp_path, observation, lambda counts: counts, form)
    assert_same(read(tmp_path), observation, atol=0)


def test_a_short_row_of_variable_length_costs_only_its_scan(tmp_path, observation):
    def shorten(table, kind):
        if kind == "on":
            table.data["DATA2"][5] = table.data["DATA2"][5][:100]

    store(tmp_path, observation, lambda counts: counts, "PE()", change=shorten)
    expected = observation.on.copy()
    expected[5] = np.nan
    np.testing.assert_array_equal(read(tmp_path).on, expected)


RESETS = {
    "noisy": lambda rng, shape: rng.normal(5000, 40, shape),
    "very noisy": lambda rng, shape: rng.normal(20000, 2000, shape),
    "steady": lambda rng, shape: rng.normal(5000, 1, shape),
    "wandering": lambda rng, shape: 5000 + rng.normal(0, 3, shape).cumsum(axis=1),
}


def two_reads(rng, reset="noisy", early=0.0, order=1, axis=-1):
    def cells(counts):
        first = RESETS[reset](rng, counts.shape) + early * counts
        return np.stack([first, first + counts][::order], axis=axis)

    return cells


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        *(("scan", {"reset": name}) for name in RESETS),
        ("scan", {"order": -1}),
        ("scan", {"axis": 1}),
        ("scan", {"early": 0.7}),
        ("frame", {}),
    ],
)
def test_two_reads_a_frame_are_subtracted(tmp_path, observation, rng, rows, options):
    store(tmp_path, observation, two_reads(rng, **options), rows=rows)
    assert_same(read(tmp_path), observation)


def test_a_dark_with_coloured_noise_follows_the_lit_files(tmp_path, rng):
    observation = light(**SMALL, noise_correlation=0.6).observation
    store(tmp_path, observation, two_reads(rng, "very noisy"))
    assert_same(read(tmp_path), observation)


def test_two_reads_of_several_pixels(tmp_path, observation, rng):
    store(tmp_path, observation, lambda counts: two_reads(rng)(pixels(rng, [1, 2])(counts)))
    assert_same(read(tmp_path), observation)


ACCUMULATIONS = {
    "from zero": lambda rng, counts: counts.cumsum(axis=1),
    "from a noisy reset": lambda rng, x: x.cumsum(axis=1) + rng.normal(1e9, 50, (len(x), 1)),
    "never reset": lambda rng, counts: (counts + 10).cumsum().reshape(counts.shape),
}


@pytest.mark.parametrize("rows", ["scan", "frame"])
@pytest.mark.parametrize("name", ACCUMULATIONS)
def test_reads_that_accumulate_are_differenced(tmp_path, observation, rng, name, rows):
    store(tmp_path, observation, lambda counts: ACCUMULATIONS[name](rng, counts), rows=rows)
    assert_same(read(tmp_path), observation, first=1)


def test_mu2_is_right_with_noise_on_each_accumulated_read(tmp_path, rng):
    simulated = light(dark_adu=(0.0,) * 4, readout_noise=0.3)

    def cells(counts):
        reset = rng.normal(1000, 30, (len(counts), 1))
        return reset + counts.cumsum(axis=1) + rng.normal(0, 1, counts.shape)

    store(tmp_path, simulated.observation, cells)
    assert reduced(read(tmp_path)).mu2 == pytest.approx(
        reduced(simulated.observation).mu2, rel=5e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_ordinary_files_are_not_mistaken(tmp_path, seed):
    rng = np.random.default_rng(seed)
    observation = light(
        seed,
        **SMALL,
        flux=10 ** rng.uniform(-0.3, 2),
        dark_slope=float(rng.choice([0, 20, 3000])),
        injection_hz=10 ** rng.uniform(0, 1.5),
    ).observation
    share = rng.uniform(0.15, 0.85)
    store(tmp_path, observation, pixels(rng, [share, 1 - share]) if seed % 2 else lambda x: x)
    ((_, files),) = survey(tmp_path, Layout())[0].items()
    batches = reading.read_piece(files, Layout(), Config())[0].batches
    assert [each.reads.kind for each in batches] == ["single"] * 4


def test_a_night_may_change_its_reads_between_stars(tmp_path, observation, rng):
    other = light(1, **SMALL, target="HD1", mjd=observation.meta.mjd + 4 / 1440).observation
    store(tmp_path, observation, lambda counts: counts.cumsum(axis=1))
    store(tmp_path, other, lambda counts: counts)
    first, second = vinci_jax.read_observations(tmp_path)
    assert_same(first, observation, first=1)
    assert_same(second, other)


def test_files_that_are_read_again_keep_their_reads(tmp_path, observation, rng):
    store(tmp_path, observation, two_reads(rng))
    (files,) = survey(tmp_path, Layout())[0].values()
    groups, _ = reading.night_groups(
        [reading.read_piece(files, Layout(), Config())[0]], Layout(), Config()
    )
    (again,) = reading.read_again(groups, Layout(), Config())
    assert_same(again.observation, observation)


@pytest.mark.parametrize("kind", ["double", "cumulative"])
def test_inspect_shows_the_reads_and_a_layout_sets_them(cli, tmp_path, observation, rng, kind):
    store(tmp_path, observation, two_reads(rng) if kind == "double" else lambda x: x.cumsum(axis=1))
    report = json.loads(cli("inspect", tmp_path, "--json").stdout)
    assert f'# reads = "{kind}"' in report["layout"]
    assert report["files"][-1]["inferred"]["reads"].endswith("from its light")
    assert_same(read(tmp_path, f"reads = '{kind}'"), observation, first=int(kind == "cumulative"))


def test_a_layout_overrules_the_reads_found(tmp_path, observation, rng):
    store(tmp_path, observation, lambda counts: np.stack([0 * counts + 7, counts], axis=-1))
    np.testing.assert_array_equal(read(tmp_path).on, observation.on - 7)
    np.testing.assert_array_equal(read(tmp_path, "reads = 'single'").on, observation.on + 7)
    store(tmp_path, observation, lambda counts: counts)
    with pytest.raises(InputError, match="do not hold two reads; correct `reads`"):
        read(tmp_path, "reads = 'double'")


def test_inspect_names_what_is_left_out(cli, tmp_path, observation):
    def spoil(table, kind):
        if kind == "on":
            table.data["LOCALOPD"][10 * 320 + 150] = 1.0
            table.columns.change_name("EXPTIME", "FRAME")

    store(tmp_path, observation, lambda counts: counts, rows="frame", change=spoil)
    (tmp_path / "notes.txt").write_text("cloudy")
    shown = cli("inspect", tmp_path).stdout
    assert "319 frames belong to incomplete scans" in shown
    assert "unused   the columns FRAME" in shown
    assert f"Not FITS: {tmp_path / 'notes.txt'}" in shown
