"""Which Bayes method to run, and what it needs and gives."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from jaxcensor.engine.batch import LONE_CELLS
from jaxcensor.errors import unknown
from jaxcensor.likelihood.model import Model

METHODS = ("importance", "lindley", "lindley_diagonal", "tierney_kadane", "quadrature", "nuts")
# Quadrature's nodes along each axis, by the number of free parameters. Odd, so that every other one is a rule too.
NODES = {1: 801, 2: 161, 3: 61}


@dataclass(frozen=True)
class Plan:
    """Hashable. Build it with `plan_for`."""

    method: str
    draws: int = 0
    """The weighted points held: draws, or quadrature's nodes. 0 for an expansion."""
    chains: int = 1

    @property
    def needs_mle(self) -> bool:
        return self.method in ("lindley", "lindley_diagonal")

    @property
    def random(self) -> bool:
        return self.method in ("importance", "nuts")

    @property
    def has_intervals(self) -> bool:
        return self.draws > 0

    @property
    def breadth(self) -> int:
        """For the engine: the values held per row at once. Weighted points fill the vector lanes themselves."""
        return LONE_CELLS + 1 if self.draws else 1

    def breadth_for(self, n: int) -> int:
        """The least breadth at which samples of `n` rows still run one at a time: many then share a call."""
        return LONE_CELLS // n + 1 if self.draws else 1

    @property
    def cost(self) -> float:
        """For the engine: roughly the time, in MLEs."""
        return self.draws / 10 if self.draws else 2.0 if self.needs_mle else 20.0


def plan_for(model: Model, method: str, draws: int = 4000, chains: int = 4) -> Plan:
    """Check a method and its options against a model. Options that the method does not use are left out."""
    if method not in METHODS:
        raise ValueError(unknown("method", method, METHODS))
    if method == "quadrature":
        size = len(model.free)
        if size not in NODES:
            raise ValueError(
                f"quadrature takes up to three free parameters, and this model has {size}. Use importance or nuts."
            )
        return Plan(method, NODES[size] ** size)
    if not Plan(method).random:
        return Plan(method)
    draws = whole("draws", draws, 100)
    if method == "importance":
        return Plan(method, draws)
    chains = whole("chains", chains, 2)
    return Plan(method, chains * max(-(-draws // chains), 10), chains)


def whole(name: str, value: Any, least: int) -> int:
    """A whole number from `least` up, or a ValueError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} up, got {value!r}.")
    return int(value)
