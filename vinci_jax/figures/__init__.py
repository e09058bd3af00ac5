"""The report's figures, as functions that return Matplotlib figures. See ``docs/report.md``."""

from vinci_jax.figures.archive import (
    kappa_history,
    night_transfer,
    rejection_rates,
    transfer_history,
)
from vinci_jax.figures.batch import histogram, mean_spectrum, mu2_against_photometry
from vinci_jax.figures.scans import interferogram, photometric_spectra, raw_signals, wavelet_power
from vinci_jax.figures.visibility import visibility_curve

__all__ = [
    "histogram",
    "interferogram",
    "kappa_history",
    "mean_spectrum",
    "mu2_against_photometry",
    "night_transfer",
    "photometric_spectra",
    "raw_signals",
    "rejection_rates",
    "transfer_history",
    "visibility_curve",
    "wavelet_power",
]
