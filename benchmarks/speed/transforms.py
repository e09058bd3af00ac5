"""One Morlet transform of 256 samples at 64 scales, complex64, by us and by each peer."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import fft

import vinci_jax
from benchmarks.speed.timing import Timing, in_turns
from vinci_jax.base.machine import allowed_cores
from vinci_jax.reduction.wavelets import morlet_filters

N_SCANS, N_SAMPLES, N_SCALES, STEP_UM = 2000, 256, 64, 0.44
WAVENUMBERS = np.geomspace(10_000, 1500, N_SCALES)
CYCLES = WAVENUMBERS * STEP_UM * 1e-4
ROUNDS = 7
OURS = "vinci_jax.cwt"

Transform = Callable[[np.ndarray], np.ndarray]


def bank() -> np.ndarray:
    filters = morlet_filters(N_SAMPLES, STEP_UM, WAVENUMBERS)
    return np.where(filters < 1e-20, 0, filters).astype(np.float32)


def ours() -> Transform:
    return lambda x: np.asarray(vinci_jax.cwt(x, STEP_UM, WAVENUMBERS))


def scipy_batched() -> Transform:
    filters = bank()
    return lambda x: fft.ifft(
        fft.fft(x)[:, None] * filters, workers=allowed_cores(), overwrite_x=True
    )


def scipy_blocked() -> Transform:
    """Tuned by hand: blocks that fit the cache, in place, on every core."""
    filters, block = bank(), 16

    def transform(x: np.ndarray) -> np.ndarray:
        result = np.empty((len(x), N_SCALES, N_SAMPLES), np.complex64)

        def fill(start: int) -> None:
            part = result[start : start + block]
            np.multiply(fft.fft(x[start : start + block])[:, None], filters, out=part)
            fft.ifft(part, overwrite_x=True)

        with ThreadPoolExecutor(allowed_cores()) as threads:
            list(threads.map(fill, range(0, len(x), block)))
        return result

    return transform


def ssqueezepy() -> Transform:
    import ssqueezepy as peer

    wavelet = peer.Wavelet(("morlet", {"mu": 6, "dtype": "float32"}), N=N_SAMPLES)
    scales = (6 / (2 * np.pi * CYCLES)).astype(np.float32)
    return lambda x: peer.cwt(x, wavelet, scales=scales, padtype=None, l1_norm=False)[0]


def fcwt() -> Transform:
    """One thread: it spreads one signal's scales over threads, which is slower at this size."""
    import fcwt as peer

    rate = 10_000
    wavelet = peer.Morlet(6 / (2 * np.pi))
    scales = peer.Scales(
        wavelet, peer.FCWT_LOGSCALES, rate, rate * CYCLES[-1], rate * CYCLES[0], N_SCALES
    )
    engine = peer.FCWT(wavelet, 1, False, True)

    def transform(x: np.ndarray, _kept_alive: object = wavelet) -> np.ndarray:
        result = np.empty((len(x), N_SCALES, N_SAMPLES), np.complex64)
        for signal, part in zip(x, result, strict=True):
            engine.cwt(signal, scales, part)
        return result

    return transform


def pywavelets() -> Transform:
    import pywt

    name = f"cmor2.0-{6 / (2 * np.pi):.4f}"
    scales = pywt.frequency2scale(name, CYCLES)
    return lambda x: pywt.cwt(x, scales, name, method="fft")[0].transpose(1, 0, 2)


CONTENDERS = {
    OURS: ours,
    "scipy.fft, one call": scipy_batched,
    "scipy.fft, blocked by hand": scipy_blocked,
    "ssqueezepy": ssqueezepy,
    "fCWT": fcwt,
    "PyWavelets": pywavelets,
}


def run() -> dict[str, Timing]:
    """Each contender must also find a pure wave at the right scale."""
    signals = np.random.default_rng(0).normal(size=(N_SCANS, N_SAMPLES)).astype(np.float32)
    wave = np.cos(2 * np.pi * CYCLES[24] * np.arange(N_SAMPLES), dtype=np.float32)
    transforms = {name: make() for name, make in CONTENDERS.items()}
    timings = in_turns(
        {name: partial(each, signals) for name, each in transforms.items()}, N_SCANS, ROUNDS
    )
    for name, transform in transforms.items():
        result = transform(np.stack([wave, wave]))
        found = np.abs(result[0, :, N_SAMPLES // 2]).argmax()
        if result.shape != (2, N_SCALES, N_SAMPLES) or abs(found - 24) > 1:
            raise SystemExit(f"{name} does not give the same transform")
    return timings
