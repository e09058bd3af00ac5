"""From the weights of stored scans to μ² and its error, in pure JAX."""

import os
from collections.abc import Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from vinci_jax.base.arguments import PathLike, as_list, in_words
from vinci_jax.base.devices import start_jax
from vinci_jax.base.errors import InputError
from vinci_jax.base.words import suggestion
from vinci_jax.config import Config
from vinci_jax.reduction.conclusion import shared_error
from vinci_jax.reduction.reselection import check_measured
from vinci_jax.reduction.result import Reduction
from vinci_jax.store.results import open_results

Batch = dict[str, Array]
"""Each array is ``(obs, scan)``."""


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
