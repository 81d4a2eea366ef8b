"""A family is one function, its log survival curve. Everything else derives from it."""

from __future__ import annotations

import inspect
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from jaxcensor.errors import unknown
from jaxcensor.families.constraints import Constraint, positive, unit_interval
from jaxcensor.numerics.calculus import logdomain
from jaxcensor.numerics.special import elementary as el

Formula = Callable[..., Any]

_TO_LOG_SURVIVAL: dict[str, Formula] = {
    "log_survival": lambda value: value,
    "survival": jnp.log,
    "cdf": lambda value: jnp.log1p(-value),
    "cumulative_hazard": jnp.negative,
}


class LocationScale(NamedTuple):
    """Says that log T = location + scale * Z for a fixed Z: the start and the coordinates follow."""

    to_parameters: Callable[[Array, Array], Sequence[Array]]
    """(location, log scale) to the unconstrained parameters."""
    from_parameters: Callable[..., tuple[Array, Array]]
    mean: float
    """Of Z, as is `sd`."""
    sd: float


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A lifetime distribution. Calling it gives log S(t).

    The methods that take `y` and `u` work on scalars: `y` is log t, and `u` holds the unconstrained
    parameters in the order of `names`.
    """

    name: str
    parameters: Mapping[str, Constraint]
    function: Formula
    """(t, **parameters) -> log S(t)."""
    doc: str = ""
    log_density: Formula | None = None
    """Optional: (t, **parameters) -> log f(t)."""
    quantile: Formula | None = None
    """Optional: (cumulative hazard H, **parameters) -> the t at which S(t) = exp(-H)."""
    mean: Formula | None = None
    """Optional: (**parameters) -> E[T]."""
    location_scale: LocationScale | None = None
    susceptible: Family | None = None
    """For a cure model, the family of the units that do fail. The last parameter is the share cured."""
    # Equal across pickling, so that a worker compiles once per family and not once per task.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.parameters)

    def with_pieces(self, **pieces: Any) -> Family:
        """A copy with a faster or more accurate `log_density`, `quantile`, `mean` or `location_scale`."""
        return replace(self, **pieces, token=uuid.uuid4().hex)

    def log_cumhaz(self, y: Array, u: Sequence[Array]) -> Array:
        """log H(t), which holds both tails to full precision."""
        log_survival = self._run(self.function, y, u)
        return jnp.asarray(logdomain.log_of(logdomain.neg(log_survival)), y.dtype)

    def cumhaz(self, y: Array, u: Sequence[Array]) -> Array:
        """H(t): cheaper than its logarithm for some families, but it underflows far in the left tail."""
        return jnp.asarray(logdomain.plain(logdomain.neg(self._run(self.function, y, u))), y.dtype)

    def log_pdf(self, y: Array, u: Sequence[Array]) -> Array:
        """The log density of log T."""
        if self.susceptible is not None:
            return self.susceptible.log_pdf(y, u[:-1]) - el.softplus(u[-1])
        if self.log_density is not None:
            return jnp.asarray(logdomain.plain(self._run(self.log_density, y, u)), y.dtype) + y
        return self.log_rate(y, u) - jnp.exp(self.log_cumhaz(y, u))

    def log_rate(self, y: Array, u: Sequence[Array]) -> Array:
        """The log hazard of log T: log(dH/dy)."""
        if self.susceptible is not None:
            return self.log_pdf(y, u) + jnp.exp(self.log_cumhaz(y, u))
        value, slope = jax.jvp(lambda y: self.log_cumhaz(y, u), (y,), (np.ones((), y.dtype),))
        return value + el.log_or_minus_infinity(slope)

    def log_quantile(self, log_cumhaz: Array, u: Sequence[Array]) -> Array:
        """The `quantile` piece, in logarithms."""
        assert self.quantile is not None
        return jnp.asarray(logdomain.log_of(self._run(self.quantile, log_cumhaz, u)), log_cumhaz.dtype)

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
        def log_survival(t: Array, *u: Array) -> Array:
            inside = (t > 0) & (t < np.inf)
            value = -jnp.exp(self.log_cumhaz(jnp.log(jnp.where(inside, t, 1)), u))
            limit = -np.inf if self.susceptible is None else -el.softplus(-u[-1])
            return jnp.where(inside, value, jnp.where(t > 0, limit, jnp.where(t <= 0, 0, t)))

        u = self.unconstrained({**dict(zip(self.names[: len(values)], values, strict=True)), **params})
        dtype = jnp.result_type(float, jnp.asarray(t), *u)
        return jnp.vectorize(log_survival)(*(jnp.asarray(x, dtype) for x in (t, *u)))

    def _run(self, formula: Formula, y: Array, u: Sequence[Array]) -> Any:
        closed = _trace(formula, self.name, self.names, np.dtype(y.dtype), jax.enable_x64.value)
        values = [_signed(c, jnp.asarray(x, y.dtype)) for c, x in zip(self.parameters.values(), u, strict=True)]
        return logdomain.evaluate(closed, [logdomain.exp(y), *values])[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and other.token == self.token

    def __hash__(self) -> int:
        return hash(self.token)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.names)})"


def _signed(constraint: Constraint, u: Array) -> Any:
    if constraint == unit_interval:
        return logdomain.RULES["logistic"](u)
    return logdomain.exp(u) if constraint == positive else u


@lru_cache(maxsize=512)
def _trace(formula: Formula, name: str, names: tuple[str, ...], dtype: np.dtype, x64: bool) -> ClosedJaxpr:
    scalars = [jax.ShapeDtypeStruct((), dtype)] * (1 + len(names))
    try:
        closed = jax.make_jaxpr(lambda t, *p: formula(t, **dict(zip(names, p, strict=True))))(*scalars)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"JAX cannot trace the family {name!r}. Write it with jax.numpy, not math, NumPy or SciPy, "
            f"and with jnp.where in place of `if`. JAX said: {str(error).splitlines()[0]}"
        ) from error
    if [aval.shape for aval in closed.out_avals] != [()]:
        raise ValueError(f"The family {name!r} must return one number for one time.")
    return closed


def family(*, returns: str = "log_survival", **parameters: Constraint) -> Callable[[Formula], Family]:
    """Make a family of a function of `(t, **parameters)`.

    Each keyword gives a parameter's range: `jc.positive`, `jc.real` or `jc.unit_interval`. The function
    returns log S(t), or what `returns` says: "survival", "cdf" or "cumulative_hazard".
    """
    if returns not in _TO_LOG_SURVIVAL:
        raise ValueError(unknown("value of returns", returns, _TO_LOG_SURVIVAL))
    if not parameters:
        raise ValueError("A family needs a parameter, as in @jc.family(scale=jc.positive).")
    for name, constraint in parameters.items():
        if not isinstance(constraint, Constraint):
            raise TypeError(f"{name} must be jc.positive, jc.real or jc.unit_interval, got {constraint!r}.")

    def define(function: Formula) -> Family:
        name = getattr(function, "__name__", "family")
        try:
            inspect.signature(function).bind(1.0, **parameters)
        except TypeError as error:
            raise TypeError(f"{name} must take the time and then {', '.join(parameters)}: {error}.") from None
        convert = _TO_LOG_SURVIVAL[returns]
        return Family(name, parameters, lambda t, /, **p: convert(function(t, **p)), inspect.getdoc(function) or "")

    return define
