"""A table is read in blocks, whose edges must not show."""

import pickle
import weakref
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.raw.writer import Style, encode, hdus, light
from vinci_jax.raw.fits import tables
from vinci_jax.raw.fits.hdus import read_hdus
from vinci_jax.raw.header.primary import interpret
from vinci_jax.raw.layout import Layout
from vinci_jax.raw.night.identifying import measure_light
from vinci_jax.raw.scans.batches import batch_from_hdus


@pytest.fixture(autouse=True, params=[511, 512, 1700])
def small_blocks(request, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_FRAMES", request.param)


@pytest.fixture
def observation():
    return light().observation


def batch_of(data, **settings):
    found, layout = list(read_hdus(memoryview(data))), Layout(**settings)
    return batch_from_hdus(found, interpret(found[0].header, Path("file"), layout), layout)


@pytest.mark.parametrize(
    "style",
    [Style(), Style(opd_column=None), Style(rows="scan", counts="uint16", settling=7, flyback=40)],
)
def test_every_sample_arrives(observation, style):
    batch = batch_of(encode(hdus(observation, "on", style)))
    np.testing.assert_array_equal(batch.counts, observation.on + 500 * (style.counts == "uint16"))


def test_a_lost_frame_costs_only_its_scan(observation):
    content = hdus(observation, "on")
    table = content["IMAGING_DATA"]
    table.data = table.data[np.arange(len(table.data)) != 40 * 512 + 200]
    batch = batch_of(encode(content))
    np.testing.assert_array_equal(batch.counts, np.delete(observation.on, 40, axis=0))


def test_a_pause_that_only_the_times_show_breaks_its_scan(observation):
    content = hdus(observation, "on")
    content["IMAGING_DATA"].data["TIME"][40 * 512 + 200 :] += 0.01 / 86400
    batch = batch_of(encode(content))
    np.testing.assert_array_equal(batch.counts, np.delete(observation.on, 40, axis=0))


def test_scans_may_cross_rows(observation):
    batch = batch_of(encode(hdus(observation, "on", Style(rows="scan"))), samples_per_scan=768)
    expected = observation.on.transpose(1, 0, 2).reshape(4, -1, 768).transpose(1, 0, 2)
    np.testing.assert_array_equal(batch.counts, expected)


def test_a_signals_pixels_are_summed(observation):
    content = hdus(observation, "on")
    table = content["IMAGING_DATA"]
    split = [
        fits.Column(each.name, "2E", array=np.outer(table.data[each.name], [0.25, 0.75]))
        if each.name.startswith("DATA")
        else each
        for each in table.columns
    ]
    content["IMAGING_DATA"] = fits.BinTableHDU.from_columns(split, name="IMAGING_DATA")
    np.testing.assert_array_equal(batch_of(encode(content)).counts, observation.on)


def test_a_batch_lets_go_of_the_file_and_its_light_is_small(observation):
    data = np.frombuffer(encode(hdus(observation, "on")), np.uint8)
    alive = weakref.ref(data)
    batch = batch_of(data)
    del data
    assert alive() is None
    assert len(pickle.dumps(measure_light(batch))) < 1000
