"""The result of reducing one observation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from vinci_jax.schema.columns import SCAN_COLUMNS, Row

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Reduction:
    """The μ² of one observation, with its error, its status and the measurements of its scans.

    ``reduce_observations`` makes these, and ``Results.reductions`` reads them from a result folder.
    """

    row: Row
    """The columns of ``observations.ecsv`` that need no calibrator, by name; ``None`` if masked."""
    draws: Float[np.ndarray, " draw"]
    """The μ² of each bootstrap draw. A result folder does not keep these."""
    scan_columns: dict[str, np.ndarray]
    """The columns of ``scans`` as plain arrays, by name, which are quicker to get."""

    @property
    def mu2(self) -> float:
        """The squared coherence factor μ². If there is none it is NaN, and ``status`` says why."""
        return math.nan if self.row["mu2"] is None else self.row["mu2"]

    @property
    def mu2_err(self) -> float:
        """The statistical error of μ², at 1σ; NaN if there is no μ²."""
        return math.nan if self.row["mu2_err"] is None else self.row["mu2_err"]

    @property
    def n_used(self) -> int:
        """The number of on-source scans that passed the selection."""
        return self.row["n_used"]

    @property
    def status(self) -> str:
        """``ok``, or the status codes separated by commas."""
        return self.row["status"]

    @cached_property
    def scans(self) -> "Table":
        """A table with a row for each on-source scan. Those used have a ``rejection`` of 0."""
        from astropy.table import Table

        known = {column.name: column for column in SCAN_COLUMNS}
        names = [*known, *(name for name in self.scan_columns if name not in known)]
        return Table(
            {name: self.scan_columns[name] for name in names},
            units={name: column.unit for name, column in known.items() if column.unit},
            descriptions={name: column.description for name, column in known.items()},
        )

    def __repr__(self) -> str:
        return (
            f"<Reduction {self.row['target'] or ''} μ² = {self.mu2:.5g} ± {self.mu2_err:.2g}, "
            f"{self.n_used} of {self.row['n_scans']} scans, {self.status}>"
        )
