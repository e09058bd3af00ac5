"""Calibrator diameters from published catalogues and typed lists."""
