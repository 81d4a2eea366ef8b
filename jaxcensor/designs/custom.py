"""A design of the user's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.designs.design import Design, lifetimes
from jaxcensor.likelihood.curve import Curve


@dataclass(frozen=True, repr=False)
class Custom(Design):
    """Your own design: `function(key, t, **constants)` turns n lifetimes into a `Sample`, or (lower, upper)."""

    function: Callable[..., Any] = field(metadata={"static": True})
    values: Mapping[str, float] = field(default_factory=dict)
    knob_is_given = True

    def __init__(self, function: Callable[..., Any], /, **constants: float) -> None:
        if not callable(function):
            raise TypeError(f"Custom needs a function of (key, t), got {function!r}.")
        object.__setattr__(self, "function", function)
        for name, value in constants.items():
            if not isinstance(value, Real):
                raise ValueError(f"Custom: {name} must be a number, got {value!r}.")
        object.__setattr__(self, "values", {name: float(value) for name, value in constants.items()})

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        made = self.function(jax.random.fold_in(key, np.uint32(0xFFFFFFFF)), lifetimes(key, curve, n), **self.values)
        if isinstance(made, tuple) and len(made) == 2:
            made = Sample(*made)
        if not isinstance(made, Sample) or made.batched or made.covariates is not None:
            raise TypeError(f"{self} must return one Sample without covariates, or (lower, upper).")
        return made

    @classmethod
    def template(cls, *function: Any, **constants: Any) -> tuple[Design, str]:
        if (knob := constants.pop("vary", None)) not in constants:
            raise ValueError('Name the constant to set and give it a first value, as in vary="end", end=1.')
        return cls(*function, **constants), knob

    def scaled(self, knob: str, factor: float) -> Design:
        return Custom(self.function, **{**self.values, knob: self.values[knob] * factor})

    def __hash__(self) -> int:
        return hash((self.function, *sorted(self.values.items())))

    def constants(self) -> dict[str, Any]:
        return {"function": self.function, **self.values}
