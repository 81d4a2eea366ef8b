"""Where a posterior lies when Newton's method stops at a step or a corner, or begins where the prior is 0.

No derivative is taken. A Student t is refitted to its own weighted draws, with the weights tempered until they are
even enough to do without: adaptive importance sampling. The draws are the same in every call.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes.importance import student
from jaxcensor.estimators.bayes.landscape.probes import FARTHEST
from jaxcensor.estimators.bayes.landscape.surface import Surface, moments
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics import streams
from jaxcensor.numerics.solve.linalg import cholesky
from jaxcensor.numerics.solve.newton import Solution
from jaxcensor.status import Status

_DRAWS, _FREEDOM, _ROUNDS = 2048, 6, 120
# The powers to which the weights may be raised, and the effective share of the draws that must be left.
_POWERS, _EVEN = 0.6 ** np.arange(64), 0.1
# The search has settled after so many rounds in a row with untempered weights of this effective size.
_CALM, _ENOUGH = 3, 100
# In x: the spreads that are tried in turn while no draw has any density.
_SPREADS = np.array([0.3, 1, 3, 9])


class _Round(NamedTuple):
    number: Array
    centre: Array
    cov: Array
    calm: Array
    x: Array
    """The draw nearest to the centre that has a density."""
    highest: Array


def bulk(likelihood: Likelihood, start: Array, prior: Prior) -> Solution:
    """A point near the posterior's mean, its covariance and the highest density seen, in place of a mode's."""
    surface = Surface(likelihood, prior)
    size, words = surface.size, streams.root("bulk")

    def refit(old: _Round) -> _Round:
        z, log_proposal = student(streams.key_at(jnp.asarray(words), old.number), _DRAWS, size, jnp.asarray(_FREEDOM))
        z, log_proposal = z.at[0].set(0), log_proposal.at[0].set(0)
        x = old.centre + z @ cholesky(old.cov * (_FREEDOM - 2) / _FREEDOM).T
        log_density = surface.at(x)[1]
        inside = log_density > -np.inf
        weights = jax.nn.softmax(_POWERS[:, None] * (log_density - log_proposal), axis=1)
        sizes = 1 / (weights**2).sum(1)
        power = (sizes >= _EVEN * inside.sum()).at[-1].set(True).argmax()
        mean, cov = moments(x, weights[power])
        # Moments of a handful of draws would collapse the proposal.
        cov = old.cov + sizes[power] / (sizes[power] + 2 * size) * (cov - old.cov)
        wider = jnp.asarray(_SPREADS)[(old.number + 1) % len(_SPREADS)] ** 2 * jnp.eye(size)
        return _Round(
            old.number + 1,
            jnp.where(inside.any(), mean, old.centre),
            jnp.where(inside.any(), cov, wider),
            jnp.where((power == 0) & (sizes[0] > _ENOUGH), old.calm + 1, 0),
            x[jnp.where(inside, log_proposal, -np.inf).argmax()],
            log_density.max(),
        )

    def near(state: _Round) -> Array:
        return abs(state.centre).max() < 2 * FARTHEST

    start, zero = jnp.where(abs(start) < FARTHEST, start, 0), jnp.zeros((), np.int64)
    first = _Round(zero, start, _SPREADS[0] ** 2 * jnp.eye(size), zero, start, jnp.full((), -np.inf, start.dtype))
    last = lax.while_loop(lambda state: (state.calm < _CALM) & (state.number < _ROUNDS) & near(state), refit, first)
    status = jnp.where((last.calm == _CALM) & near(last), Status.OK, Status.NOT_CONVERGED)
    return Solution(last.x, last.highest, last.cov, status.astype(np.int32), last.number.astype(np.int32))
