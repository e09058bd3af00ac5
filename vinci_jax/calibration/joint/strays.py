"""Spoilt observations of targets: lone points off the disk that fits a star's others."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vinci_jax.calibration.drafts import Draft
from vinci_jax.instrument.disk import FIRST_NULL, PHASE_PER_MAS_M_PER_CM, disk_v2_and_slope
from vinci_jax.instrument.passband import Passband

_FEWEST = 8
_SIGMA = 4.0
_LARGEST_SHARE = 0.125
_LEAST_V2 = 0.01
"""Nearer the null, and past it, a real star leaves the uniform disk, and that is no fault."""
_DARKENING_V2 = 0.0005
"""What is allowed for that before the null."""


def flag_strays(drafts: Sequence[Draft], band: Passband) -> None:
    """Mark them ``outlier``. A star that is no disk keeps all its points."""
    stars = defaultdict(list)
    for draft in drafts:
        if draft.row["v2"] is not None and draft.row["star"]:
            stars[draft.row["star"]].append(draft)
    null = FIRST_NULL / (PHASE_PER_MAS_M_PER_CM * band.wavenumber_per_cm[-1])
    sizes = np.linspace(0, 0.999 * null, 1024)
    curve = disk_v2_and_slope(sizes, np.ones(len(sizes)), band)[0]
    for star in stars.values():
        rows = [draft.row for draft in star]
        cells = [(r["baseline_m"], r["v2"], r["v2_err_stat"], r["v2_err_syst"]) for r in rows]
        baseline_m, v2, stat, syst = np.array(cells, float).T
        diameters = np.linspace(0, null / baseline_m.min(), 65)
        for _ in range(4):
            model = np.interp(diameters[:, None] * baseline_m, sizes, curve)
            sigma = np.abs(v2 - model) / np.sqrt(stat**2 + syst**2 + _DARKENING_V2**2)
            best = np.log1p(sigma**2 / 4).sum(axis=1).argmin()
            diameters = np.linspace(diameters[max(best - 1, 0)], diameters[min(best + 1, 64)], 65)
        tested = model[best] > _LEAST_V2
        stray = tested & (sigma[best] > _SIGMA)
        if tested.sum() < _FEWEST or stray.sum() > _LARGEST_SHARE * tested.sum():
            continue
        rest = sigma[best, tested & ~stray]
        if np.mean(rest**2) < 1.3 + 3 * np.sqrt(2 / len(rest)):
            for at in np.flatnonzero(stray):
                star[at].codes.append("outlier")
