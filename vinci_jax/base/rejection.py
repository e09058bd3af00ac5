"""Why a scan is left out."""

from enum import IntFlag


class Rejection(IntFlag):
    """Why a scan was left out. A scan can carry several bits; it is counted under its lowest."""

    BAD_SAMPLES = 1
    LOW_PHOTOMETRY = 2
    OPD_JUMP = 4
    EDGE = 8
    PACKET_WIDTH = 16
    PEAK_POSITION = 32
    PEAK_WIDTH = 64
    METRIC = 128
    NO_FRINGES = 256
    OUTLIER = 512
