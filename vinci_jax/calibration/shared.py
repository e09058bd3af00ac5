"""The ``v2_shared`` column: the errors that a V² has in common with other rows."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from json.encoder import encode_basestring_ascii

from vinci_jax.base.errors import InputError

SYSTEMATIC = "diameter:"
STATISTICAL = "t2:"
_KINDS = (SYSTEMATIC, STATISTICAL)


class SharedErrors(str):
    """Terms that read as their cell. A cell from a file stays plain text until it is needed."""

    terms: dict[str, float]


def encode_shared(terms: Mapping[str, float]) -> SharedErrors:
    """The signed relative change of V² for 1σ of each cause. Its text is compact JSON."""
    digits = {key: _rounded(terms[key]) for key in sorted(terms)}
    pairs = [f"{encode_basestring_ascii(key)}:{each}" for key, each in digits.items()]
    shared = SharedErrors("{" + ",".join(pairs) + "}")
    # Rounded as in the file, so that nothing depends on whether the rows were stored in between.
    shared.terms = {key: float(each) for key, each in digits.items()}
    return shared


def weighting_corrections(points: Sequence[Mapping[str, float]]) -> list[float]:
    """The factors that keep V² unbiased in a mean that is weighted by the errors.

    A T² that noise pushed up lowers V² and its errors alike, so its points weigh too much beside
    those that do not share it.
    """
    counts = Counter(key for terms in points for key in terms)
    unshared = {
        key: 1 - count / len(points)
        for key, count in counts.items()
        if key.startswith(STATISTICAL) and not key.endswith(":scatter")
    }
    return [
        1 + 2 * sum([unshared.get(key, 0) * term**2 for key, term in terms.items()])
        for terms in points
    ]


def _rounded(value: float) -> str:
    text = f"{value:.10g}"
    return text if "." in text and "+" not in text else json.dumps(float(text))


def decode_shared(text: str | None, file: str) -> dict[str, float]:
    """The terms in a cell. An empty cell has none."""
    try:
        given = text.terms if isinstance(text, SharedErrors) else json.loads(text or "{}")
        terms = {key: float(value) for key, value in given.items()}
        known = all(key.startswith(_KINDS) for key in terms)
        if known and all(map(math.isfinite, terms.values())):
            return terms
    except (ValueError, TypeError, AttributeError):
        pass
    raise InputError(f"{file}: v2_shared cannot be read; calibrate the table again")
