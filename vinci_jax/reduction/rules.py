"""The cuts and weights that metrics and a learnt model add to the estimator's own."""

from collections.abc import Collection

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.base.words import suggestion
from vinci_jax.config import Config
from vinci_jax.config.metrics import KNOWN
from vinci_jax.config.model import Columns, parse_model
from vinci_jax.reduction.records import Measurements


def check_model(config: Config, estimator: str) -> None:
    """A model only suits the weights that it learnt to correct."""
    if not config.selection.model:
        return
    model = parse_model(config.selection.model)
    if model.estimator != estimator:
        raise InputError(
            f"the model was trained on results of the {model.estimator} estimator; use that "
            "estimator, or train another model"
        )
    named = {rule.name for rule in config.metrics}
    if "photometric_stability" in set(model.features) - named:
        raise InputError(
            "the model needs a metric; add [metrics.photometric_stability] to the settings"
        )


def check_given(config: Config, given: Collection[str] = ()) -> None:
    """Refuse a rule on a column that nothing computes and nobody gave."""
    for rule in config.metrics:
        if rule.is_outside and rule.name not in given:
            raise InputError(
                f"in [metrics.{rule.name}], give its `function`, or its values with `reselect "
                f"--columns`; or {suggestion(rule.name, [*given, *KNOWN])}"
            )


@np.errstate(all="ignore")
def apply_rules(scans: Measurements, metrics: Columns, config: Config) -> Measurements:
    """A value that cannot be compared, or cannot be a weight, rejects its scan."""
    if not (config.metrics or config.selection.model):
        return scans
    check_given(config, metrics)
    columns = scans._asdict() | {"estimator_weight": scans.weight} | dict(metrics)
    cut, factor = np.zeros(len(scans.valid), bool), np.ones(len(scans.valid))
    for rule in config.metrics:
        if rule.name not in columns:
            raise InputError(f"the scans have no column {rule.name}; it takes `reduce` to add one")
        value = columns[rule.name].astype(float)
        if np.isfinite([rule.min, rule.max]).any():
            cut |= ~((value >= rule.min) & (value <= rule.max))
        if rule.weight_power:
            factor *= value**rule.weight_power
    if config.selection.model:
        factor *= parse_model(config.selection.model).factor(columns)
    cut |= ~((factor > 0) & np.isfinite(factor))
    weight = np.where(cut, scans.weight, scans.weight * factor).astype(scans.weight.dtype)
    return scans._replace(cut=cut, weight=weight)
