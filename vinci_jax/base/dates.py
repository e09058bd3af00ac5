"""Modified Julian dates and calendar times. Both are UTC, and leap seconds are not counted."""

from datetime import UTC, datetime, timedelta

SECONDS_PER_DAY = 86400
JD_LESS_MJD = 2400000.5
MJD_ZERO = datetime(1858, 11, 17)


def time_of(mjd: float) -> datetime:
    """The calendar time of a date."""
    return MJD_ZERO + timedelta(days=mjd)


def mjd_of(time: datetime) -> float:
    """A time without a zone is UTC."""
    if time.tzinfo:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return (time - MJD_ZERO) / timedelta(days=1)


def timestamp(mjd: float, timespec: str = "milliseconds") -> str:
    """ISO 8601 to the nearest millisecond, as VINCI's headers and file names write it."""
    elapsed = timedelta(milliseconds=round(mjd * SECONDS_PER_DAY * 1000))
    return (MJD_ZERO + elapsed).isoformat(timespec=timespec)


def archive_name(mjd: float) -> str:
    """ARCFILE of the file that starts at this time."""
    return f"VINCI.{timestamp(mjd)}.fits"
