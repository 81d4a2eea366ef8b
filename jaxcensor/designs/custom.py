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
from jaxcensor.families.curves.curve import Curve
from jaxcensor.numerics.recording import NUMBER, Recording, key_shape


@dataclass(frozen=True, repr=False)
class Custom(Design):
    """Your own design: `function(key, t, **constants)` turns n lifetimes into a `Sample`, or (lower, upper)."""

    function: Callable[..., Any] = field(metadata={"static": True})
    values: Mapping[str, float] = field(default_factory=dict)
    recording: Recording | None = field(default=None, metadata={"static": True})
    knob_is_given = True

    def __init__(self, function: Callable[..., Any], /, **constants: float) -> None:
        if not callable(function):
            raise TypeError(f"Custom needs a function of (key, t), got {function!r}.")
        object.__setattr__(self, "function", function)
        for name, value in constants.items():
            if not isinstance(value, Real):
                raise ValueError(f"Custom: {name} must be a number, got {value!r}.")
        object.__setattr__(self, "values", {name: float(value) for name, value in constants.items()})

    def now(self, n: int | None) -> Design:
        if n is None:
            return self._with(recording=None)
        arguments = [key_shape(), jax.ShapeDtypeStruct((n,), np.float64)]
        if self.recording is not None and self.recording.takes(*arguments, **self.values):
            return self
        constants = dict.fromkeys(self.values, NUMBER)
        return self._with(recording=Recording(self._as_sample, arguments, constants, self.function))

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        return self.seen(key, lifetimes(key, curve, n))

    def seen(self, key: Array, t: Array) -> Sample:
        """What the design shows of these lifetimes."""
        assert self.recording is not None, "A call records its design with `now`."
        return self.recording(jax.random.fold_in(key, np.uint32(0xFFFFFFFF)), t, **self.values)

    def _with(self, **changes: Any) -> Custom:
        made = object.__new__(Custom)
        made.__dict__.update(self.__dict__, **changes)
        return made

    def _as_sample(self, key: Array, t: Array, /, **constants: Array) -> Sample:
        made = self.function(key, t, **constants)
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
        return self._with(values={**self.values, knob: float(self.values[knob] * factor)})

    def __hash__(self) -> int:
        return hash((self.function, *sorted(self.values.items())))

    def constants(self) -> dict[str, Any]:
        return {"function": self.function, **self.values}
