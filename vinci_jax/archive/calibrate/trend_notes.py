"""What a run says of the trends of T²."""

from vinci_jax.base.progress import Progress
from vinci_jax.calibration.trends.screening import suspected_trends
from vinci_jax.store.folder import Store
from vinci_jax.store.solution import TRENDS, read_solution

_FEWEST_NIGHTS, _MOST_NIGHTS = 17, 200
"""Fewer nights cannot pass the test, and more would slow every run."""


def tell_trends(store: Store, progress: Progress) -> None:
    """Those that the joint solution removed, or a warning of those that bracketing leaves in."""
    config, nights = store.recipe.config, store.current_nights()
    if not store.is_settled() or not config.calibration.trends:
        return
    if store.joint:
        for trend in read_solution(store.folder).trends:
            if trend["used"]:
                progress.say(
                    f"{trend['band']} band: {trend['description']} V² is corrected for it; see "
                    f"{store.folder / TRENDS}"
                )
    elif len(nights) >= _FEWEST_NIGHTS:
        sample = nights[:: len(nights) // _MOST_NIGHTS + 1]
        rows = [row for night in sample for row in night.rows()]
        if found := suspected_trends(rows, config):
            progress.warn(
                f"{store.folder}: the calibrators' T² shows a trend with {', '.join(found)}, which "
                "biases bracketed V²; `calibrate --joint` measures and removes it"
            )
