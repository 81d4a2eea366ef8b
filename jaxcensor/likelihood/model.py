"""What is being estimated, before it meets the data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.errors import unknown
from jaxcensor.likelihood.constraints import EDGE, Constraint, real
from jaxcensor.likelihood.data import Redrawing
from jaxcensor.likelihood.vectors import flattened, grouped
from jaxcensor.numerics.xla import Effort

if TYPE_CHECKING:
    from jaxcensor.likelihood.bound import Likelihood
    from jaxcensor.likelihood.guide import Guide
    from jaxcensor.likelihood.sums import Sums

OVERFLOW = 300.0
"""In `u`: beyond this, the square of a parameter is no longer a float."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Execution:
    """How a likelihood is computed. It changes the time taken and the last digits, and nothing else."""

    precision: Literal["double", "mixed", "single"] = "double"
    """"mixed" lets a climb take short cuts that it then confirms; "single" takes all that it can in float32."""
    evaluations: int = 0
    """Roughly how often it is evaluated, which tells whether rearranging the data pays."""
    careful: bool = True
    """If not, it may be NaN where only a slower formula would do."""
    layout: Any = None
    """The kinds of term that a program must be ready for, as `Model.layout_of` gives them. None for all."""


class DefaultPrior(NamedTuple):
    words: str
    proper: bool


