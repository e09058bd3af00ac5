"""Learning a smooth selection and weighting from stored scans."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from vinci_jax.base.arguments import PathLike, as_list, as_path, in_words
from vinci_jax.base.devices import start_jax
from vinci_jax.base.errors import InputError
from vinci_jax.base.files import replace_file
from vinci_jax.base.words import suggestion
from vinci_jax.config import Config
from vinci_jax.config import model as models
from vinci_jax.reduction.conclusion import shared_error
from vinci_jax.reduction.reselection import check_measured, reselect
from vinci_jax.reduction.result import Reduction
from vinci_jax.store.results import open_results

Batch = dict[str, Array]
"""Each array is ``(obs, scan)``."""

_HIDDEN = 12
_MOST_OBSERVATIONS = 1000
_BATCH = 32
_VALIDATION_SHARE = 0.25
_OPTIMISER = optax.adamw(0.02, weight_decay=0.01)

Layers = list[tuple[Any, Any]]


def stack_scans(
    results: PathLike | Iterable[Reduction],
    columns: Sequence[str] = (),
    *,
    config: Config | None = None,
) -> Batch:
    """The scans of results, their folder or reductions, as JAX arrays of ``(obs, scan)``.

    The keys are ``mu2``, ``weight``, ``kept``, the ``columns`` named, and a few that begin with
    ``_`` and serve ``estimate``. Each observation has a row, in order, padded to the longest.
    ``kept`` marks the scans that entered a μ², so an observation whose μ² was withheld has none.
    Padding, and a NaN in a scan that is not kept, become 1 in the named columns, so that a
    logarithm or a power of them has a gradient.

    A folder knows its settings. Reductions need ``config`` if it changed ``max_residual``.
    """
    if isinstance(results, str | os.PathLike):
        opened = open_results(results)
        results, config = opened.reductions(), opened.config
    bound, names = (config or Config()).selection.max_residual, as_list(columns)
    members = [
        _arrays(each, names, bound)
        for each in (results if isinstance(results, Iterable) else [results])
    ]
    if not members:
        raise InputError("results has no observation with scans; give some that `reduce` made")
    longest = max(len(each["kept"]) for each in members)
    batch = {}
    for name, first in members[0].items():
        blank = name in names and name not in ("mu2", "weight", "kept") and first.dtype != bool
        batch[name] = np.full((len(members), longest, *first.shape[1:]), blank, first.dtype)
        for row, each in zip(batch[name], members, strict=True):
            if each[name].shape[1:] != first.shape[1:]:
                raise InputError(f"{name} differs in length between set-ups; stack each apart")
            row[: len(each[name])] = each[name]
    start_jax()
    return jax.device_put(batch)


def _arrays(reduction: Reduction, names: Sequence[str], bound: float) -> dict[str, np.ndarray]:
    if not isinstance(reduction, Reduction):
        raise InputError(f"results holds {in_words(reduction)}; give results or reductions")
    row, scans = reduction.row, reduction.scan_columns
    kept = (scans["rejection"] == 0) & (row["mu2"] is not None)
    arrays = {}
    for name in (each for each in names if each != "kept"):
        if name == "mjd":
            raise InputError("mjd moves in steps of 337 s in float32; use the column scan")
        if name not in scans:
            raise InputError(f"the scans have no column {name!r}; {suggestion(name, scans)}")
        values = scans[name]
        if values.dtype.kind == "f":
            values = np.where(kept | np.isfinite(values.T), values.T, 1).T.astype(np.float32)
        arrays[name] = values
    check_measured(reduction, list(arrays))
    own = {
        "mu2": scans["mu2"],
        "weight": scans["weight"],
        "_residual": scans["residual"],
        "_bound": _residual_bound(reduction, kept, bound) * scans["background"],
        "_subtracted": np.full(len(kept), row["mu2_residual"] or 0),
        "_shared_err": np.full(len(kept), shared_error(row, row["mu2"] or 0)),
    }
    finite = {name: np.where(np.isfinite(x), x, 0).astype(np.float32) for name, x in own.items()}
    return arrays | finite | {"kept": kept}


def _residual_bound(reduction: Reduction, kept: np.ndarray, setting: float) -> float:
    """The setting, unless the stored residual shows that the reduction had another."""
    if not kept.any():
        return 0.0
    scans, stored = reduction.scan_columns, reduction.row["mu2_residual"] or 0
    residual, background = (
        np.average(scans[name][kept].astype(float), weights=scans["weight"][kept])
        for name in ("residual", "background")
    )
    expected = np.clip(residual, -setting * background, setting * background)
    agrees = abs(expected - stored) <= 1e-6 * abs(reduction.mu2)
    return setting if agrees or not background else abs(stored / background)


def estimate(batch: Mapping[str, Array], factor: ArrayLike = 1.0) -> tuple[Array, Array]:
    """Each observation's μ² and its error, with the weights of its scans multiplied by ``factor``.

    ``batch`` is from ``stack_scans``, and ``factor`` is ``(obs, scan)``. Ones give the stored μ².
    ``jit``, ``vmap`` and ``grad`` pass through. The selection stays as it was, except that a
    factor that is negative or not finite leaves its scan out.

    The error is the jackknife's, which is smooth and close to the bootstrap's. With ``optimal`` it
    includes the errors that all scans share, at their stored values.

    Both are NaN, with a gradient of zero, where ``reduce`` withheld μ² or fewer than two scans have
    weight: average with ``jnp.nanmean``. The checks of quality are not made again.
    """
    if not (isinstance(batch, Mapping) and {"mu2", "weight", "kept"} <= batch.keys()):
        raise InputError("batch needs mu2, weight and kept; make it with stack_scans")
    factor, shape = jnp.asarray(factor, batch["weight"].dtype), batch["weight"].shape
    if factor.shape not in ((), shape, shape[-1:], (*shape[:-1], 1)):
        raise InputError(f"factor has the shape {factor.shape}; give the batch's, {shape}")
    return reweighted(dict(batch), factor)


@jax.jit
def reweighted(batch: Batch, factor: Array) -> tuple[Float[Array, " obs"], Float[Array, " obs"]]:
    """``estimate``, with arguments that are known to be sound."""
    # Every operand is made safe before it is used, since a NaN that is only masked afterwards
    # still reaches the gradient.
    used = batch["kept"].astype(bool) & jnp.isfinite(factor) & (factor >= 0)
    weight = jnp.where(used, batch["weight"], 0) * jnp.where(used, factor, 0)
    count = (weight > 0).sum(axis=-1, keepdims=True).astype(weight.dtype)
    given = count > 1
    weight = jnp.where(given, weight, 1)
    weight /= jax.lax.stop_gradient(weight.max(axis=-1, keepdims=True))
    weight /= weight.sum(axis=-1, keepdims=True)
    # With the leverage, a few heavy scans cannot hide their scatter by setting the mean.
    leverage = weight / jnp.maximum(1 - weight, 1e-6) * jnp.sqrt(1 - 1 / jnp.maximum(count, 2))

    def mean(name: str) -> tuple[Array, Array]:
        """The mean, and how it moves when each scan is left out."""
        values = jnp.where(used, batch.get(name, 0), 0)
        centre = (weight * values).sum(axis=-1, keepdims=True)
        return centre, leverage * (values - centre)

    def spread(moves: Array, shared: ArrayLike = 0) -> Array:
        return jnp.sqrt(jnp.maximum((moves**2).sum(axis=-1, keepdims=True) + shared**2, 1e-24))

    (mu2, mu2_moves), (residual, residual_moves) = mean("mu2"), mean("_residual")
    bound, scatter = mean("_bound")[0], spread(residual_moves)
    mu2 += mean("_subtracted")[0] - jnp.clip(residual, -bound, bound)
    # The residual adds its noise only in that share of resamplings where it is within its bounds.
    upper, lower = (jnp.clip((each - residual) / scatter, -6, 6) for each in (bound, -bound))
    moves = mu2_moves - (ndtr(upper) - ndtr(lower)) * residual_moves
    error = spread(moves, mean("_shared_err")[0])
    return jnp.where(given, mu2, jnp.nan)[..., 0], jnp.where(given, error, jnp.nan)[..., 0]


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
