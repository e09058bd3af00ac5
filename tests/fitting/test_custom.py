"""A user's own model that JAX cannot compile."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from vinci_jax import InputError, fit_diameters

MISTAKES = {
    "j1": special.j1,
    "jv": lambda x: special.jv(1.5, x),
    "quad": lambda x: integrate.quad(math.cos, 0, x)[0],
    "numpy": np.exp,
    "interp": lambda x: np.interp(x, [0, 1], [1, 0]),
    "math": math.sin,
    "if": lambda x: 1 / x if x > 0 else 1.0,
    "mask": lambda x: x[None][x[None] > 0].sum(),
}


@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
def test_code_that_needs_plain_numbers_is_named_with_a_way_out(tmp_path, mistake):
    def mine(at, diameter_mas=(0.1, 5)):
        return mistake(at.phase(diameter_mas))

    (tmp_path / "v2.csv").write_text("baseline_m,v2,v2_err\n60,0.6,0.01\n90,0.3,0.01\n")
    line = mine.__code__.co_firstlineno + 1
    words = rf"test_custom\.py, line {line}: the model mine .* SciPy .*; use jax\.numpy.*at\.disk"
    with pytest.raises(InputError, match=words):
        fit_diameters(tmp_path / "v2.csv", model=mine, band="K", progress=False)
