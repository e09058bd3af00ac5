"""What the trials say of an estimator, in words."""

from collections.abc import Sequence

import numpy as np

from vinci_jax.base.status import is_doubtful
from vinci_jax.base.words import plural
from vinci_jax.research.injection.table import Result

SIGNIFICANT_SIGMAS = 3.0
NEGLIGIBLE_BIAS = 0.01
"""A bias under this share of μ² is no larger than a calibration's own error."""
_MAX_CONCLUSIVE_LIMIT = 0.03
_MOST_NAMED = 5

_ADVICE = {
    "paper": "Try `inject --estimator optimal`, and publish from that estimator if it passes.",
    "optimal": "Leave those out with the setting `exclude`, and please report the case.",
}


def verdict(rows: Sequence[Result], estimator: str) -> str:
    """A few sentences: the mean bias, the null, and whether to trust the estimator."""
    tried = [row for row in rows if row.get("bias") is not None]
    lines = [_mean_bias(tried, estimator)] if tried else []
    if nulls := [row for row in rows if row.get("null_mu2") is not None]:
        lines.append(_null(nulls))
    if missing := len(rows) - len(tried):
        lines.append(
            f"No μ² came back for {missing} of {len(rows)}; the column `problem` says why."
        )
    if not tried:
        return "\n".join([*lines, "Verdict: none, as no injected fringes were recovered."])
    return "\n".join([*lines, _judgement(tried, estimator)])


def _mean(values: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
    """A weighted mean. The true biases differ, so no one observation may dominate it."""
    variance = np.square(errors)
    weight = 1 / (variance + np.median(variance) + 1e-30)
    weight /= weight.sum()
    return float(weight @ values), float(np.sqrt(weight**2 @ variance))


def _biases(rows: Sequence[Result]) -> tuple[list[float], list[float]]:
    return [row["bias"] for row in rows], [row["bias_err"] for row in rows]


def _mean_bias(rows: Sequence[Result], estimator: str) -> str:
    biases, errors = _biases(rows)
    mean, error = _mean(biases, errors)
    text = f"The bias of the {estimator} estimator is {100 * mean:+z.1f} ± {100 * error:.1f}% of μ²"
    if len(rows) == 1:
        return f"{text}, in 1 observation."
    span = f"from {min(biases):+.1%} to {max(biases):+.1%}"
    return f"{text}, on average over {plural(len(rows), 'observation')} ({span})."


def _null(rows: Sequence[Result]) -> str:
    values, errors = (
        [x[name] / x["mu2_injected"] for x in rows] for name in ("null_mu2", "null_mu2_err")
    )
    mean, error = _mean(values, errors)
    text = f"With no fringes it gave {100 * mean:+z.2f} ± {100 * error:.2f}% of that μ²"
    count = sum(_is_significant(*each) for each in zip(values, errors, strict=True))
    if count or _is_significant(mean, error):
        where = f" in {count} of {plural(len(rows), 'observation')}" if count else ""
        return f"{text}: it does not remove the noise correctly{where}."
    return f"{text}, so it removes the noise well."


def _is_significant(bias: float, error: float, least: float = NEGLIGIBLE_BIAS) -> bool:
    return abs(bias) > max(SIGNIFICANT_SIGMAS * error, least)


def _judgement(rows: Sequence[Result], estimator: str) -> str:
    biased = [
        x
        for x in rows
        if _is_significant(x["bias"], x["bias_err"], max(NEGLIGIBLE_BIAS, x["quoted_err"]))
    ]
    mean, error = _mean(*_biases(rows))
    if biased:
        biased.sort(key=lambda row: -abs(row["bias"]))
        unflagged = sum(not is_doubtful(row["status"]) for row in biased)
        flags = f"{unflagged} of those had no flag" if unflagged else "its flags warned of each"
        worst = [f"  {x['file']} ({x['target']}): {x['bias']:+.1%}" for x in biased[:_MOST_NAMED]]
        head = (
            f"Verdict: do not trust {estimator} on {len(biased)} of "
            f"{plural(len(rows), 'observation')}. It "
            f"is biased by more than its error bar there, and {flags}. The worst:"
        )
        return "\n".join([head, *worst, _ADVICE[estimator]])
    if _is_significant(mean, error):
        return (
            f"Verdict: {estimator} is biased by {mean:+.1%}, which hides in one observation's "
            "error but not in a mean of many. It cancels in V² only if target and calibrator "
            "share it."
        )
    limit = max(abs(mean) + 2 * error, NEGLIGIBLE_BIAS)
    if limit > _MAX_CONCLUSIVE_LIMIT:
        return (
            f"Verdict: no bias of {estimator} is proven, but one of {limit:.1%} cannot be ruled "
            "out. Give `inject` more observations."
        )
    bound = f"No bias of {limit:.1%} or more shows in the mean."
    return f"Verdict: trust {estimator} on these data. {bound}"
