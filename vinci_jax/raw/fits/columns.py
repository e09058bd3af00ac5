"""A column as a stream of frames, converted only where it is read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import as_strided

BLOCK_FRAMES = 15000
"""So many rows of a table stay in the processor's cache while each column is taken from them."""

Cells = slice | tuple[int, slice] | tuple[np.ndarray, np.ndarray | int]
"""An index into a ``(row, frame)`` array."""


@dataclass(frozen=True)
class Stream:
    """Values in time order, whether a row holds one frame or many."""

    n_rows: int
    per_row: int
    read: Callable[[Cells], np.ndarray]

    def __len__(self) -> int:
        return self.n_rows * self.per_row

    def at(self, frames: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, " chosen"]:
        """The values of single frames."""
        return self.read((frames, 0) if self.per_row == 1 else np.divmod(frames, self.per_row))

    def span(self, start: int, stop: int) -> Float[np.ndarray, " frame"]:
        """The values from ``start`` up to ``stop``, or to the end if that comes first."""
        row, skipped = divmod(start, self.per_row)
        within = slice(skipped, skipped + stop - start)
        if within.stop <= self.per_row:
            return self.read((row, within))
        return self.read(slice(row, -(-stop // self.per_row))).ravel()[within]

    def windows(self, starts: Int[np.ndarray, " scan"], length: int) -> np.ndarray:
        """``(scan, sample)`` from rising ``starts``. What lies between them is read too."""
        first = int(starts[0])
        return sliding(self.span(first, int(starts[-1]) + length), length)[starts - first]

    def steps(self, start: int, stop: int) -> Float[np.ndarray, " step"]:
        """The change from each of those frames to the next."""
        values = self.span(start, stop + 1)
        return values[1:] - values[:-1]


def sliding(values: np.ndarray, length: int) -> np.ndarray:
    """``sliding_window_view``, whose checks take longer than copying a block."""
    return as_strided(values, (len(values) - length + 1, length), values.strides * 2)


def blocks(count: int, frames_each: int = 1) -> Iterator[tuple[int, int]]:
    """Starts and stops that cover ``count`` items, about ``BLOCK_FRAMES`` frames at a time."""
    size = max(1, BLOCK_FRAMES // frames_each)
    return ((start, min(start + size, count)) for start in range(0, count, size))
