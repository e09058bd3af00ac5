"""A learnt weighting: what it may look at, how it is evaluated, and how it is stored."""

import json
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from vinci_jax.base.errors import InputError
from vinci_jax.config.methods import UNRECORDED

FORMAT_VERSION = 1
FEATURES = ("flux", "balance", "photometry_snr", "mean_normalised", "batch_snr")
OPTIONAL_FEATURES = ("photometric_stability",)
_CLIP_SIGMA = 4.0
"""Features are held within this many σ of those seen in training."""

Columns = Mapping[str, np.ndarray]


class Model(NamedTuple):
    """A small network, from standardised features to a factor on the scan's weight."""

    estimator: str
    features: tuple[str, ...]
    mean: np.ndarray
    scale: np.ndarray
    layers: Sequence[tuple[Any, Any]]
    method_version: int = UNRECORDED
    """Of the estimator, in the results that it was trained on."""

    def factor(self, columns: Columns) -> np.ndarray:
        """For each scan."""
        inputs = standardised(features(columns, self.features), self.mean, self.scale)
        return network(np, self.layers, inputs)

    def to_text(self, report: Mapping[str, Any]) -> str:
        """JSON: loading it runs no code."""
        stored = self._asdict() | {"format_version": FORMAT_VERSION, "validation": report}
        return json.dumps(stored, default=lambda array: np.asarray(array).tolist())


@np.errstate(all="ignore")
def features(columns: Columns, names: Sequence[str]) -> np.ndarray:
    """``(scan, feature)``. None depends on a scan's own fringes or on the noise of its outputs.

    A shape or a background would let the model prefer the scans that noise pushed up.
    """
    if missing := [name for name in names if name not in FEATURES and name not in columns]:
        raise InputError(f"the model needs the metric {missing[0]}; add [metrics.{missing[0]}]")
    p_a, p_b, valid = columns["p_a"], columns["p_b"], columns["valid"]

    def typical(values: np.ndarray) -> float:
        return np.median(values[usable]) if (usable := valid & np.isfinite(values)).any() else 1.0

    flux = np.sqrt(p_a * p_b)
    known = {
        "flux": np.log(flux / typical(flux)),
        "balance": np.log(p_a / p_b / typical(p_a / p_b)),
        "photometry_snr": np.log(columns["photometry_snr"]),
        "mean_normalised": columns["mean_normalised"],
        "batch_snr": np.full(len(flux), np.log(typical(np.abs(columns["peak_snr"])))),
    }
    return np.stack([known[name] if name in known else columns[name] for name in names], axis=1)


def standardised(values: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Finite, and never far from what the model has seen."""
    return np.nan_to_num(np.clip((values - mean) / scale, -_CLIP_SIGMA, _CLIP_SIGMA))


def network(xp: ModuleType, layers: Sequence[tuple[Any, Any]], inputs: Any) -> Any:
    """A smooth cut from 0 to 1, times a weight. ``xp`` is NumPy or, in training, ``jax.numpy``."""
    (first, first_bias), (second, second_bias) = layers
    # Sums, not matrix products: at this size they cost nothing, and a GPU keeps full precision.
    hidden = xp.tanh((inputs[..., None] * first).sum(axis=-2) + first_bias)
    outputs = (hidden[..., None] * second).sum(axis=-2) + second_bias
    return (1 + xp.tanh(outputs[..., 0])) / 2 * xp.exp(3 * xp.tanh(outputs[..., 1] / 3))


def parse_model(text: str) -> Model:
    """The inverse of ``Model.to_text``."""
    try:
        stored = json.loads(text)
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"the model has format version {stored['format_version']}; upgrade vinci-jax"
            )
        layers = [(np.array(each, float), np.array(bias, float)) for each, bias in stored["layers"]]
        mean, scale = np.array(stored["mean"], float), np.array(stored["scale"], float)
        names, version = tuple(stored["features"]), int(stored.get("method_version", UNRECORDED))
        model = Model(str(stored["estimator"]), names, mean, scale, layers, version)
        trial = network(np, layers, standardised(np.zeros((1, len(model.features))), mean, scale))
        if not (
            np.isfinite(trial).all() and set(model.features) <= {*FEATURES, *OPTIONAL_FEATURES}
        ):
            raise ValueError("unknown features or values")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"is not a model written by `train` ({error}); train it again") from None
    return model
