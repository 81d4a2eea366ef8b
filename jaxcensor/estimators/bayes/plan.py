"""Which Bayes method to run, and what it needs and gives."""

from __future__ import annotations

from dataclasses import dataclass

from jaxcensor.estimators.methods import BayesMethod

# Quadrature's nodes along each axis, by the number of free parameters. Odd, so that every other one is a rule too.
NODES = {1: 801, 2: 161, 3: 61}
FINE_NODES = {1: 51_201, 2: 641, 3: 91}
"""Across a step the error falls only as fast as the spacing."""


@dataclass(frozen=True)
class Plan:
    """Hashable. Build it with `plan_for`."""

    record: BayesMethod
    draws: int = 0
    """The weighted points held: draws, or quadrature's nodes. 0 for an expansion."""
    chains: int = 1

    @property
    def method(self) -> str:
        return self.record.name

    @property
    def needs_mle(self) -> bool:
        return self.record.needs_mle

    @property
    def random(self) -> bool:
        return self.record.random

    @property
    def has_intervals(self) -> bool:
        return self.record.has_points

    @property
    def cost(self) -> float:
        """Roughly the time, in MLEs."""
        return self.record.cost + self.draws / 10
