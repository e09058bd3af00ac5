"""On-source scans made from the calibration files. ``docs/injection.md`` gives the method."""
