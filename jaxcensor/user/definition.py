"""`jc.model` and `jc.vector`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from jaxcensor.arguments import whole
from jaxcensor.likelihood.constraints import Constraint

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True, repr=False)
class Vector:
    constraint: Constraint
    size: int

    def __repr__(self) -> str:
        return f"vector({self.constraint}, {self.size})"


def vector(constraint: Constraint, size: int) -> Vector:
    """A parameter of a `jc.model` that is `size` numbers, each in the same range.

    The function gets one array, and so do results, as in `fit.params["beta"]`. Tables and studies name its elements
    "beta[0]", "beta[1]" and so on, and `fixed=`, `start=` and `prior=` take either name.

    >>> beta = jc.vector(jc.real, 3)
    """
    if not isinstance(constraint, Constraint):
        raise TypeError(f"vector takes a range and then a length, as in jc.vector(jc.real, 3); got {constraint!r}.")
    return Vector(constraint, whole("size", size, 1))


class ModelFunction:
    """What `jc.model` makes. Calling it calls the function."""

    def __init__(self, function: Callable[..., Any], ranges: Mapping[str, Constraint | Vector]) -> None:
        self.function, self.ranges = function, dict(ranges)
        self.name: str = getattr(function, "__name__", "model")
        self.draw: Callable[..., Any] | None = None
        self.__doc__ = inspect.getdoc(function)

    def simulator(self, draw: F) -> F:
        """Add a function of `(key, n, **parameters, **settings)` that draws one data set with `jax.random`.

        It returns a dictionary of arrays, as the model reads them. Their shapes may depend on `n` and the settings,
        which arrive as plain Python values. Studies, `jc.simulate` and every `design=` need it.
        """
        try:
            inspect.signature(draw).bind_partial(None, 1, **self.ranges)
        except TypeError as error:
            wanted = ", ".join(self.ranges)
            raise TypeError(f"The simulator of {self.name} must take a key, n and then {wanted}: {error}.") from None
        self.draw = draw
        return draw

    def __call__(self, data: Any, /, *values: Any, **params: Any) -> Any:
        return self.function(data, *values, **params)

    def __repr__(self) -> str:
        return f"<jc.model {self.name}({', '.join(f'{name}: {each}' for name, each in self.ranges.items())})>"


def model(**parameters: Constraint | Vector) -> Callable[[Callable[..., Any]], ModelFunction]:
    """Make a model of a log-likelihood: a function of `(data, **parameters)`, written with `jax.numpy`.

    Each keyword gives a parameter's range: `jc.positive`, `jc.real`, `jc.unit_interval`, `jc.between(low, high)`, or
    a `jc.vector` of one. `data` is a dictionary of arrays. The function returns a term for each independent unit, or
    else one number; the sandwich, the bootstrap of units, and r* or bias correction without a design need the terms.

    >>> @jc.model(rate=jc.positive)
    ... def poisson(data, rate):
    ...     return data["count"] * jnp.log(rate) - rate
    >>> jc.fit({"count": [2, 0, 4]}, poisson).params["rate"].round(6)
    np.float64(2.0)
    """
    if not parameters:
        raise ValueError("A model needs a parameter, as in @jc.model(rate=jc.positive).")
    for name, each in parameters.items():
        if not isinstance(each, Constraint | Vector):
            raise TypeError(
                f"{name} must be jc.positive, jc.real, jc.unit_interval, jc.between(low, high) or a jc.vector of "
                f"one, got {each!r}."
            )

    def define(function: Callable[..., Any]) -> ModelFunction:
        made = ModelFunction(function, parameters)
        try:
            inspect.signature(function).bind({}, **parameters)
        except TypeError as error:
            raise TypeError(f"{made.name} must take the data and then {', '.join(parameters)}: {error}.") from None
        return made

    return define
