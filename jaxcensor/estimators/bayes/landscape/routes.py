"""One climb on the log posterior: to a mode, or stage by stage along a ridge. Both kinds share one program."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.landscape.surface import Surface, log_width
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics.solve import newton
from jaxcensor.numerics.solve.newton import RUNNING, Climb, Solution
from jaxcensor.numerics.solve.rounds import Round
from jaxcensor.status import Status

STAGES = 6
_RIDGE_TOLERANCE, _RIDGE_STEPS = 1e-3, 30


class Route(NamedTuple):
    """A route that holds no coordinate ends at its first summit, which is a mode."""

    x: Any
    """Where it begins. If that is NaN, it begins at `u`, in which the usual start replaces any NaN."""
    u: Any
    held: Any
    """1 for the coordinate that is pushed out, and 0 for those that follow."""
    heading: Any
    strides: Any
    width: Any
    """Half the log determinant of the others' covariance at the mode."""
    floor: Any
    """The height below which the route ends."""


class Walked(NamedTuple):
    last: Solution
    x: Array
    height: Array
    """Of each stage: the log density, with the change in the ridge's width."""
    plain: Array
    """See `Surface.plain`."""


class _Walk(NamedTuple):
    climb: Climb
    stage: Array
    x: Array
    height: Array

    def packed(self) -> Array:
        return jnp.concatenate([self.climb.packed(), *map(jnp.ravel, self[1:])])

    def restored(self, vector: Array) -> _Walk:
        p = len(self.climb.x)
        climb, stage, x, height = jnp.split(vector, np.cumsum([Climb.length(p), 1, STAGES * p]))
        return _Walk(self.climb.restored(climb), stage[0], x.reshape(STAGES, p), height)


def state_length(p: int) -> int:
    return Climb.length(p) + 1 + STAGES * (p + 1)


def walk(likelihood: Likelihood, route: Route, prior: Prior, turn: Round) -> tuple[Array, Array, Walked]:
    """One round of a route: its state, whether it is still running, and what it found if it is not."""
    surface = Surface(likelihood, prior)
    on_ridge, stages = route.held.sum() > 0, np.arange(float(STAGES))
    size = jnp.where(on_ridge, 1, surface.likelihood.size)
    at_mode = 1e-8 if likelihood.tolerance is None else likelihood.tolerance
    tolerance, most_steps = jnp.where(on_ridge, _RIDGE_TOLERANCE, at_mode), jnp.where(on_ridge, _RIDGE_STEPS, 200.0)

    across = newton.holding(surface.derivatives, route.held > 0)

    def step(old: _Walk) -> _Walk:
        climb = newton.step(old.climb, across, size, tolerance, most_steps)
        ended, found = (old.climb.status == RUNNING) & (climb.status != RUNNING), newton.verdict(climb, size)
        height = found.value + jnp.where(found.status == Status.OK, log_width(found.cov) - route.width, 0)
        stride, following = (jnp.where(stages == old.stage + i, route.strides, 0).sum() for i in (0, 1))
        # The stages that are not reached keep the latest summit, and so the last of them is the one before this.
        onward = newton.begin(found.x + (found.x - old.x[-1]) * following / stride)
        going = ended & (following > 0) & (height > route.floor)
        return _Walk(
            jax.tree.map(lambda a, b: jnp.where(going, a, b), onward, climb),
            old.stage + going,
            jnp.where((ended & (stages >= old.stage))[:, None], found.x, old.x),
            jnp.where(ended & (stages == old.stage), height, old.height),
        )

    x = _beginning(surface, route, turn.fresh)
    first = newton.begin(x + route.strides[0] * route.heading)
    last = newton.iterate(
        _Walk(first, jnp.zeros(()), jnp.broadcast_to(x, (STAGES, len(x))), jnp.full(STAGES, -np.inf)),
        step,
        lambda state: state.climb.status == RUNNING,
        turn,
    )
    plain = jnp.array(False) if surface.plain is None else surface.plain
    found = Walked(newton.verdict(last.climb, size), last.x, last.height, plain)
    return last.packed(), last.climb.status == RUNNING, found


def _beginning(surface: Surface, route: Route, fresh: Array) -> Array:
    chart, open_ = surface.chart, jnp.isnan(route.x).all()
    usual = surface.likelihood.start(wanted=fresh & open_ & jnp.isnan(route.u).any())
    usual = usual if surface.plain is None else jnp.where(surface.plain, surface.origin, usual)
    hinted = chart.to_theta(jnp.where(jnp.isnan(route.u), chart.to_u(usual), route.u))
    return jnp.where(open_, jnp.where(jnp.isnan(route.u).all(), usual, hinted), route.x)
