"""Telling how a store's stars came together, and which observations a fit or an export lacks."""

from collections import Counter
from pathlib import Path

from vinci_jax.base.progress import Progress
from vinci_jax.base.words import counted
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.fitting.selection import without_v2

_MOST_NAMES = 10


def tell_omissions(folder: Path, chosen: list[Star], unnamed: Star | None, told: Progress) -> None:
    """Calibrators have no V² by design, and are passed over."""
    for star in chosen:
        for remark in star.remarks:
            told.say(remark)
    lacking = {star.name: reasons for star in chosen if (reasons := without_v2(star))}
    if lacking:
        total = sum(lacking.values(), Counter[str]())
        names = [f"{name} ({each.total()})" for name, each in lacking.items()]
        if (more := len(names) - _MOST_NAMES) > 0:
            names[_MOST_NAMES:] = [f"{more} other stars"]
        told.say(
            f"{folder}: {total.total()} observations of targets have no V² and are left out "
            f"({counted(total)}): {', '.join(names)}"
        )
    if unnamed:
        told.warn(
            f"{folder}: {len(unnamed.rows)} observations name no star and are left out, such as "
            f"{unnamed.rows[0]['file']}; name the star in their headers"
        )
