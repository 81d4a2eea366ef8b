"""A Bayes method and its options, checked against a model."""

from __future__ import annotations

from jaxcensor.analysis.bayes.composite_priors import Composite, inner_ends
from jaxcensor.arguments import whole, whole_number
from jaxcensor.engine.batch import LONE_CELLS
from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.plan import NODES, Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.methods import BAYES
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.xla import own_settings

MOST_DRAWS, MOST_CHAINS = 10_000_000, 1000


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
    draws = whole_number("draws", whole("draws", draws, 100), most=MOST_DRAWS)
    if not BAYES[method].has_chains:
        return Plan(method, draws)
    chains = whole_number("chains", whole("chains", chains, 2), most=MOST_CHAINS)
    return Plan(method, chains * max(-(-draws // chains), 10), chains)


def require_smooth(plan: Plan, model: Model, prior: Prior) -> None:
    """An expansion sees the prior at one point, so it would miss a step in its density without a sign."""
    for name, term in prior.terms.items():
        if plan.has_intervals or not isinstance(term, Composite):
            continue
        with own_settings():
            points = inner_ends(term.distribution, term.reach)
        if inside := [x for x in points if model.free[name].low < x < model.free[name].high]:
            raise ValueError(
                f"{plan.method} needs a smooth prior, and a component of that of {name} begins or ends at "
                f"{inside[0]:g}. Use quadrature or importance."
            )


def breadth_of(plan: Plan, n: int = 1) -> int:
    """For the engine. Weighted points fill the vector lanes themselves, so samples of `n` rows run one at a time."""
    return LONE_CELLS // n + 1 if plan.draws else 1
