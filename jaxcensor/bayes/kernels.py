"""The Bayes methods as pure functions of one sample, for use inside any kernel.

On the host, once:

    plan = plan_for(model, "importance", draws=1000)    # hashable: a static value
    prior = prior_for(model, {"shape": "gamma(2, 1)"})  # a pytree: a traced argument
    losses = (as_loss(None), Linex(0.6))                # hashable and pytrees: static or traced

In the kernel, under `jit` and `vmap`:

    state = condition(problem, mle, prior, key, plan)
    answer = summarise(state, problem, prior, f, losses, plan, level=0.95)

`mle` is `maximum(problem)`. Only a plan that `needs_mle` reads it, and only one that is `random` reads `key`;
for the others they may be None. `f` maps `u` to a vector of m estimands on their natural scales. `Answer` holds
an estimate, an error and a status for every loss and estimand, and each estimand's posterior standard deviation
and intervals. `level=None` skips the intervals, which cost a sort. Nothing raises. Where `doubtful(status)` the
number is kept; with any other bad status it is NaN.

Give the engine `plan.breadth_for(n)` (or `plan.breadth`) and `plan.cost`.
"nuts" is for one sample at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.bayes import averages, importance, laplace, lindley, nuts, quadrature
from jaxcensor.bayes.joint import Prior, prior_for
from jaxcensor.bayes.losses import Loss, as_loss
from jaxcensor.bayes.plan import METHODS, Plan, plan_for
from jaxcensor.bayes.state import Answer, State, doubtful
from jaxcensor.bayes.surface import in_blocks
from jaxcensor.classical.maximum import Estimate
from jaxcensor.likelihood.problem import Problem
from jaxcensor.status import Status

__all__ = [
    "METHODS", "Answer", "Plan", "Prior", "State", "as_loss", "condition", "doubtful", "plan_for", "prior_for",
    "summarise",
]  # fmt: skip


def condition(problem: Problem, mle: Estimate | None, prior: Prior, key: Array | None, plan: Plan) -> State:
    """The posterior of one sample."""
    if plan.needs_mle:
        assert mle is not None
        return lindley.condition(problem, mle, prior, diagonal=plan.method == "lindley_diagonal")
    if plan.method == "tierney_kadane":
        return laplace.condition(problem, prior)
    if plan.method == "quadrature":
        return quadrature.condition(problem, prior)
    assert key is not None
    if plan.method == "nuts":
        return nuts.condition(problem, prior, key, plan.draws, plan.chains)
    return importance.condition(problem, prior, key, plan.draws)


def summarise(
    state: State,
    problem: Problem | None,
    prior: Prior | None,
    f: Callable[[Array], Array],
    losses: Sequence[Loss],
    plan: Plan,
    level: float | Array | None = None,
) -> Answer:
    """The answers about `f(u)`. Only "tierney_kadane" reads `problem` and `prior`."""
    if plan.needs_mle:
        answer = lindley.summarise(state, f, losses)
    elif plan.method == "tierney_kadane":
        assert problem is not None and prior is not None
        answer = laplace.summarise(state, problem, prior, f, losses)
    else:
        answer = averages.summarise(state, in_blocks(f, averages.points(state), 4096), losses, plan, level)
    return settled(state, answer)


def settled(state: State, answer: Answer) -> Answer:
    """A method's answer with the posterior's own status folded in, and NaN where there is no number."""

    def merged(own: Array) -> Array:
        sound = (state.status == Status.OK) | (doubtful(state.status) & (own != Status.OK))
        return jnp.where(sound, own, state.status).astype(np.int32)

    def masked(x: Array, status: Array) -> Array:
        return jnp.where((status == Status.OK) | doubtful(status), x, np.nan)

    status, sd_status, interval_status = map(merged, (answer.status, answer.sd_status, answer.interval_status))
    return Answer(
        masked(answer.estimate, status),
        masked(answer.error, status),
        status,
        masked(answer.sd, sd_status),
        sd_status,
        masked(answer.hpd, interval_status[:, None]),
        masked(answer.equal_tailed, interval_status[:, None]),
        interval_status,
    )
