"""What the public functions take, brought to the one form that the code below them uses."""

import io
import os
import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from vinci_jax.base.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table


PathLike: TypeAlias = str | os.PathLike[str]
"""Results count as the path of their folder."""


def as_path(name: str, value: Any) -> Path:
    """``name`` is the argument's, for the message."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"`{name}` takes the path of one file or folder, not {in_words(value)}")
    return Path(value)


def in_words(value: object) -> str:
    """What was given, for a message that refuses it."""
    if value is None or isinstance(value, int | float | str):
        return repr(value)
    kind = "table" if is_table(value) else type(value).__name__
    kind = {"dict": "dictionary", "ndarray": "array"}.get(kind, kind)
    return f"{'an' if kind[0] in 'aeiouAEIOU' else 'a'} {kind}"


def as_paths(name: str, values: Any) -> list[Path]:
    """One path or several, and at least one."""
    if not (paths := [as_path(name, each) for each in as_list(values)]):
        raise InputError(f"`{name}` is empty; give the path of a file or folder")
    return paths


def as_list(values: Any) -> list[Any]:
    """Nothing, one thing, or several."""
    if values is None:
        return []
    single = (
        isinstance(values, str | os.PathLike)
        or is_table(values)
        or not isinstance(values, Iterable)
    )
    return [values] if single else list(values)


def as_count(name: str, value: Any) -> int:
    """A whole number from 1."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < 1:
        raise InputError(f"{name} is {value!r}; give a whole number from 1")
    return int(value)


def check_plot_name(path: Path) -> None:
    """Refuse a kind of file that a figure is not saved as."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: give a name that ends in .png, .pdf or .svg")


def is_table(value: object) -> bool:
    """Whether it is an astropy table, told without importing astropy."""
    return hasattr(value, "colnames") and hasattr(value, "write")


def table_text(table: "Table") -> str:
    """As ECSV, so that a table in memory is read by the same rules as a file, with its units."""
    text = io.StringIO()
    try:
        table.write(text, format="ascii.ecsv")
    except Exception as error:
        raise InputError(f"the table cannot be read ({error}); keep only plain columns") from None
    return text.getvalue()


class Part(NamedTuple):
    """The ``number``-th of ``total``, from 1."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def holds(self, night: str) -> bool:
        """By its date alone, so jobs agree even if they see different files."""
        return date.fromisoformat(night).toordinal() % self.total == self.number - 1


def as_part(given: object) -> Part | None:
    """From ``"2/8"`` or ``(2, 8)``."""
    if given is None:
        return None
    numbers: object = given
    if isinstance(given, str) and (found := re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", given)):
        numbers = [int(each) for each in found.groups()]
    match numbers:
        case [int(number), int(total)] if 1 <= number <= total:
            return Part(number, total)
    raise InputError(f"part is {given!r}; give I/N with I from 1 to N, such as 2/8")


def check_part(folder: object, recorded: Part | None, part: Part | None) -> None:
    """Refuse to put a second part into the folder of another."""
    if recorded and part and recorded != part:
        raise InputError(
            f"{folder}: holds part {recorded}, not {part}; give each part a folder of its own, "
            "and `merge` them"
        )
