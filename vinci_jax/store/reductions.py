"""The observations of a result folder with their scans, read on demand."""

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, overload

from vinci_jax.base.errors import InputError
from vinci_jax.store.night import SCANS, StoredNight

if TYPE_CHECKING:
    from vinci_jax.reduction.result import Reduction


class Reductions(Sequence["Reduction"]):
    """It holds one night at a time. ``next`` steps through it, and every loop starts afresh."""

    def __init__(self, members: Sequence[tuple[StoredNight, int]], scratch: object = None) -> None:
        """Each member is a night and a rank in it. ``scratch`` keeps a temporary folder alive."""
        self._members, self._scratch = members, scratch
        self._held: tuple[StoredNight, list[Reduction]] | None = None
        self._next = 0

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, which: int) -> "Reduction": ...
    @overload
    def __getitem__(self, which: slice) -> "Reductions": ...
    def __getitem__(self, which: int | slice) -> "Reduction | Reductions":
        from vinci_jax.store.scanfile import stored_reductions

        if isinstance(which, slice):
            return Reductions(self._members[which], self._scratch)
        night, rank = self._members[operator.index(which)]
        if self._held is None or self._held[0] != night:
            self._held = None
            read = stored_reductions(night.folder / SCANS, night.rows())
            if len(read) != night.provenance["counts"]["observations"]:
                raise InputError(f"{night.folder}: has changed meanwhile; open the results again")
            self._held = night, read
        return self._held[1][rank]

    def __next__(self) -> "Reduction":
        if self._next == len(self):
            raise StopIteration
        reduction = self[self._next]
        self._next += 1
        return reduction

    def __repr__(self) -> str:
        return f"<{len(self)} reductions, read on demand>"
