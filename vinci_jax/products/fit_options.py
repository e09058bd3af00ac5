"""The options of ``fit``, checked."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from vinci_jax.base.errors import InputError
from vinci_jax.fitting.fit import FitOptions
from vinci_jax.fitting.models import MODELS, Given, Model
from vinci_jax.fitting.profiles import Profile

ModelLike = str | Callable[..., Any]
GivenLike = Mapping[str, float | str | tuple[float, float]] | Sequence[str] | str


def fit_options(
    model: ModelLike,
    given: GivenLike | None,
    by: str | None,
    *,
    linear: float | None,
    power: float | None,
    has_darkening_table: bool,
    monochromatic: bool,
    include_flagged: bool,
    robust: bool,
) -> FitOptions:
    """Options that contradict one another are refused."""
    laws = {law: x for law, x in {"linear": linear, "power": power}.items() if x is not None}
    if len(laws) > 1:
        raise InputError("--linear and --power are two laws; give one")
    if (laws or has_darkening_table) and model in ("darkened", "gaussian"):
        way_out = "use --given power=ALPHA" if model == "darkened" else "leave it out"
        raise InputError(f"the {model} model takes no limb-darkening coefficient; {way_out}")
    if by not in (None, "night"):
        raise InputError(f"--by is {by!r}; give night")
    if model == "auto" and given:
        raise InputError("--given is for one model's parameters; name that model, not auto")
    return FitOptions(
        model=_with_given(_model("disk" if model == "auto" else model), given or {}),
        survey=model == "auto",
        profile=Profile(*laws.popitem()) if laws else Profile(),
        monochromatic=monochromatic,
        include_flagged=include_flagged,
        robust=bool(robust),
        by_night=by == "night",
    )


def _model(model: ModelLike) -> Model:
    if callable(model):
        from vinci_jax.fitting.custom import custom_model

        return custom_model(model)
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"--model is {model!r}; give one of {', '.join(MODELS)} or auto")
    return MODELS[model]


def _with_given(model: Model, given: GivenLike) -> Model:
    pairs: list[tuple[str, Any]]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given
        pairs = [(a.strip(), b) for a, _, b in (str(each).partition("=") for each in texts)]
    known: dict[str, Given] = {}
    for name, value in pairs:
        if name not in model.ranges:
            listed = ", ".join(model.ranges)
            raise InputError(f"--given {name}: the {model.name} model has only {listed}")
        if name in known:
            raise InputError(f"--given names {name} twice; keep one")
        known[name] = _given(name, value, *model.ranges[name])
    known = {**model.given, **known}
    if all(name in known and not known[name].error for name in model.ranges):
        raise InputError(
            f"--given holds every parameter of the {model.name} model; leave one free, or give "
            "it an error"
        )
    return model._replace(given=known)


def _given(name: str, value: Any, low: float, high: float) -> Given:
    parts = re.split(r"\+/?-|±", value) if isinstance(value, str) else value
    try:
        given = Given(*map(float, parts if isinstance(parts, Sequence) else [parts]))
    except (TypeError, ValueError):
        given = Given(math.nan)
    if not (math.isfinite(given.value) and 0 <= given.error < math.inf):
        raise InputError(f"--given {name} is {value!r}; give {name}=VALUE or {name}=VALUE+-ERROR")
    if not low <= given.value <= high:
        raise InputError(f"--given {name} is {given.value:g}; give {low:g} to {high:g}")
    return given
