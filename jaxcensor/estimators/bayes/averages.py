"""Estimates, errors and intervals from weighted points, whether draws or quadrature nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes import credible, nuts, quadrature, tails
from jaxcensor.estimators.bayes.landscape.probes import REACH
from jaxcensor.estimators.bayes.losses import GeneralEntropy, Loss, SquaredError
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.state import Answer, Query, State, first_fault
from jaxcensor.numerics.calculus.lanes import in_blocks
from jaxcensor.status import Status

# Points of at least this share of the largest weight show an estimand's usual size.
_USUAL = 1e-3
# The probability with which an estimand may be undefined, and the grid error allowed, as a share of the spread.
_NEGLIGIBLE, _GRID_ERROR = 1e-6, 0.02
# The share of an expectation that capped values may hold, and the least relative error that quadrature claims.
_UNFINISHED, _ROUNDING = 1e-3, 1e-13


def points(state: State) -> Array:
    """Where `of_values` needs the estimands: at the method's points, then at the probes."""
    return jnp.concatenate([state.body.u, state.probes.u])


def summarise(state: State, query: Query) -> Answer:
    """Weighted averages of the estimands."""
    return of_values(
        state, in_blocks(query.f, points(state), 4096), query.losses, query.plan, query.level, query.in_logs
    )


def of_values(
    state: State, values: Array, losses: Sequence[Loss], plan: Plan, level: Any, in_logs: Any = False
) -> Answer:
    """`values` has a row for each of `points(state)` and a column for each estimand."""
    overflowed = (abs(state.body.u) > state.probes.limits).any(1) & (
        abs(state.body.u - state.probes.centre) > REACH
    ).any(1)

    def one(task: tuple[Array, Array]) -> Answer:
        g, sound = task
        return _one(state, g[: plan.draws], g[plan.draws :], overflowed & ~sound, losses, plan, level)

    found = lax.map(one, (values.T, jnp.broadcast_to(jnp.asarray(in_logs), values.shape[1])))
    return found._replace(estimate=found.estimate.T, error=found.error.T, status=found.status.T)


def _one(state: State, g: Array, far: Array, outside: Array, losses: Sequence[Loss], plan: Plan, level: Any) -> Answer:
    """`outside` marks the points at which a parameter was cut short."""
    log_weight, probes = state.body.log_weight, state.probes
    weight, typical = jnp.exp(log_weight), g[log_weight.argmax()]
    undefined = weight @ jnp.isnan(g) > _NEGLIGIBLE
    g = jnp.where(jnp.isnan(g) | (log_weight == -np.inf), typical, g)
    usual = weight >= _USUAL * weight.max()
    smallest, largest = jnp.where(usual, abs(g), np.inf).min(), jnp.where(usual, abs(g), 0).max()

    def from_tail(own: Array, cut: Array, probed: Array) -> Array:
        """The pull of the probes and of the points that were cut short; among draws, also of the strongest one."""
        return abs(probed).sum() + jnp.where(cut | outside, abs(own), 0).sum() + (abs(own).max() if plan.random else 0)

    held = tails.capped(g, smallest, largest)
    # Summing differences keeps a constant exact.
    mean = jnp.where(jnp.isfinite(typical), typical + weight @ (held - typical), typical)
    # Unlike the standard deviation, this is not inflated by a tail long before the mean is.
    spread = 1.25 * weight @ abs(held - mean)
    squares = tails.square_pulls(log_weight, held, mean)
    sd = jnp.sqrt(squares.sum())

    def under(loss: Loss) -> tuple[Array, Array, Array]:
        held, estimate = tails.capped(g, smallest, largest, loss), mean
        if not isinstance(loss, SquaredError):
            estimate = loss.estimate(jax.nn.logsumexp(log_weight + loss.log_transform(held)))
        own = tails.pulls(log_weight, held, estimate, loss)
        probed = tails.pulls(probes.log_mass, tails.capped(far, smallest, largest, loss), estimate, loss)
        pull = from_tail(own, held != g, probed)
        error = tails.movement(_error(own, plan, state) + (0 if plan.random else pull), estimate, loss)
        error = error if plan.random else jnp.maximum(error, _ROUNDING * abs(estimate))
        negative = isinstance(loss, GeneralEntropy) and weight @ (g < 0) > _NEGLIGIBLE
        coarse = (not plan.random) & (error > _GRID_ERROR * spread + 1e-9 * abs(estimate))
        remote = jnp.where(weight < _NEGLIGIBLE * weight.max(), abs(own), 0).sum()
        # An integrand that has not died away where the estimand is capped may never do so.
        unfinished = not isinstance(loss, SquaredError) and jnp.where(held != g, own, 0).sum() > _UNFINISHED
        status = first_fault(
            (undefined | negative, Status.UNDEFINED),
            (tails.moves(pull, estimate, spread, loss) | unfinished | ~jnp.isfinite(estimate), Status.TAIL_RULED),
            (coarse & (error < 2 * tails.movement(pull + remote, estimate, loss)), Status.TAIL_RULED),
            (coarse, Status.COARSE_GRID),
        )
        return estimate, error, status

    rows = [under(loss) for loss in losses]
    estimate, error, status = (
        jnp.array([row[i] for row in rows], kind) for i, kind in enumerate((float, float, np.int32))
    )
    pull = from_tail(
        squares, held != g, tails.square_pulls(probes.log_mass, tails.capped(far, smallest, largest), mean)
    )
    sd_status = first_fault(
        (undefined, Status.UNDEFINED),
        (tails.widens(pull, mean, sd) | ~jnp.isfinite(mean + sd), Status.TAIL_RULED),
        (
            (not plan.random) & tails.widens(5 * _error(squares - weight * sd**2, plan, state), mean, sd),
            Status.COARSE_GRID,
        ),
    )

    ends, cut = jnp.full(4, np.nan, g.dtype), False
    if level is not None:
        ends = credible.of_points(g, weight, level)
        if not plan.random:
            ends = credible.refined(ends, g, weight, quadrature.cell_widths(g, len(probes.centre)), level)
        # An end must not rest on points that were cut short, or on the last few draws.
        cut = weight @ outside + (2 * weight @ weight if plan.random else 0) > (1 - level) / 2
    interval_status = first_fault((undefined, Status.UNDEFINED), (cut, Status.DISTANT_MASS))
    return Answer(estimate, error, status, sd, sd_status, ends[:2], ends[2:], interval_status)


def _error(pulls: Array, plan: Plan, state: State) -> Array:
    """The error of a weighted mean, from each point's weight times its deviation."""
    if plan.method == "quadrature":
        size = len(state.probes.centre)
        return 2**size * abs(pulls @ quadrature.grid(size, plan.draws).coarse)
    independent = jnp.sqrt(pulls @ pulls)
    if plan.method == "importance":
        return independent
    inflation = plan.draws / nuts.effective_size(pulls.reshape(plan.chains, -1))
    return jnp.where(independent > 0, independent * jnp.sqrt(inflation), 0)
