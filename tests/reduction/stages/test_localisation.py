import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.reduction.stages.scenes import GRID, STEP_UM, packets, ramp_um, reduce, with_fringes
from vinci_jax import Rejection
from vinci_jax.reduction.reference.localisation import opd_jumps, quick_look, trim

both_twins = pytest.mark.parametrize("backend", ["numpy", "jax"])
HALF_STRIDE_UM = 0.51 * GRID.stride * STEP_UM


def rejected(result, reason):
    return np.flatnonzero(result.scan_columns["rejection"] & int(reason)).tolist()


@both_twins
def test_packets_are_found_and_those_near_an_end_rejected(backend):
    position_um = np.linspace(-90, 90, 12)
    result = reduce(with_fringes(packets(ramp_um() - position_um[:, None])), backend)
    assert_allclose(result.scan_columns["position_um"], position_um, atol=HALF_STRIDE_UM)
    assert rejected(result, Rejection.EDGE) == [0, 11]


@both_twins
def test_a_jump_rejects_the_scan_that_follows_it(backend):
    position_um = np.repeat([0.0, 15.0, -15.0], 4)
    result = reduce(with_fringes(packets(ramp_um() - position_um[:, None])), backend)
    assert rejected(result, Rejection.OPD_JUMP) == [8]


@both_twins
def test_a_triangular_ramp_makes_no_false_jumps(backend):
    backward = np.arange(12) % 2 == 1
    fringes = packets(np.where(backward[:, None], -ramp_um(), ramp_um()) - 30)
    result = reduce(with_fringes(fringes, backward=backward), backend)
    assert_allclose(result.scan_columns["position_um"], 30, atol=HALF_STRIDE_UM)
    assert rejected(result, Rejection.OPD_JUMP) == []
    assert len(rejected(reduce(with_fringes(fringes), backend), Rejection.OPD_JUMP)) == 11


def test_the_quick_look_cancels_the_flux():
    flux = np.random.default_rng(0).uniform(1, 2, (3, 64))
    assert_allclose(quick_look(np.stack([3 * flux, flux], axis=1)), 0, atol=1e-12)


def test_no_jump_is_measured_from_an_unusable_scan():
    jumps = opd_jumps(np.array([0.0, 5, 90, 6, 8]), np.array([True, True, False, True, True]))
    assert_array_equal(jumps[[0, 1, 3, 4]], [0, 5, 0, 2])


def test_the_trim_is_centred_and_mirrors_an_end():
    middle = GRID.n_trimmed // 2
    trimmed = trim(np.arange(512.0)[None, None], np.array([2]), GRID)[0, 0]
    assert_array_equal(trimmed[middle - 4 : middle + 2], [1, 0, 0, 1, 2, 3])
