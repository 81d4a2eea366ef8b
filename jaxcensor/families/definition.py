"""What a family is made of, as its author gave it."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from jaxcensor.likelihood.constraints import Constraint
from jaxcensor.numerics.recording import NUMBER, Recording

Formula = Callable[..., Any]
Support = tuple[float | str, float | str]
"""The least and the greatest time, each a number or a parameter's name."""
WHOLE: Support = (0.0, np.inf)


class LocationScale(NamedTuple):
    """Says that log T = location + scale * Z, for a fixed Z with a log-concave density."""

    to_parameters: Callable[[Array, Array], Sequence[Array]]
    """(location, log scale) to the unconstrained parameters."""
    from_parameters: Callable[..., tuple[Array, Array]]
    mean: float
    """Of Z, as is `sd`."""
    sd: float


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    name: str
    parameters: Mapping[str, Constraint]
    function: Formula
    """(t, **parameters) -> log S(t), or the `integrand`."""
    doc: str = ""
    log_density: Formula | None = None
    """Optional: (t, **parameters) -> log f(t)."""
    quantile: Formula | None = None
    """Optional: (cumulative hazard H, **parameters) -> the t at which S(t) = exp(-H)."""
    mean: Formula | None = None
    """Optional: (**parameters) -> E[T]."""
    location_scale: LocationScale | None = None
    susceptible: Any = None
    """For a cure model, the family of the units that do fail. The last parameter is the share cured."""
    # Equal across pickling, so that a worker compiles once per family and not once per task.
    token: str = field(default_factory=lambda: uuid.uuid4().hex, metadata={"computes": False})
    integrand: str | None = None
    """"density" or "hazard", if `function` gives that."""
    support: Support = WHOLE
    one_peak: bool = False
    """Whether its likelihood never has a second peak, as is so of every `location_scale` family.

    Of a single parameter it says that log T has a log-concave density.
    """
    constants: tuple[str, ...] = ()
    """Parameters that a model always fixes, and that no result shows."""
    state: str | None = None
    """What its formulas compute. It is None while they are a user's functions, which may change: see `now`."""

    def composed(self) -> Any:
        """For a family that is built from graphs and not read from `function`: its support and its `Curves`."""
        return None

    def known_symmetry(self) -> Any:
        """Likewise its `Symmetry`."""
        return None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.parameters)

    def now(self) -> Self:
        """The family with its formulas as they compute at this moment, whatever happens to them later."""
        if self.state is not None:
            return self
        pieces = {name: self.recorded(formula, name != "mean") for name, formula in self.formulas().items()}
        made = replace(self, **pieces, **self._parts_now())  # type: ignore[arg-type]
        return replace(made, state=" ".join([*(x.key for x in pieces.values()), *(str(x.state) for x in made.parts)]))

    @property
    def parts(self) -> tuple[Any, ...]:
        """The families that it is built from."""
        return () if self.susceptible is None else (self.susceptible,)

    def _parts_now(self) -> dict[str, Any]:
        return {"susceptible": self.susceptible and self.susceptible.now()}

    def formulas(self) -> dict[str, Formula]:
        """Those that it is read from, by the name of their field."""
        names = ["function"] * (type(self).composed is Definition.composed) + ["log_density", "quantile", "mean"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def recorded(self, formula: Formula, of_time: bool = True) -> Recording:
        """One of its formulas, in float64. The trace takes the parameters in alphabetical order."""
        if isinstance(formula, Recording):
            return formula
        names = self.names
        try:
            found = Recording(
                lambda *t, **p: formula(*t, **{name: p[name] for name in names}) * 1.0,
                [NUMBER] * of_time,
                dict.fromkeys(names, NUMBER),
                formula,
            )
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise ValueError(
                f"JAX cannot trace the family {self.name!r}. Write it with jax.numpy, not math, NumPy or SciPy, "
                f"and with jnp.where in place of `if`. JAX said: {str(error).splitlines()[0]}"
            ) from error
        if [aval.shape for aval in found.traced.closed.out_avals] != [()]:
            raise ValueError(f"The family {self.name!r} must return one number for one time.")
        return found

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Definition) or other.token != self.token:
            return False
        return other.state == self.state or other.now().state == self.now().state

    def __hash__(self) -> int:
        return hash(self.token)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.names)})"
