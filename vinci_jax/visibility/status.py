"""The status codes that calibration gives."""

MEANINGS: dict[str, str] = {}
