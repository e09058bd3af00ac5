"""Times as VINCI's headers and file names write them."""

from datetime import datetime, timedelta

SECONDS_PER_DAY = 86400
_MJD_ZERO = datetime(1858, 11, 17)


def timestamp(mjd: float) -> str:
    """ISO 8601, to the nearest millisecond."""
    elapsed = timedelta(milliseconds=round(mjd * SECONDS_PER_DAY * 1000))
    return (_MJD_ZERO + elapsed).isoformat(timespec="milliseconds")


def archive_name(mjd: float) -> str:
    """ARCFILE of the file that starts at this time."""
    return f"VINCI.{timestamp(mjd)}.fits"
