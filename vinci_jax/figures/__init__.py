"""Plots of the results, as Matplotlib figures. See ``docs/guide/python.md``."""

from typing import TYPE_CHECKING

from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.figures.archive import (
        kappa_history,
        night_transfer,
        rejection_rates,
        transfer_history,
    )
    from vinci_jax.figures.batch import histogram, mean_spectrum, mu2_against_photometry
    from vinci_jax.figures.one_scan import explain_scan
    from vinci_jax.figures.scans import (
        interferogram,
        photometric_spectra,
        raw_signals,
        wavelet_power,
    )
    from vinci_jax.figures.visibility import visibility_curve

__all__ = [
    "explain_scan",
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

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "explain_scan": "figures.one_scan",
        "histogram": "figures.batch",
        "interferogram": "figures.scans",
        "kappa_history": "figures.archive",
        "mean_spectrum": "figures.batch",
        "mu2_against_photometry": "figures.batch",
        "night_transfer": "figures.archive",
        "photometric_spectra": "figures.scans",
        "raw_signals": "figures.scans",
        "rejection_rates": "figures.archive",
        "transfer_history": "figures.archive",
        "visibility_curve": "figures.visibility",
        "wavelet_power": "figures.scans",
    },
)
