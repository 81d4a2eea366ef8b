"""A Bayes method and its options, checked against a model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcensor.analysis.bayes.composite_priors import Composite, inner_ends
from jaxcensor.analysis.methods import BAYES
from jaxcensor.arguments import whole, whole_number
from jaxcensor.engine.batch import LONE_CELLS
from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.plan import FINE_NODES, NODES, Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.xla import own_settings

MOST_DRAWS, MOST_CHAINS = 10_000_000, 1000
# Quadrature's relative error in the total of a smooth posterior is seldom above this.
_SMOOTH_ERROR = 1e-4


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
        return Plan(BAYES[method], NODES[size] ** size)
    if not BAYES[method].random:
        return Plan(BAYES[method])
    draws = whole_number("draws", whole("draws", draws, 100), most=MOST_DRAWS)
    if not BAYES[method].has_chains:
        return Plan(BAYES[method], draws)
    chains = whole_number("chains", whole("chains", chains, 2), most=MOST_CHAINS)
    return Plan(BAYES[method], chains * max(-(-draws // chains), 10), chains)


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


def finer_plan(plan: Plan, model: Model, prior: Prior, smooth: Any, error: Any) -> Plan | None:
    """Quadrature on many more nodes, if a step or a corner may have spoiled the first."""
    stepped = prior.joint is not None or any(isinstance(term, Composite) for term in prior.terms.values())
    size = len(model.free)
    if not np.all(smooth) or (stepped and np.any((error > _SMOOTH_ERROR) & (error < 1))):
        return Plan(plan.record, FINE_NODES[size] ** size)
    return None


def require_overlap(model: Model, sample: Data, prior: Prior) -> None:
    """Of one sample. In a batch it is a status."""
    for name, side, bound, empty in _ends(model, sample, prior):
        if empty:
            limit = model.free[name].natural((prior.lows, prior.highs)[side][name])
            cause = (
                f"begins at {limit:g}, but a unit had failed by {bound:g}",
                f"ends at {limit:g}, but a unit reached {bound:g}",
            )[side]
            raise ValueError(f"There is no posterior: the prior of {name} {cause}. Widen the prior.")


def without_overlap(model: Model, batch: Data, prior: Prior) -> np.ndarray:
    """The samples that allow an end of the support nowhere within its prior."""
    return np.any([np.zeros(len(batch), bool), *(empty for *_, empty in _ends(model, batch, prior))], 0)


def _ends(model: Model, sample: Data, prior: Prior) -> Iterator[tuple[str, int, Any, Any]]:
    """Each end that its prior bounds: its name and side, the data's bound, and whether the two leave no room."""
    for name, bound in model.guide.bounds(sample).items():
        if name in (limits := (prior.lows, prior.highs)[side := model.ends[name]]):
            yield name, side, bound, (2 * side - 1) * (limits[name] - model.free[name].unconstrained(bound)) <= 0


def breadth_of(plan: Plan, n: int = 1) -> int:
    """For the engine. Weighted points fill the vector lanes themselves, so samples of `n` rows run one at a time."""
    return LONE_CELLS // n + 1 if plan.draws else 1
