"""Whether a FITS header says that its data come from a simulator."""

import re

from vinci_jax.raw.fits.cards import Header

# FITS has no standard card for this. ESO's SWSIM cards are no sign of it: they tell of one
# motor or sensor, and real files have them too.
_SWITCHES = ("SIMULATE", "SIMULATED", "SIMULATION", "SIMUL", "SIMDATA", "SYNTHETIC")
_DESCRIPTIONS = ("ORIGIN", "CREATOR", "TELESCOP", "INSTRUME", "DATATYPE")
_DETECTOR_MODE = "ESO DET CON OPMODE"
_YES = {"TRUE", "T", "YES", "Y", "1"}
_SIMULATED = re.compile(r"SIMULAT\w*|SIMUL|SIM|SYNTHETIC|MOCK|FAKE")
_DENIALS = {"NO", "NON", "NOT"}


def says_simulated(header: Header) -> bool:
    """By a card such as ``SIMULATE = T``, or by a word as in ``ORIGIN = 'SIMULATED'``."""
    return any(header.text(each).upper() in _YES for each in _SWITCHES) or any(
        _tells_of_simulation(header.text(each)) for each in (*_DESCRIPTIONS, _DETECTOR_MODE)
    )


def _tells_of_simulation(text: str) -> bool:
    words = re.findall("[A-Z]+", text.upper())
    pairs = zip(["", *words], words, strict=False)
    return any(_SIMULATED.fullmatch(word) and before not in _DENIALS for before, word in pairs)
