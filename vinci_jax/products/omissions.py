"""Telling how a store's stars came together, and which observations a fit or an export lacks."""

from collections import Counter
from pathlib import Path

from vinci_jax.base.progress import Progress
from vinci_jax.base.words import counted, plural, some
from vinci_jax.calibration.stars.grouping import Star
from vinci_jax.fitting.selection import without_v2


def tell_omissions(folder: Path, chosen: list[Star], unnamed: Star | None, told: Progress) -> None:
    """Calibrators have no V² by design, and are passed over."""
    for star in chosen:
        for remark in star.remarks:
            told.say(remark)
    lacking = {star.name: reasons for star in chosen if (reasons := without_v2(star))}
    if lacking:
        total = sum(lacking.values(), Counter[str]())
        names = [f"{name} ({each.total()})" for name, each in lacking.items()]
        count = plural(total.total(), "observation of a target has", "observations of targets have")
        told.say(
            f"{folder}: {count} no V² and {_is(total.total())} left out "
            f"({counted(total)}): {some(names)}"
        )
    if unnamed:
        count = plural(len(unnamed.rows), "observation names", "observations name")
        told.warn(
            f"{folder}: {count} no star and {_is(len(unnamed.rows))} left out, such as "
            f"{unnamed.rows[0]['file']}; name the star in their headers"
        )


def _is(count: int) -> str:
    return "is" if count == 1 else "are"
