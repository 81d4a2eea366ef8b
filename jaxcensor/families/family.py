"""A family is one function. Everything else derives from it."""

from __future__ import annotations

import inspect
import math
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from numbers import Real
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.errors import ApproximationWarning, unknown
from jaxcensor.families.definition import WHOLE, Definition, Formula, Support
from jaxcensor.families.graphs import Graphs, graphs_of
from jaxcensor.families.reading import log_time_in, unknowns
from jaxcensor.likelihood.constraints import Constraint, threshold
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.fingerprint import is_tracing
from jaxcensor.numerics.graph import formula
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.special import arrays

_TO_LOG_SURVIVAL: dict[str, Formula] = {
    "log_survival": lambda value: value,
    "survival": jnp.log,
    "cdf": lambda value: jnp.log1p(-value),
    "cumulative_hazard": jnp.negative,
}
_INTEGRANDS = ("density", "hazard")


@dataclass(frozen=True, eq=False, repr=False)
class Family(Definition):
    """A lifetime distribution. Calling it gives log S(t).

    In its methods `y` is log t, and `u` holds the unconstrained parameters in the order of `names`.
    """

    returns: str = "log_survival"
    """What its author's function gives."""

    @property
    def graphs(self) -> Graphs:
        return graphs_of(self.now())

    def with_pieces(self, **pieces: Any) -> Family:
        """A copy with a faster or more accurate `log_density`, `quantile`, `mean` or `location_scale`."""
        return replace(self, **pieces, token=uuid.uuid4().hex, state=None)

    def log_cumhaz(self, y: Array, u: Sequence[Array]) -> Array:
        """log H(t), which holds both tails to full precision."""
        return self._at(self.graphs.curves.log_cumhaz, y, u)

    def cumhaz(self, y: Array, u: Sequence[Array]) -> Array:
        """H(t), which underflows far in the left tail."""
        return self._at(self.graphs.curves.cumhaz, y, u)

    def log_pdf(self, y: Array, u: Sequence[Array]) -> Array:
        """The log density of log T."""
        return self._at(self.graphs.curves.log_pdf, y, u)

    def log_rate(self, y: Array, u: Sequence[Array]) -> Array:
        """The log hazard of log T: log(dH/dy)."""
        return self._at(self.graphs.curves.log_rate, y, u)

    def log_quantile(self, log_cumhaz: Array, u: Sequence[Array]) -> Array:
        """The `quantile` piece, in logarithms."""
        return self._at(self.graphs.log_quantile, log_cumhaz, u)

    def log_cured(self, u: Sequence[Array]) -> Any:
        """The logarithm of the share that a cure fraction keeps from ever failing."""
        return -np.inf if self.susceptible is None else -arrays.softplus(-u[-1])

    def shown(self, fixed: Mapping[str, Any]) -> Family:
        """The family as its user knows it, given the values of its `constants`."""
        return self

    def log_time_in(self, x: Array, u: Sequence[Array]) -> Array:
        """A log time inside the support, from any real number."""
        return self._at(log_time_in(self, self.graphs.support, TIME), x, u)

    def closed_ends(self, name: str) -> list[float]:
        """The ends of a parameter's range at which the family is still a distribution."""
        c = self.parameters[name]
        return np.array([c.low, c.high])[self.graphs.attainable[self.names.index(name)]].tolist()

    def checked(self, name: str, value: Any) -> np.ndarray:
        """One parameter's values as float64, or a ValueError."""
        return self.parameters[name].checked(name, value, lambda: self.closed_ends(name))

    def unconstrained(self, params: Mapping[str, Any]) -> list[Array]:
        """`u`, from a dictionary with every parameter."""
        self.require(params)
        return [c.unconstrained(jnp.asarray(params[name]) * 1.0) for name, c in self.parameters.items()]

    def require(self, params: Mapping[str, Any]) -> None:
        """Refuse a dictionary whose keys are not the family's parameters."""
        for name in params:
            if name not in self.parameters:
                raise ValueError(unknown(f"parameter of {self.name}", name, self.names))
        if missing := [name for name in self.names if name not in params]:
            raise ValueError(f"The {self.name} family needs a value for {', '.join(missing)}.")

    def __call__(self, t: Any, *values: Any, **params: Any) -> Array:
        if self.returns != "log_survival" and is_tracing():
            warnings.warn(
                f"Calling the family {self.name} gives log S(t), and not the {self.returns} that its function returns. "
                f"Say which curve you mean, as in jc.distribution({self.name}, ...).cdf(t) or .log_survival(t).",
                ApproximationWarning,
                stacklevel=2,
            )
        given = {**dict(zip(self.names[: len(values)], values, strict=True)), **params}
        return self.log_survival_at(t, self.unconstrained(given))

    def log_survival_at(self, t: Any, u: Sequence[Array]) -> Array:
        """log S(t) for any real t, at the caller's precision."""
        dtype = jnp.result_type(float, jnp.asarray(t), *u)
        t, *u = (jnp.asarray(x, dtype) for x in (t, *u))
        inside = (t > 0) & (t < np.inf)
        value = -self.cumhaz(jnp.log(jnp.where(inside, t, 1)), u)
        return jnp.where(inside, value, jnp.where(t > 0, self.log_cured(u), jnp.where(t <= 0, 0, t)))

    def _at(self, graph: Node, y: Array, u: Sequence[Array]) -> Array:
        values = dict(zip([TIME, *unknowns(len(u))], [y, *u], strict=True))
        return jnp.broadcast_to(
            formula.apply([graph], values, y.dtype)[0], jnp.broadcast_shapes(*map(jnp.shape, values.values()))
        )