class Model(ABC):
    """Parameters with ranges, and a way from data to their log-likelihood. A pytree.

    Estimators work on `u`: the vector of the free parameters, each mapped to the real line. An element of a vector
    parameter is a parameter of its own here, named as in "beta[0]". A method that is not abstract has the answer
    of an ordinary model.
    """

    fixed: dict[str, Any]
    """Natural values."""

    reversible: ClassVar[bool] = True
    """Whether a likelihood's `terms` may be differentiated in reverse. Its `loglik` always may."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Constraint]:
        """Every reported parameter, fixed ones included."""

    @abstractmethod
    def bind(self, data: Any, execution: Execution) -> Likelihood:
        """The log-likelihood of one data set, inside a kernel."""

    @property
    @abstractmethod
    def guide(self) -> Guide:
        """Its advice to a search."""

    @abstractmethod
    def describe(self, data: Any) -> list[str]:
        """The lines that name it in a summary."""

    # Parameters.

    @property
    def free(self) -> dict[str, Constraint]:
        """The parameters in `u`, in order."""
        return {name: c for name, c in self.parameters.items() if name not in self.fixed}

    def natural(self, u: Any) -> dict[str, Any]:
        """Every parameter by name. `u` is a NumPy or JAX array, with any leading axes."""
        xp: Any = jnp if isinstance(u, Array) else np
        values = {name: c.natural(u[..., i]) for i, (name, c) in enumerate(self.free.items())}
        values |= {name: xp.full(u.shape[:-1], value, u.dtype) for name, value in self.fixed.items()}
        return {name: values[name] for name in self.parameters}

    def finite(self, u: Any) -> dict[str, Any]:
        """As `natural`, with a parameter that would overflow or underflow held where it still does not."""
        return self.natural(u.clip(-self.limits, self.limits))

    @property
    def limits(self) -> np.ndarray:
        """Where `finite` holds each element of `u`."""
        return np.array([np.inf if c == real else OVERFLOW for c in self.free.values()])

    def unconstrained(self, params: Any) -> Array:
        """`u`, from a dictionary that has at least the free parameters."""
        return jnp.stack([c.unconstrained(jnp.asarray(params[name]) * 1.0) for name, c in self.free.items()], -1)

    @property
    def held(self) -> dict[str, Any]:
        """The fixed parameters that are reported."""
        return {name: value for name, value in self.fixed.items() if name in self.parameters}

    @property
    def vectors(self) -> dict[str, int]:
        """The length of each parameter that its user knows as a vector."""
        return {}

    def grouped(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Values of all the parameters as their user knows them: a vector's elements lie along a last axis."""
        return grouped(values, self.vectors)

    def checked(self, role: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """A user's values of some parameters, as one number in range for each; or a ValueError that names the role."""
        if not isinstance(values, Mapping):
            raise TypeError(f"{role} must be a dictionary of parameter values, got {values!r}.")
        checked, parameters = {}, self.parameters
        for name, value in flattened(role, values, self.vectors).items():
            if name not in parameters:
                raise ValueError(f"In {role}: {unknown('parameter', name, parameters)}")
            checked[name] = parameters[name].checked(f"{role} {name}", value, partial(self.closed_ends, name))
            if checked[name].ndim:
                raise ValueError(f"{role} {name} must be one number, got shape {checked[name].shape}.")
        return checked

    def checked_start(self, start: Mapping[str, Any] | None) -> np.ndarray | None:
        """Start values as `u`, with NaN for a parameter that is left to the solver."""
        if start is None:
            return None
        values = self.checked("start", start)
        u = np.array([c.unconstrained(values[name]) if name in values else np.nan for name, c in self.free.items()])
        # At an end of its range a parameter has no slope to follow.
        return np.where((abs(u) == EDGE) & [c != real for c in self.free.values()], u * 8 / EDGE, u)

    # Edges, and parameters that are not what they seem.

    def closed_ends(self, name: str) -> Sequence[float]:
        """The ends of its range that a parameter may be given."""
        return ()

    @property
    def attainable(self) -> np.ndarray:
        """(free parameter, down or up in theta): whether a maximum may lie at that end."""
        return np.zeros((len(self.free), 2), bool)

    @property
    def has_joint_edges(self) -> bool:
        """Whether a maximum may lie at an end that only several parameters together stand for."""
        return False

    @property
    def ends(self) -> dict[str, int]:
        """The free parameters that the data bound: 0 for one that is a least value, 1 for a greatest."""
        return {}

    @property
    def relabel(self) -> Callable[[Array], Array] | None:
        """If several values of `u` are one distribution, the map to the one that is reported."""
        return None

    def shown(self, u: Any, cov: Any) -> Any:
        """An estimate as it is reported, where `u` has stand-ins for parameters that the data leave open."""
        return u

    # Priors.

    def default_prior(self, name: str) -> DefaultPrior:
        """In words, what `Likelihood.log_default_prior` computes."""
        constraint = self.free[name]
        if constraint.bounded:
            return DefaultPrior(f"uniform({constraint.low:g}, {constraint.high:g})", True)
        flat = "flat" if constraint == real else "flat in the log of its distance from its end"
        return DefaultPrior("1/x" if constraint.logarithmic else flat, False)

    def admits(self, u: Array) -> Array | None:
        """Whether any prior may have mass at `u`. None if it may everywhere."""
        return None

    # What some methods need: independent terms, or the data's distribution under a design.

    def require_terms(self, method: str) -> None:
        """Raise a ValueError, with the cure, unless the log-likelihood has a term for each independent unit."""
        return

    @abstractmethod
    def expectation_for(self, data: Any, design: Any, method: str) -> Any:
        """A pytree for `sums`, or None if there is no design and the data's own terms will do."""

    @abstractmethod
    def sums(self, expectation: Any, u: Array, adaptive: bool) -> Sums:
        """Expectations at `u`. A quadrature that is `adaptive` is slower, and misses its accuracy less often."""

    @abstractmethod
    def log_jeffreys(self, expectation: Any, u: Array) -> Array:
        """Jeffreys's density of `u`: the root of the information's determinant."""

    @abstractmethod
    def information_error(self, expectation: Any, u: Array) -> Array:
        """Of the information that `log_jeffreys` takes, as a share of it."""

    @abstractmethod
    def redrawing(self, design: Any, batch: Any, u: np.ndarray, in_study: bool, masked: float | None) -> Redrawing:
        """For data drawn at each row of `u`. A study's programs must not depend on its data."""

    # For the engine.

    pads: ClassVar[bool] = False
    """Whether data may be padded, so that many sizes share a program."""

    @property
    def breadth(self) -> int:
        """How many values the likelihood holds for each term."""
        return 1

    @property
    def effort(self) -> Effort:
        """What compiling is worth for one large data set."""
        return "tuned"

    def layout_of(self, data: Any) -> Hashable:
        """The kinds of term that the data have."""
        return None

    def suited(self, wanted: Execution, small: bool) -> Execution:
        """The nearest execution that it has. A `small` job is mostly compiling, and should share its program."""
        return wanted

    def hasty(self, execution: Execution) -> Execution:
        """For the first climbs of a large batch. Those that fail are repeated with care."""
        return execution

    def padded(self, n: int) -> Self:
        """For data that have been padded to `n` terms."""
        return self

    def without_data(self) -> Self:
        """Without whatever it holds for each term, which a function of the parameters does not need."""
        return self
