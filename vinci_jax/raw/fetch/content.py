"""Whether a download is a whole raw file."""

from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.raw.compression.streams import read_whole
from vinci_jax.raw.fits.hdus import BLOCK, read_hdus


def check_whole(path: Path) -> None:
    """Raise ``InputError`` unless the file is FITS, with its scans and all that it promises."""
    data = read_whole(path)
    hdus = list(read_hdus(data))
    if len(data) % BLOCK:
        raise InputError("is cut off: it ends inside a FITS block")
    if len(hdus) - 1 < (hdus[0].header.number("NEXTEND") or 0):
        raise InputError("is cut off: it has fewer extensions than NEXTEND says")
    if not any(hdu.name == "IMAGING_DATA" for hdu in hdus):
        raise InputError("has no IMAGING_DATA table: it is cut off, or holds no scans")
