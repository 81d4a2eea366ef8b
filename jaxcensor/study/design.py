"""What every censoring design shares: it is an immutable pytree whose constants are traced."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.families import elementary as el
from jaxcensor.likelihood.curve import Curve
from jaxcensor.study import streams


def static(**options: Any) -> Any:
    """A field that shapes the program, so that another value compiles again."""
    return field(metadata={"static": True}, **options)


@dataclass(frozen=True, repr=False)
class Design:
    """How lifetimes come to be seen."""

    knob: ClassVar[str | None] = None
    """The constant that calibration moves."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, _flatten, lambda names, values: _unflatten(cls, names, values))

    def draw(self, key: Array, curve: Curve, n: int) -> Sample:
        """One sample of `n` units whose lifetimes follow `curve`. Pure, for use under `jit` and `vmap`."""
        return Sample.unchecked(*self.bounds(key, curve, n, n))

    def bounds(self, key: Array, curve: Curve, n: Any, size: int) -> tuple[Array, Array]:
        """`lower` and `upper` for `size` rows. The first `n` are the sample, whatever `size` is; `n` may be traced."""
        raise NotImplementedError

    def share(self, t: Any, n: int) -> float:
        """The expected share censored, if a lifetime is equally likely to be any value of the NumPy array `t`."""
        raise NotImplementedError

    @classmethod
    def calibrated(cls, censored: float, *function: Any, **constants: Any) -> Any:
        """This design, with one constant left to be set so that the expected share `censored` is met."""
        from jaxcensor.study.calibration import Calibrated

        return Calibrated.of(cls, censored, *function, **constants)

    def check(self, n: int) -> None:
        """Refuse a sample size that the design cannot have."""

    def constants(self) -> dict[str, Any]:
        """The arguments that make this design."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def _positive(self, *names: str) -> None:
        for name in names:
            object.__setattr__(self, name, positive_number(f"{type(self).__name__}: {name}", getattr(self, name)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={shown(v)}' for k, v in self.constants().items())})"


def _flatten(design: Design) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
    fixed = tuple((f.name, getattr(design, f.name)) for f in fields(design) if f.metadata)
    return [getattr(design, f.name) for f in fields(design) if not f.metadata], fixed


def _unflatten(cls: Any, fixed: tuple[tuple[str, Any], ...], values: Any) -> Design:
    # Not through __init__: its checks cannot look at tracers.
    design = object.__new__(cls)
    design.__dict__.update(fixed, **dict(zip([f.name for f in fields(cls) if not f.metadata], values, strict=True)))
    return design


def shown(value: Any) -> str:
    """A constant as a label shows it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, dict):
        return ", ".join(f"{k}={shown(v)}" for k, v in value.items())
    return f"{value:.12g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


def positive_number(name: str, value: Any) -> float:
    """`value` as a float above 0, or a ValueError."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int in range, or a ValueError. 1e6 counts as whole."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, got {value!r}.")
    if value > most:
        raise ValueError(f"{name} is {int(value):,}, above the limit of {int(most):,}.")
    return int(value)


def time_at(curve: Curve, cumhaz: Array) -> Array:
    """The times at which the curve's cumulative hazard takes these values."""
    return streams.once(lambda h: jnp.exp(curve.log_time(el.log(h))), cumhaz)


def lifetimes(key: Array, curve: Curve, size: int) -> Array:
    """Independent lifetimes; inf for a unit that is cured."""
    return time_at(curve, streams.exponential(key, 0, size))
