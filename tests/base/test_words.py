import shlex
from pathlib import Path

import pytest

from vinci_jax.base.words import as_listed, shell_path


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (5.305, 0.02, "5.305 ± 0.02"),
        (2.5, 0.05, "2.50 ± 0.05"),
        (1.23, 0.1, "1.23 ± 0.1"),
        (20.0, 1.0, "20 ± 1"),
        (0.5, 0.00001, "0.50000 ± 0.00001"),
        (3.99292, 0.36779, "3.99 ± 0.37"),
    ],
)
def test_a_listed_diameter_gains_no_digits(value, error, text):
    assert as_listed(value, error) == text


@pytest.mark.parametrize("name", ["out", "my out", "a'$(b)`c`", "-o", "~"])
def test_a_quoted_path_is_one_argument_and_no_option(name):
    (argument,) = shlex.split(shell_path(Path(name)))
    assert Path(argument) == Path(name)
    assert not argument.startswith("-")
