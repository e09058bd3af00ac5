"""The fringes' wavenumber, measured before any band is assumed."""

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.config import Config
from vinci_jax.instrument.observation import BANDS, Batch
from vinci_jax.instrument.passband import nominal_passband
from vinci_jax.instrument.wavelets import CM_PER_UM

SCANS_SAMPLED = 48
_SMOOTHED_BINS = 64
_MIN_PEAK_SIGMA = 8
_SIGMA_PER_MAD = 1.4826
_PEAK_HALF_WIDTH = 0.3
"""As a share of the peak's frequency. Power further away is not of the same fringes."""


def fringe_wavenumber_per_cm(scans: Batch, opd_step_um: float) -> float | None:
    """The centre of the power that the two outputs show in opposite phase; ``None`` if unclear."""
    n_samples = scans.shape[2]
    centred = scans - scans.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(centred * np.hanning(n_samples).astype(np.float32))
    # Flux changes are in phase in the two outputs and noise in no phase: only fringes oppose.
    opposed = -(spectra[:, 0] * spectra[:, 1].conj()).real.mean(axis=0)
    width = max(1, n_samples // 2 // _SMOOTHED_BINS)
    smooth = np.convolve(opposed, np.ones(width) / width, mode="same")
    noise = _SIGMA_PER_MAD * np.median(np.abs(smooth))
    if not smooth.max() > _MIN_PEAK_SIGMA * noise:
        return None
    frequency = np.fft.rfftfreq(n_samples, opd_step_um * CM_PER_UM)
    top = frequency[smooth.argmax()]
    peak = np.where(
        (smooth > smooth.max() / 3) & (np.abs(frequency - top) <= _PEAK_HALF_WIDTH * top), smooth, 0
    )
    return float(peak @ frequency / peak.sum())


def check_band(stated: str, wavenumber_per_cm: float | None, config: Config) -> str:
    """The band: as stated if the fringes allow it, or the one that they fit if none is stated."""
    if wavenumber_per_cm is None:
        if stated:
            return stated
        raise InputError(
            "no header names its band, and it shows no fringes to tell it by; set `band` in a "
            "--layout file"
        )
    offsets = {
        band: abs(wavenumber_per_cm / nominal_passband(band, config.passband).centre_per_cm - 1)
        for band in BANDS
    }
    band = stated or min(offsets, key=lambda name: offsets[name])
    if offsets[band] <= config.quality.max_frequency_offset:
        return band
    fitting = [name for name in BANDS if offsets[name] <= config.quality.max_frequency_offset]
    raise InputError(
        f"its fringes are at {1e4 / max(wavenumber_per_cm, 1):.2f} µm"
        + (f", in the {fitting[0]} band" if fitting else "")
        + (f", but its band is given as {stated}" if stated else ", in neither K nor H")
        + "; set `band`, `opd_step_um` or `opd_unit` in a --layout file"
    )
