"""From a file of any supported kind to a catalogue."""

import gzip
import tempfile
import zlib
from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.base.typed.text import read_text
from vinci_jax.calibration.catalogues.catalogue import Catalogue
from vinci_jax.calibration.catalogues.formats import read_tables
from vinci_jax.calibration.catalogues.published import WANTED, from_tables
from vinci_jax.calibration.catalogues.typed import read_list


def read_catalogue(path: Path) -> Catalogue:
    """The file's content tells its format and which catalogue it is; its name does not."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    packed = data.startswith(b"\x1f\x8b")
    try:
        data = gzip.decompress(data) if packed else data
        if (tables := read_tables(data, WANTED)) is not None:
            return from_tables(path, tables)
    except InputError:
        raise
    except (OSError, EOFError, zlib.error, ValueError, TypeError, LookupError) as error:
        raise InputError(f"{path}: is damaged or cut short ({error}); download it again") from None
    return read_list(path, _unpacked_text(path, data) if packed else read_text(path))


def _unpacked_text(path: Path, data: bytes) -> str:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "list"
        plain.write_bytes(data)
        try:
            return read_text(plain)
        except InputError as error:
            raise InputError(str(error).replace(str(plain), str(path))) from None
