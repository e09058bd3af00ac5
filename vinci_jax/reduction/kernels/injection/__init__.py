"""On-source scans made from the calibration files. See ``docs/method/injection.md``."""
