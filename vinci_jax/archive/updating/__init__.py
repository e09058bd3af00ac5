"""Changing a result folder, and keeping its calibration up to date with the change."""
