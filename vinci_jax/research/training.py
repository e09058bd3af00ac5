"""Learning a smooth selection and weighting from stored scans."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from vinci_jax.base.arguments import as_path
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.config import Config
from vinci_jax.config import model as models
from vinci_jax.reduction.reselection import reselect
from vinci_jax.reduction.result import Reduction
from vinci_jax.research.gradients import Batch, estimate, stack_scans
from vinci_jax.store.results import open_results

_HIDDEN = 12
_MOST_OBSERVATIONS = 1000
_BATCH = 32
_VALIDATION_SHARE = 0.25
_OPTIMISER = optax.adamw(0.02, weight_decay=0.01)

Layers = list[tuple[Any, Any]]


def train(
    folder: str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    steps: int = 400,
    bias_penalty: float = 10.0,
    seed: int = 0,
) -> dict[str, Any]:
    """Learn weights for the scans of a result folder, and write the model to the new file ``path``.

    ``folder`` is results or their path, and needs the scans of at least two nights. The model
    corrects the weights of the folder's estimator, on the scans that its selection keeps. ``steps``
    is the number of steps of the optimiser, and ``bias_penalty`` is how heavily a shift of μ²
    counts against a gain in precision. A quarter of the nights, chosen by ``seed``, are kept out of
    the training.

    The result is a dictionary. ``held_out_nights`` lists those nights. ``training`` and
    ``held_out`` each give the number of ``observations``, their ``error_ratio`` (the error of μ²
    with the model over that without), and the mean shift of μ² in units of its error, as
    ``shift_sigma`` and ``shift_sigma_err``.
    """
    if Path(path).exists():
        raise InputError(f"{path}: exists already; give a new name")
    folder = as_path("folder", folder)
    results, rng = open_results(folder), np.random.default_rng(seed)
    config = results.config
    share = _MOST_OBSERVATIONS / max(len(results.observations), 1)
    sample = [each for each in results.reductions() if rng.random() < share and each.row["mu2"]]
    if config.selection.model:
        plain = replace(config, selection=replace(config.selection, model=""))
        sample = [each for each in reselect(sample, plain) if each.row["mu2"]]
    sample = [each for each in sample if each.n_used > 1]
    nights = sorted({each.row["night"] for each in sample})
    if len(nights) < 2:
        raise InputError(
            f"{folder}: has scans of {len(nights)} night; give at least two, to validate on one"
        )
    held_out = sorted(
        rng.permutation(nights)[: max(1, round(_VALIDATION_SHARE * len(nights)))].tolist()
    )
    training = [each for each in sample if each.row["night"] not in held_out]
    validation = [each for each in sample if each.row["night"] in held_out]

    optional = (name for name in models.OPTIONAL_FEATURES if name in sample[0].scan_columns)
    names = (*models.FEATURES, *optional)
    seen = np.concatenate([_kept_features(each, names) for each in training])
    seen = np.clip(np.nan_to_num(seen), -50, 50)
    model = models.Model(
        sample[0].row["estimator"],
        names,
        seen.mean(axis=0),
        np.maximum(seen.std(axis=0), 0.1),
        [],
        results.method_version,
    )
    examples = _examples(training, model, config)
    layers = _fit(examples, steps, bias_penalty, rng)
    report = {
        "training": _report(layers, examples),
        "held_out": _report(layers, _examples(validation, model, config)),
        "held_out_nights": held_out,
    }
    replace_file(Path(path), model._replace(layers=layers).to_text(report).encode())
    return report


def _kept_features(reduction: Reduction, names: Sequence[str]) -> np.ndarray:
    columns = reduction.scan_columns
    return models.features(columns, names)[columns["rejection"] == 0]


def _examples(reductions: Sequence[Reduction], model: models.Model, config: Config) -> Batch:
    """With the network's ``inputs``, and without the errors that no weight can lower."""

    def with_inputs(each: Reduction) -> Reduction:
        features = models.features(each.scan_columns, model.features)
        inputs = models.standardised(features, model.mean, model.scale)
        return replace(each, scan_columns=each.scan_columns | {"inputs": inputs})

    batch = stack_scans(map(with_inputs, reductions), ["inputs"], config=config)
    del batch["_shared_err"]
    return jax.device_get(batch)


@jax.jit
def effects(layers: Layers, examples: Batch) -> tuple[jax.Array, jax.Array]:
    """Each mean's new variance and its shift, in units of its old error."""
    before, unit = estimate(examples)
    mu2, error = estimate(examples, models.network(jnp, layers, examples["inputs"]))
    return (error / unit) ** 2, (mu2 - before) / unit


@jax.jit
def training_step(layers: Layers, state: Any, examples: Batch, bias_penalty: jax.Array) -> Any:
    """Less scatter, with a penalty on any shift that the observations have in common."""

    def loss(layers: Layers) -> jax.Array:
        variance, shift = effects(layers, examples)
        return variance.mean() + bias_penalty * (shift.mean() ** 2 - shift.var() / (len(shift) - 1))

    updates, state = _OPTIMISER.update(jax.grad(loss)(layers), state, layers)
    return optax.apply_updates(layers, updates), state


def initial_state(n_features: int, rng: np.random.Generator) -> tuple[Layers, Any]:
    """A network that changes no weight, and its optimiser."""
    first = (rng.normal(size=(n_features, _HIDDEN)) / n_features**0.5, np.zeros(_HIDDEN))
    layers = jax.tree.map(np.float32, [first, (np.zeros((_HIDDEN, 2)), np.array([1.0, 0]))])
    return layers, _OPTIMISER.init(layers)


def _fit(examples: Batch, steps: int, bias_penalty: float, rng: np.random.Generator) -> Layers:
    layers, state = initial_state(examples["inputs"].shape[-1], rng)
    late = []
    for step in range(steps):
        chosen = rng.integers(len(examples["weight"]), size=_BATCH)
        batch = {name: each[chosen] for name, each in examples.items()}
        layers, state = training_step(layers, state, batch, np.float32(bias_penalty))
        if step >= 0.75 * (steps - 1):
            late.append(layers)
    # The mean of the last steps is steadier than the last one.
    return jax.tree.map(lambda *values: np.mean(values, axis=0), *(late or [layers]))


def _report(layers: Layers, examples: Batch) -> dict[str, float | None]:
    variance, shift = map(np.asarray, effects(layers, examples))
    count = len(shift)
    return {
        "observations": count,
        "error_ratio": float(np.exp(0.5 * np.log(variance).mean())),
        "shift_sigma": float(shift.mean()),
        "shift_sigma_err": float(shift.std(ddof=1) / count**0.5) if count > 1 else None,
    }
