"""Plots of the results, as Matplotlib figures. See ``docs/guide/python.md``."""

from typing import TYPE_CHECKING

from vinci_jax.base.lazy import on_first_use

if TYPE_CHECKING:
    from vinci_jax.figures.archive import kappa_history as kappa_history
    from vinci_jax.figures.archive import night_transfer as night_transfer
    from vinci_jax.figures.archive import rejection_rates as rejection_rates
    from vinci_jax.figures.archive import transfer_history as transfer_history
    from vinci_jax.figures.batch import histogram as histogram
    from vinci_jax.figures.batch import mean_spectrum as mean_spectrum
    from vinci_jax.figures.batch import mu2_against_photometry as mu2_against_photometry
    from vinci_jax.figures.scans import explain_scan as explain_scan
    from vinci_jax.figures.scans import interferogram as interferogram
    from vinci_jax.figures.scans import photometric_spectra as photometric_spectra
    from vinci_jax.figures.scans import raw_signals as raw_signals
    from vinci_jax.figures.scans import wavelet_power as wavelet_power
    from vinci_jax.figures.visibility import visibility_curve as visibility_curve

__getattr__, __dir__, __all__ = on_first_use(__name__, __file__)
