"""Why one scan was kept or rejected: each test, with its value and its limit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vinci_jax.config import Config
from vinci_jax.config.model import parse_model
from vinci_jax.reduction.records import LEAST_FRINGE_PROBABILITY, Thresholds
from vinci_jax.reduction.reference.selection import departures
from vinci_jax.reduction.result import Reduction
from vinci_jax.schema.columns import REJECTION_WORDS
from vinci_jax.schema.status import Rejection


class Check(NamedTuple):
    """One test of the selection."""

    name: str
    value: float
    limit: str
    """Empty if the test is turned off."""
    failed: bool


def verdict(reduction: Reduction, scan: int) -> str:
    """In a few words."""
    columns = reduction.scan_columns
    if bits := Rejection(int(columns["rejection"][scan])):
        return "rejected: " + ", ".join(REJECTION_WORDS[each] for each in bits)
    share = columns["weight"][scan] / columns["weight"][columns["rejection"] == 0].mean()
    return f"kept, with {share:.2g} times the mean weight"


def checks(reduction: Reduction, scan: int, config: Config) -> Iterator[Check]:
    """Whether a standard test failed is read from the result, and not decided again."""
    columns, estimator = reduction.scan_columns, reduction.row["estimator"]
    limits, bits = Thresholds.for_estimator(config, estimator), int(columns["rejection"][scan])
    at = {name: float(values[scan]) for name, values in columns.items() if values.ndim == 1}

    def standard(name: str, reason: Rejection, low: float = -np.inf, high: float = np.inf) -> Check:
        return Check(name, at[name], _between(low, high), bool(bits & reason))

    if bits & Rejection.BAD_SAMPLES:
        yield Check("valid", at["valid"], "must be 1", not at["valid"])
        for name in ("mu2_white", "residual", "weight"):
            yield Check(name, at[name], "finite", not np.isfinite(at[name]))
        return
    weightless = at["estimator_weight"] <= 0
    dim = standard("photometry_snr", Rejection.LOW_PHOTOMETRY, limits.min_photometry_snr)
    yield dim._replace(failed=dim.value < limits.min_photometry_snr) if weightless else dim
    yield Check("estimator_weight", at["estimator_weight"], "above 0", weightless)
    yield standard("jump_um", Rejection.OPD_JUMP, high=limits.max_jump_um)
    yield standard("edge_fringes", Rejection.EDGE, limits.edge_fringes)
    for name in ("packet_width", "peak_position", "peak_width"):
        tolerance = getattr(limits, name)
        yield standard(name, Rejection[name.upper()], 1 - tolerance, 1 + tolerance)
    if estimator == "optimal":
        yield standard("fringe_probability", Rejection.NO_FRINGES, LEAST_FRINGE_PROBABILITY)
    yield from _rules(reduction, scan, config)
    if bits in (0, Rejection.OUTLIER):
        compared = np.isin(columns["rejection"], (0, int(Rejection.OUTLIER)))
        distance, sigma = departures(columns["mu2_white"], columns["mu2_sigma"], compared, limits)
        limit = _between(-np.inf, limits.clip_sigma)
        yield Check("σ of μ² from the median", distance[scan] / sigma, limit, bits != 0)


def _rules(reduction: Reduction, scan: int, config: Config) -> list[Check]:
    columns, found = reduction.scan_columns, []
    with np.errstate(all="ignore"):
        for rule in config.metrics:
            value = np.float64(columns[rule.name][scan])
            limit = _between(rule.min, rule.max)
            passes = not limit or rule.min <= value <= rule.max
            found.append(Check(f"metric {rule.name}", value, limit, not passes))
            if power := rule.weight_power:
                found.append(_factor(f"weight × {rule.name}^{power:g}", value**power))
        if config.selection.model:
            factors = parse_model(config.selection.model).factor(columns)
            found.append(_factor("weight × the model's factor", factors[scan]))
    is_cut = bool(columns["rejection"][scan] & Rejection.METRIC)
    return [each._replace(failed=each.failed and is_cut) for each in found]


def _factor(name: str, value: float) -> Check:
    return Check(name, value, "above 0", not 0 < value < np.inf)


def _between(low: float, high: float) -> str:
    if np.isfinite(low):
        return f"{low:g} to {high:g}" if np.isfinite(high) else f"at least {low:g}"
    return f"at most {high:g}" if np.isfinite(high) else ""
