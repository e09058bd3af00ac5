"""Tables on the screen."""

from collections.abc import Iterable, Sequence
from typing import TextIO

from vinci_jax.base.progress import printable


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], file: TextIO) -> None:
    """Aligned columns that are never cut to the terminal's width."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        print(printable("  ".join(cells).rstrip()), file=file)
