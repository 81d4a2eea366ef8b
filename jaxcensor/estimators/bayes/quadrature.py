"""The trapezoidal rule on a grid that is fine at the mode and widens, by sinh, far into the tails."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes.landscape import probes
from jaxcensor.estimators.bayes.landscape.surface import Known, Surface, moments
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import State, WeightedDraws, first_fault
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics.solve.linalg import cholesky
from jaxcensor.status import Status

# In standard deviations: the grid's half-width by dimension, and where it begins to widen.
_HALF_WIDTH, _EVEN = {1: 60.0, 2: 40.0, 3: 20.0}, 2.0
# The relative error in the total above which the grid is laid again on the posterior's moments, or doubted.
_RELAY, _COARSE, _PASSES = 1e-3, 1e-2, 3


class Nodes(NamedTuple):
    z: np.ndarray
    log_cell: np.ndarray
    coarse: np.ndarray
    """The nodes of the rule with twice the spacing."""


@lru_cache
def grid(size: int, total: int) -> Nodes:
    """Turned by odd angles, so that no parameter takes the same value on a whole line of nodes."""
    side = round(total ** (1 / size))
    index = np.indices((side,) * size).reshape(size, -1).T
    t = np.arcsinh(_HALF_WIDTH[size] / _EVEN) * (2 * index / (side - 1) - 1)
    turn = np.linalg.qr(np.sqrt([[2, 3, 29], [5, 19, 7], [11, 13, 17]])[:size, :size])[0]
    return Nodes(_EVEN * np.sinh(t) @ turn, np.log(np.cosh(t)).sum(1), (index % 2 == 0).all(1))


def condition(likelihood: Likelihood, known: Known, prior: Prior, key: Array, plan: Plan) -> State:
    """Weighted nodes. The error estimate is the change from the rule with twice the spacing, so it errs high."""
    surface = Surface(likelihood, prior)
    peak, nodes = known.geometry.peak, grid(surface.size, plan.draws)

    def lay(old: tuple) -> tuple:
        passes, centre, cov, *_ = old
        x = centre + nodes.z @ cholesky(cov).T
        u, log_density = surface.at(x)
        log_weight = jax.nn.log_softmax(log_density + nodes.log_cell)
        weight = jnp.exp(log_weight)
        error = abs(2**surface.size * (weight @ nodes.coarse) - 1)
        return passes + 1, *moments(x, weight), x, WeightedDraws(u, log_weight), error

    points = jnp.zeros_like(nodes.z)
    first = (jnp.int32(0), peak.x, peak.cov, points, WeightedDraws(points, points[:, 0]), jnp.ones((), points.dtype))
    *_, x, weighted, error = lax.while_loop(
        lambda s: (peak.status == Status.OK) & (s[0] < _PASSES) & (s[-1] > _RELAY), lay, first
    )
    # The box of a turned grid would claim its empty corners.
    found, verdict = probes.thorough(surface, known.geometry, probes.inside(peak.x + (x - peak.x) / surface.size, peak))
    status = first_fault(
        (peak.status != Status.OK, peak.status),
        (verdict != Status.OK, verdict),
        (~(error < _COARSE), Status.COARSE_GRID),
    )
    return State(status, weighted, found, {"error": error})


def cell_widths(g: Array, size: int) -> Array:
    """How much an estimand changes from each node to its neighbours."""
    shaped = g.reshape((round(len(g) ** (1 / size)),) * size)
    return jnp.sqrt(sum(jnp.square(jnp.asarray(jnp.gradient(shaped, axis=i))) for i in range(size))).ravel()
