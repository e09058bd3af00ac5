"""The OI_TARGET table."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from vinci_jax.base.columns import BETWEEN_BARS
from vinci_jax.base.rows import Row
from vinci_jax.base.words import ascii_text
from vinci_jax.oifits.encoding import TableColumn, joined, table_parts

_LEAST_WIDTH = 16


def target_hdu(stars: Mapping[str, Row]) -> bytes:
    """A row for each name, with the position and the other names that its observation has."""
    names = [ascii_text(name) for name in stars]
    aliases = [ascii_text(BETWEEN_BARS.write(row.get("aliases") or ())) for row in stars.values()]
    widths = (max(_LEAST_WIDTH, *map(len, texts)) for texts in (names, aliases))
    header, blank = _blank_table(len(stars), *widths)
    rows = blank.copy()
    rows["TARGET"], rows["NS_ALIASES"] = names, aliases
    rows["RAEP0"] = [row.get("ra_deg") or 0.0 for row in stars.values()]
    rows["DECEP0"] = [row.get("dec_deg") or 0.0 for row in stars.values()]
    return joined(header, rows)


@lru_cache(maxsize=256)
def _blank_table(count: int, name_width: int, alias_width: int) -> tuple[bytes, np.ndarray]:
    """Most columns are the same for every star, and so need not be made for every night."""
    # Zeros by custom: readers compare targets field by field, and a NaN equals nothing.
    unknown = np.zeros(count)
    fields = [
        TableColumn("TARGET_ID", "I", np.arange(1, count + 1)),
        TableColumn("TARGET", "A", [""] * count, width=name_width),
        *(TableColumn(name, "D", unknown, "deg") for name in ("RAEP0", "DECEP0")),
        TableColumn("EQUINOX", "E", [2000.0] * count, "yr"),
        *(TableColumn(name, "D", unknown, "deg") for name in ("RA_ERR", "DEC_ERR")),
        TableColumn("SYSVEL", "D", unknown, "m/s"),
        TableColumn("VELTYP", "A", ["UNKNOWN"] * count, width=8),
        TableColumn("VELDEF", "A", ["OPTICAL"] * count, width=8),
        *(
            TableColumn(name, "D", unknown, "deg/yr")
            for name in ("PMRA", "PMDEC", "PMRA_ERR", "PMDEC_ERR")
        ),
        *(TableColumn(name, "E", unknown, "deg") for name in ("PARALLAX", "PARA_ERR")),
        TableColumn("SPECTYP", "A", ["UNKNOWN"] * count),
        TableColumn("NS_ALIASES", "A", [""] * count, width=alias_width),
    ]
    return table_parts("OI_TARGET", {"OI_REVN": 2}, fields)
