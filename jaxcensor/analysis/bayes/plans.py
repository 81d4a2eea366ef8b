"""A Bayes method and its options, checked against a model."""

from __future__ import annotations

from jaxcensor.arguments import whole
from jaxcensor.engine.batch import LONE_CELLS
from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.plan import NODES, Plan
from jaxcensor.estimators.methods import BAYES
from jaxcensor.likelihood.model import Model


def plan_for(model: Model, method: str, draws: int = 4000, chains: int = 4) -> Plan:
    """Check a method and its options against a model. Options that the method does not use are left out."""
    if method not in tuple(BAYES):
        raise ValueError(unknown("method", method, BAYES))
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
    if not BAYES[method].has_chains:
        return Plan(method, draws)
    chains = whole("chains", chains, 2)
    return Plan(method, chains * max(-(-draws // chains), 10), chains)


def breadth_of(plan: Plan, n: int = 1) -> int:
    """For the engine. Weighted points fill the vector lanes themselves, so samples of `n` rows run one at a time."""
    return LONE_CELLS // n + 1 if plan.draws else 1
