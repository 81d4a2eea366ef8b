"""What a study estimates: parameters, points of the curve, or a user's functions of the parameters."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.classical.quantities import QUANTITIES
from jaxcensor.errors import unknown
from jaxcensor.likelihood.model import Model
from jaxcensor.study.identity import fingerprint

_OF_THE_CURVE = ["mean", "median", "survival(T)", "hazard(T)", "quantile(P)"]


@dataclass(frozen=True)
class Estimand:
    """Exactly one of `parameter`, `quantity` and `function` is set."""

    name: str
    parameter: str | None = None
    quantity: str | None = None
    at: float = 0.0
    function: Callable[[dict[str, Array]], Any] | None = None

    def link(self, model: Model, u: Array) -> Array:
        """The estimand on a scale without bounds, where intervals are built."""
        if self.parameter is not None:
            return u[list(model.free).index(self.parameter)]
        if self.quantity is not None:
            return QUANTITIES[self.quantity].link(model.curve(u), jnp.asarray(self.at, u.dtype))
        assert self.function is not None
        return jnp.asarray(self.function(model.natural(u)), u.dtype)

    def natural(self, model: Model, x: Array) -> Array:
        """Back from that scale."""
        if self.parameter is not None:
            return model.free[self.parameter].natural(x)
        return x if self.quantity is None else QUANTITIES[self.quantity].natural(x)

    def suits(self, model: Model) -> bool:
        """Whether the model estimates it: a parameter that it lacks or holds fixed, it does not."""
        if self.function is None:
            return self.parameter is None or self.parameter in model.free
        try:
            with jax.enable_x64(True):
                shape = jax.eval_shape(lambda u: self.link(model, u), np.zeros(len(model.free))).shape
        except KeyError:
            return False
        except TypeError as error:
            raise ValueError(
                f"The estimand {self.name} must take a dictionary of parameters and be written with jax.numpy. "
                f"Calling it gave: {str(error).splitlines()[0]}"
            ) from error
        if shape:
            raise ValueError(f"The estimand {self.name} must return one number; it returned shape {shape}.")
        return True

    def describe(self, model: Model) -> list[Any]:
        """For a folder's definition."""
        if self.function is not None:
            return [self.name, fingerprint(lambda u: self.link(model, u), np.zeros(len(model.free)))]
        return [self.name, self.parameter or f"{self.quantity} at {self.at!r}"]


def links(estimands: Sequence[Estimand], model: Model, u: Array) -> Array:
    """Every estimand on its own unbounded scale."""
    return jnp.stack([estimand.link(model, u) for estimand in estimands])


def naturals(estimands: Sequence[Estimand], model: Model, x: Array) -> Array:
    """Back from `links`."""
    return jnp.stack([estimand.natural(model, x[i]) for i, estimand in enumerate(estimands)])


def values(u: Array, model: Model, *, estimands: Sequence[Estimand]) -> Array:
    """Every estimand at `u`."""
    return naturals(estimands, model, links(estimands, model, u))


def as_estimand(given: Any, name: str | None, truth: Model) -> Estimand:
    """An estimand of the true family, from a function or from text such as "shape" or "survival(1.5)"."""
    if callable(given):
        estimand = Estimand(name or getattr(given, "__name__", "function"), function=given)
        if not estimand.suits(truth):
            raise ValueError(f"The estimand {estimand.name} asks for a parameter that {truth.family} lacks.")
        return estimand
    if not isinstance(given, str):
        raise TypeError(f"An estimand is a name, text like 'survival(1.5)' or a function, got {given!r}.")
    name = name or given
    if given in truth.free:
        return Estimand(name, parameter=given)
    if given in ("mean", "median"):
        return Estimand(name, quantity="mean") if given == "mean" else Estimand(name, quantity="quantile", at=0.5)
    match = re.fullmatch(r"(survival|hazard|quantile) *\((.*)\)", given)
    if not match:
        raise ValueError(unknown("estimand", given, [*truth.free, *_OF_THE_CURVE]))
    try:
        at = float(match[2])
    except ValueError:
        at = np.nan
    if not 0 < at < (1 if match[1] == "quantile" else np.inf):
        wanted = "a probability between 0 and 1" if match[1] == "quantile" else "a time above 0"
        raise ValueError(f"The estimand {given!r} needs {wanted}, as in {match[1]}(0.5).")
    return Estimand(name, quantity=match[1], at=at)
