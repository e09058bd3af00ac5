"""How bad input is reported."""

from typing import NamedTuple


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the cause and the way out."""


class Problem(NamedTuple):
    """An input that was left out while the rest went on: a row of ``problems.ecsv``."""

    file: str
    problem: str
    failed: bool = True
    """False for what is merely not needed, such as a second copy of a file."""

    def __str__(self) -> str:
        return f"{self.file}: {self.problem}"
