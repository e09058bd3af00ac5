"""Ways in which a real instrument may differ from a tidy simulation."""

from dataclasses import replace

import numpy as np
import pytest

import vinci_jax
from tests.raw.writer import TYPES, Style, encode, hdus, light, write
from vinci_jax.schema.status import is_doubtful
from vinci_jax.simulate import THETA_CEN

UNLABELLED = Style(named=False, labelled=False)


def reduced(observations):
    return vinci_jax.reduce_observations(observations, backend="numpy")


def through_files(folder, observation, change=lambda data: None, style=Style()):
    for kind in TYPES:
        content = hdus(observation, kind, style)
        change(content["IMAGING_DATA"].data)
        (folder / f"{kind}.fits").write_bytes(encode(content))
    return reduced(vinci_jax.read_observations(folder))[0]


@pytest.mark.parametrize(
    ("column", "telescope", "speed_m_per_s"),
    [("OPD", 0, 7.1e-4), ("OPD", 1, 4e-3), ("LOCALOPD", 1, 5e-5), ("LOCALOPD", 0, -5e-5)],
)
def test_a_delay_line_that_tracks_the_star_is_not_the_scan(
    tmp_path, column, telescope, speed_m_per_s
):
    def track(data):
        data[column][:, telescope] += speed_m_per_s * data["TIME"]

    observation = light().observation
    result = through_files(tmp_path, observation, track, Style(idle_column=True, time_unit="s"))
    assert result.mu2 == pytest.approx(reduced([observation])[0].mu2, rel=1e-4)


@pytest.mark.parametrize("rows", ["frame", "scan"])
@pytest.mark.parametrize("jitter_m", [2e-8, 3.5e-8, 6e-8])
def test_a_measured_opd_may_jitter(tmp_path, rows, jitter_m):
    def shake(data):
        data["LOCALOPD"] += np.random.default_rng(0).normal(0, jitter_m, data["LOCALOPD"].shape)

    observation = light().observation
    result = through_files(tmp_path, observation, shake, Style(rows=rows, opd_form="single"))
    assert result.row["n_scans"] == 60
    assert result.mu2 == pytest.approx(reduced([observation])[0].mu2, rel=2e-3)


@pytest.mark.parametrize("drift_adu", [-1, 1])
def test_a_dark_that_moves_between_files_is_flagged(tmp_path, drift_adu):
    observation = light().observation
    moved = {kind: getattr(observation, kind) + rank * drift_adu for rank, kind in enumerate(TYPES)}
    assert "dark_drift" in through_files(tmp_path, replace(observation, **moved)).status


def test_a_leak_of_the_closed_beam_is_not_taken_for_a_drift(tmp_path):
    simulated = light()
    observation, dark = simulated.observation, np.float32(THETA_CEN.dark_adu)[:, None]
    lit_a = observation.beam_a[:, 2:3] - dark[2]
    leaking = observation.beam_a + 0.02 * lit_a * np.float32([[4.1231], [2.4855], [0], [1]])
    result = through_files(tmp_path, replace(observation, beam_a=leaking))
    assert not is_doubtful(result.status)
    assert result.mu2 == pytest.approx(reduced([observation])[0].mu2, rel=2e-3)


def test_a_much_weaker_beam_is_still_identified(tmp_path):
    observation = light(kappa=(0.76, 0.2, 1.3, 0.3)).observation
    result = through_files(tmp_path, observation, style=UNLABELLED)
    assert result.mu2 == pytest.approx(reduced([observation])[0].mu2, rel=1e-6)


def test_the_signals_may_be_rewired_between_stars(tmp_path):
    stars = [light().observation, light(1, target="HD1", mjd=THETA_CEN.mjd + 0.02).observation]
    for each, order in zip(stars, [(0, 1, 2, 3), (2, 0, 3, 1)], strict=True):
        write(tmp_path, each, replace(UNLABELLED, order=order))
    expected = [each.mu2 for each in reduced(stars)]
    assert [each.mu2 for each in reduced(vinci_jax.read_observations(tmp_path))] == pytest.approx(
        expected, rel=1e-6
    )
