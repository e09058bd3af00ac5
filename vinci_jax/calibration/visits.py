"""Which calibrator series serve a target."""

from collections.abc import Iterable, Sequence

from vinci_jax.calibration.transfer import Series, Visit
from vinci_jax.config.calibration import CalibrationSettings

SLACK_HOURS = 1e-6
"""An MJD is rounded, and a time exactly at a limit counts as within it."""


def group_visits(timeline: Iterable[Series | None], settings: CalibrationSettings) -> list[Visit]:
    """Runs of one calibrator's series, given in order of time. None is a science observation."""
    gap_hours = settings.series_gap_minutes / 60 + SLACK_HOURS
    visits: list[list[Series]] = []
    last = None
    for series in timeline:
        if series is not None:
            if last and last.star == series.star and 24 * (series.mjd - last.mjd) <= gap_hours:
                visits[-1].append(series)
            else:
                visits.append([series])
        last = series
    return [tuple(visit) for visit in visits]


def choose_visits(
    visits: Sequence[Visit], following: int, mjd: float, settings: CalibrationSettings
) -> tuple[int, ...]:
    """Indices of the visits around a time, of the nearest alone, or of none.

    ``following`` is the index of the first visit after that time.
    """
    hours = {}
    if following > 0:
        hours[following - 1] = 24 * (mjd - visits[following - 1][-1].mjd) - SLACK_HOURS
    if following < len(visits):
        hours[following] = 24 * (visits[following][0].mjd - mjd) - SLACK_HOURS
    if len(hours) == 2 and max(hours.values()) <= settings.bracket_hours:
        return tuple(hours)
    nearest = min(hours, key=hours.__getitem__)
    return (nearest,) if hours[nearest] <= settings.one_sided_hours else ()