def family(*, returns: str = "log_survival", **parameters: Any) -> Callable[[Formula], Family]:
    """Make a family of a function of `(t, **parameters)`.

    Each keyword gives a parameter's range: `jc.positive`, `jc.real`, `jc.unit_interval`, `jc.between(low, high)` or
    `jc.threshold`. The function returns log S(t), or what `returns` says: "survival", "cdf", "cumulative_hazard",
    "density" or "hazard". `support=` is the least and the greatest time; either may be the name of a parameter.
    """
    # A parameter may be called support too.
    support = WHOLE if isinstance(parameters.get("support"), Constraint) else parameters.pop("support", WHOLE)
    if returns not in (*_TO_LOG_SURVIVAL, *_INTEGRANDS):
        raise ValueError(unknown("value of returns", returns, [*_TO_LOG_SURVIVAL, *_INTEGRANDS]))
    if not parameters:
        raise ValueError("A family needs a parameter, as in @jc.family(scale=jc.positive).")
    for name, constraint in parameters.items():
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"{name} must be jc.positive, jc.real, jc.unit_interval, jc.between(low, high) or jc.threshold, "
                f"got {constraint!r}."
            )
    ends = _checked_support(support, parameters)

    def define(function: Formula) -> Family:
        name = getattr(function, "__name__", "family")
        try:
            inspect.signature(function).bind(1.0, **parameters)
        except TypeError as error:
            raise TypeError(f"{name} must take the time and then {', '.join(parameters)}: {error}.") from None
        convert = _TO_LOG_SURVIVAL.get(returns, lambda value: value)
        return Family(
            name,
            parameters,
            wraps(function)(lambda t, /, **p: convert(function(t, **p))),
            inspect.getdoc(function) or "",
            integrand=returns if returns in _INTEGRANDS else None,
            support=ends,
            returns=returns,
        )

    return define


def _checked_support(support: Any, parameters: Mapping[str, Constraint]) -> Support:
    if not isinstance(support, tuple | list) or len(support) != 2:
        raise ValueError(f"support must be the least and the greatest time, as in (0, 1); got {support!r}.")
    for end in support:
        if isinstance(end, str) and not (end in parameters and parameters[end].logarithmic):
            raise ValueError(
                f"In support: {end!r} must be the name of a parameter that is jc.positive or jc.threshold."
            )
        if not isinstance(end, str | Real) or isinstance(end, bool):
            raise ValueError(f"In support: each end must be a number or the name of a parameter, got {end!r}.")
    low, high = (end if isinstance(end, str) else float(end) for end in support)
    least, greatest = 0 if isinstance(low, str) else low, math.inf if isinstance(high, str) else high
    if low == high or not 0 <= least < greatest:
        raise ValueError(f"support must run from a time of 0 or more up to a later one, got {support!r}.")
    thresholds = [name for name, c in parameters.items() if c == threshold]
    if len(thresholds) > 1 or (thresholds and low not in (0, thresholds[0])):
        raise ValueError(f"The times can begin at one place only, and {thresholds[0]} is a threshold already.")
    return low, high
