import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.reduction.twins import assert_twins_agree
from vinci_jax import Config, read_observations
from vinci_jax.simulate import ALPHA_CEN_A, THETA_CEN, simulate_observation

SCENES = {
    "theta_cen": THETA_CEN,
    "alpha_cen_a": ALPHA_CEN_A,
    "faint": replace(THETA_CEN, flux=0.3, n_scans=200),
    "uneven": replace(THETA_CEN, triangular=True, speed_ripple=0.1, dark_slope=4, n_scans=200),
    "odd_length_in_h": replace(THETA_CEN, band="H", diameter_mas=2, n_samples=333, n_scans=100),
}


@pytest.mark.parametrize("name", SCENES)
def test_twins_agree(name):
    assert_twins_agree(simulate_observation(SCENES[name], 1).observation)


def test_twins_agree_on_damaged_scans_and_other_thresholds():
    observation = simulate_observation(replace(THETA_CEN, n_scans=200), 2).observation
    for batch in (observation.on, observation.off, observation.beam_a, observation.beam_b):
        batch[3, 0, 10], batch[7, 3, -1] = np.nan, np.nan
    config = Config().updated(selection={"piston": False, "clip_sigma": 2.0})
    assert_twins_agree(observation, config)


def test_twins_agree_on_the_paper_night(shared_data):
    observations = read_observations(shared_data / "nights" / "paper-night")
    assert len(observations) == 2
    for observation in observations:
        assert_twins_agree(observation)


def run_python(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_reference_never_imports_jax():
    run_python("""
import sys
import vinci_jax
from vinci_jax.simulate import Scene, simulate_observation
observation = simulate_observation(Scene(n_scans=40)).observation
assert vinci_jax.reduce_observations([observation], backend="numpy")[0].mu2 > 0
assert "jax" not in sys.modules
""")


def test_importing_the_package_changes_no_jax_setting():
    run_python("""
import os
import jax
before = dict(jax.config.values), dict(os.environ)
from vinci_jax import *
import vinci_jax.reduction.kernels.stacking
assert (dict(jax.config.values), dict(os.environ)) == before
""")
