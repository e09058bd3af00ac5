"""Times as VINCI's headers and file names write them."""

import math
from datetime import datetime, timedelta

SECONDS_PER_DAY = 86400
_MJD_ZERO = datetime(1858, 11, 17)


def timestamp(mjd: float) -> str:
    """ISO 8601, to the nearest millisecond."""
    elapsed = timedelta(milliseconds=round(mjd * SECONDS_PER_DAY * 1000))
    return (_MJD_ZERO + elapsed).isoformat(timespec="milliseconds")


def batch_spacing_s(n_calibration_scans: int, scan_period_s: float) -> int:
    """From the start of one of an observation's files to the next: whole minutes."""
    return 60 * math.ceil(n_calibration_scans * scan_period_s / 60)


def archive_name(mjd: float) -> str:
    """ARCFILE of the file that starts at this time."""
    return f"VINCI.{timestamp(mjd)}.fits"
