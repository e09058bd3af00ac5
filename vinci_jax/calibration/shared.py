"""The ``v2_shared`` column: the errors that a V² has in common with other rows."""

import json
import math
from collections.abc import Mapping

from vinci_jax.base.errors import InputError

SYSTEMATIC = "diameter:"
STATISTICAL = "t2:"


def encode_shared(terms: Mapping[str, float]) -> str:
    """Compact JSON of the signed relative change of V² for 1σ of each cause."""
    rounded = {key: float(f"{terms[key]:.10g}") for key in sorted(terms)}
    return json.dumps(rounded, separators=(",", ":"))


def decode_shared(text: str | None, file: str) -> dict[str, float]:
    """The terms in a cell. An empty cell has none."""
    try:
        terms = {key: float(value) for key, value in json.loads(text or "{}").items()}
        known = all(key.startswith((SYSTEMATIC, STATISTICAL)) for key in terms)
        if known and all(map(math.isfinite, terms.values())):
            return terms
    except (ValueError, TypeError, AttributeError):
        pass
    raise InputError(f"{file}: v2_shared cannot be read; calibrate the table again")
