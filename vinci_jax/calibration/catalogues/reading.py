"""From a file of any supported kind to a catalogue."""

from pathlib import Path

from vinci_jax.base.errors import InputError
from vinci_jax.calibration.catalogues.catalogue import Catalogue
from vinci_jax.calibration.catalogues.published import NOT_KNOWN, WANTED, from_tables
from vinci_jax.tables.downloads import damage_explained, read_columns
from vinci_jax.tables.text import read_bytes


def read_catalogue(path: Path) -> Catalogue:
    """Read a published catalogue or a list. The file's content tells which; its name does not."""
    from vinci_jax.calibration.catalogues.typed import read_list
    from vinci_jax.tables.layout import MissingColumnError

    with damage_explained(path):
        tables = read_columns(read_bytes(path), WANTED)
        if published := tables and from_tables(path, tables):
            return published
    try:
        return read_list(path)
    except MissingColumnError:
        if tables is None:
            raise
        raise InputError(f"{path}: {NOT_KNOWN}") from None
