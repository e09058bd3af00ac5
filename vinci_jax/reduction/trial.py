"""Fringes to put into an observation's own light and noise, as both twins take them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from vinci_jax.instrument.observation import Observation

Values = Any
"""A NumPy or a JAX array of floats; the comments give the axes for one trial."""

ENVELOPE_POINTS = 8192
PISTON_MODES = 48

PHOTON_TERMS = 6
"""Lags of the photon noise's autocovariance that are fitted."""
COLOUR_SIGMA = 2.5
"""A lag is kept only as far as it exceeds this, so that white noise stays white."""
HANN_BINS = 35 / 18
"""Bins that share their noise in a spectrum taken through a Hann window."""
LINE_SIGMA = 5.0
"""A bin of the dark's spectrum this far above its neighbours belongs to a line."""
LINE_BINS = 2
"""On each side of a line, and of zero frequency, that say nothing of the photon noise."""
LEAST_FLUX_SHARE = 0.2
"""A frequency at which the flux has under this share of the power cannot be told from noise."""


class Trial(NamedTuple):
    """One batch of made scans."""

    envelope: Values  # (2, point): real and imaginary part, with zero OPD at the middle point
    envelope_step_um: Values
    carrier_per_um: Values
    piston_um: Values  # (mode, sample): each is multiplied by a normal draw for each scan
    flux: Values  # (beam,): mean counts of PA and PB
    lost_share: Values
    fold: Values  # 0 or 1: the half of the off-source scans that supplies the noise
    seed: Values  # a whole number below 2²⁴, which float32 holds
    centre: Values  # (scan,): the sample at each packet; NaN for a scan that is to be missing

    @staticmethod
    def shapes(n_scans: int, n_samples: int) -> "Trial":
        """Of each field."""
        piston = (PISTON_MODES, n_samples)
        return Trial((2, ENVELOPE_POINTS), (), (), piston, (2,), (), (), (), (n_scans,))


class Draws(NamedTuple):
    """All that is random in a trial."""

    uniform: Values  # (7, scan): the three source scans, two shifts, the phase, and being lost
    piston: Values  # (scan, mode): normal
    photon: Values  # (scan, signal, sample): normal


class Made(NamedTuple):
    """A trial's batches."""

    on: Values  # (scan, signal, sample)
    fringes: Values  # (scan, output, sample): the part of ``on`` that the null lacks
    off: Values  # the off-source batch, with NaN for the scans that supplied noise
    sources: Values  # (3, scan): the off-source, beam A and beam B scans that each was made from
    photon_err: Values  # error of the photon noise's spectrum, over all the noise at the fringes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Injected(Observation):
    """An observation whose on-source scans are to be replaced by a trial's."""

    trial: Trial
