"""How the metrics of given settings are matched with those that a result folder records."""

from dataclasses import replace
from pathlib import Path

from vinci_jax.config import Config
from vinci_jax.config.metrics import MetricRule
from vinci_jax.raw.night.discovery import STORE_MARK
from vinci_jax.reduction.metric_functions import pin, pinned
from vinci_jax.store.folder import Store
from vinci_jax.store.recipe import Recipe


def for_reducing(recipe: Recipe, folder: Path) -> Config:
    """Pin the metrics, and let the folder's nights of earlier formats tell whether they changed."""
    config = pinned(recipe.config, recipe.backend)
    if not (config.metrics and (folder / STORE_MARK).exists()):
        return config
    stored_rules = {rule.name: rule for rule in Store(folder).recipe.config.metrics}

    def for_folder(rule: MetricRule) -> MetricRule:
        if not ((stored := stored_rules.get(rule.name)) and rule.computation):
            return rule
        # Such nights know their metric only by its source.
        if rule.computes_as(stored):
            return replace(rule, source=stored.source, code=stored.code)
        if replace(rule, computation=None).computes_as(stored):
            return replace(rule, source=f"{rule.source}-{rule.computation.trace}", code="")
        return rule

    return replace(config, metrics=tuple(map(for_folder, config.metrics)))


def as_measured(config: Config, measured_with: Config) -> Config:
    """Give an unchanged metric the identity that its stored values were measured under."""
    stored_rules = {rule.name: rule for rule in measured_with.metrics if rule.target}

    def for_folder(rule: MetricRule) -> MetricRule:
        if not ((stored := stored_rules.get(rule.name)) and rule.target):
            return rule
        as_stored = replace(stored, min=rule.min, max=rule.max, weight_power=rule.weight_power)
        # A rule that was only given other limits needs no function, which may be gone by now.
        if rule == as_stored and not rule.held:
            return rule
        rule = pin(rule)
        return as_stored if rule.computes_as(stored) else rule

    return replace(config, metrics=tuple(map(for_folder, config.metrics)))
