import gzip
import io

import ncompress
import numpy as np
import pytest
from astropy.io import fits

from vinci_jax.base.errors import InputError
from vinci_jax.simulate import THETA_CEN, Scene, simulate_observation
from vinci_jax.simulate.files import PEDESTAL_ADU, RawFormat, write_observation

SMALL = simulate_observation(
    Scene(n_scans=5, n_calibration_scans=3, n_samples=64, triangular=True, speed_ripple=0.05), 0
)


def opened(path):
    decompress = {".Z": ncompress.decompress, ".gz": gzip.decompress, ".fits": bytes}[path.suffix]
    return fits.open(io.BytesIO(decompress(path.read_bytes())))


@pytest.mark.parametrize("compression", ["none", "Z", "gz"])
@pytest.mark.parametrize("counts", ["float", "uint16"])
@pytest.mark.parametrize("rows", ["frame", "scan"])
def test_files_read_back(tmp_path, rows, counts, compression):
    raw_format = RawFormat(rows=rows, counts=counts, compression=compression)
    paths = write_observation(tmp_path, SMALL, raw_format)
    observation = SMALL.observation
    batches = observation.off, observation.beam_a, observation.beam_b, observation.on
    pedestal, rounding = (PEDESTAL_ADU, 0.5) if counts == "uint16" else (0, 1 / 32)
    for path, batch in zip(paths, batches, strict=True):
        table = opened(path)["IMAGING_DATA"]
        data = table.data
        assert len(data) == len(batch) * (64 if rows == "frame" else 1)
        assert table.header.get("TZERO4") == (32768 if counts == "uint16" else None)
        found = np.stack([data[f"DATA{n}"].reshape(-1, 64) for n in (1, 2, 3, 4)], axis=1)
        np.testing.assert_allclose(found.astype(float) - pedestal, batch, atol=rounding, rtol=0)
        opd_um = (data["LOCALOPD"] @ [1e6, -1e6]).reshape(-1, 64)
        np.testing.assert_allclose(opd_um, observation.ramps_um[np.arange(len(batch)) % 2])
    start_mjd = data["TIME"].reshape(5, -1)[:, 0]
    np.testing.assert_allclose((observation.scan_mjd - start_mjd) * 86400, 31.5 / 1485, atol=1e-5)


def test_the_default_layout_is_that_of_the_sample_night(tmp_path, shared_data):
    paths = write_observation(tmp_path, simulate_observation(THETA_CEN, 0))
    for path in paths:
        ours = opened(path)
        sample = opened(shared_data / "nights" / "paper-night" / f"{path.name}.Z")
        for hdu, expected in zip(ours, sample, strict=True):
            mjd = hdu.header.pop("MJD-OBS", 0)
            assert mjd == pytest.approx(expected.header.pop("MJD-OBS", 0), rel=1e-14)
            assert dict(hdu.header) == dict(expected.header)
        np.testing.assert_allclose(ours[2].data["TIME"], sample[2].data["TIME"], atol=1e-9, rtol=0)


def test_long_calibration_batches_do_not_overlap(tmp_path):
    scene = Scene(n_scans=2, n_calibration_scans=500, n_samples=8)
    paths = write_observation(tmp_path, simulate_observation(scene, 0))
    times = np.concatenate([opened(path)["IMAGING_DATA"].data["TIME"] for path in paths])
    assert np.all(np.diff(times) > 0)


def test_nothing_is_overwritten(tmp_path):
    *others, on = write_observation(tmp_path, SMALL)
    for path in others:
        path.unlink()
    on.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_observation(tmp_path, SMALL)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_counts_never_wrap_around(tmp_path):
    bright = simulate_observation(Scene(n_scans=2, n_calibration_scans=2, flux=5000), 0)
    with pytest.raises(InputError, match="16 bits"):
        write_observation(tmp_path, bright, RawFormat(counts="uint16"))
    assert not list(tmp_path.iterdir())


def test_an_unknown_layout_is_refused():
    with pytest.raises(InputError, match="give one of frame, scan"):
        RawFormat(rows="scans")
