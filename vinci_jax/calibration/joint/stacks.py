"""Nights padded to a few fixed shapes, so that few programs are compiled."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_SMALLEST = 16
_CELLS = 2**14
"""Matrix elements in one call of a program."""


class NightStack(NamedTuple):
    """Nights of like length."""

    nights: np.ndarray
    places: np.ndarray
    """Each night's observations; padding repeats its first."""
    real: np.ndarray

    def take(self, values: np.ndarray, padding: float = 0.0) -> np.ndarray:
        """A value for each observation, laid out by night."""
        return np.where(self.real, values[self.places], padding)

    def put(self, values: np.ndarray, out: np.ndarray) -> None:
        """The reverse of `take`."""
        out[self.places[self.real]] = values[self.real]

    def run(self, program: Callable[..., Any], *arrays: np.ndarray) -> list[np.ndarray]:
        """A program's results for these nights, worked out in float32."""
        count = len(self.nights)
        filled = np.arange(_nights_a_call(self.places.shape[1])) % count
        results = program(*(array.astype(np.float32)[filled] for array in arrays))
        return [np.asarray(result, float)[:count] for result in results]


def stack_nights(members: Sequence[np.ndarray]) -> list[NightStack]:
    """From the indices of each night's observations."""
    by_size = defaultdict(list)
    for night, index in enumerate(members):
        by_size[max(_SMALLEST, 1 << (len(index) - 1).bit_length())].append(night)
    stacks = []
    for size, nights in by_size.items():
        step = _nights_a_call(size)
        for start in range(0, len(nights), step):
            chosen = nights[start : start + step]
            real = np.arange(size) < np.array([len(members[night]) for night in chosen])[:, None]
            index = np.array([members[night][0] for night in chosen]).repeat(size).reshape(-1, size)
            index[real] = np.concatenate([members[night] for night in chosen])
            stacks.append(NightStack(np.array(chosen), index, real))
    return stacks


def _nights_a_call(size: int) -> int:
    return max(1, _CELLS // size**2)
