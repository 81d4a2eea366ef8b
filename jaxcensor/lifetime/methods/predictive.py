"""The posterior predictive distribution of a lifetime, from weighted points."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc

from jaxcensor.estimators.bayes.state import WeightedDraws
from jaxcensor.lifetime.structure import Structure
from jaxcensor.numerics.solve.roots import increasing_root


def quantiles(
    draws: WeightedDraws, ages: Array, model: Structure, shares: Array, x: Any = None, order: Any = None
) -> Array:
    """(ages, shares): for a unit of each age, or with `order` (rank, among) for that failure among so many."""
    weight, likeliest = jnp.exp(draws.log_weight), model.curve(draws.u[draws.log_weight.argmax()], x)

    def cumhaz(y: Array) -> Array:
        return jnp.exp(jax.vmap(lambda u: model.curve(u, x).log_cumhaz(y))(draws.u))

    def one(task: tuple[Array, Array]) -> Array:
        age, share = task
        y = jnp.log(jnp.where(age > 0, age, 1))
        before = jnp.where(age > 0, cumhaz(y), 0)

        def excess(y: Array) -> Array:
            used = cumhaz(y) - before
            # A point whose curve has overflowed has let the unit fail.
            failed = jnp.where(used < 700, jnp.where(used > 1e-300, -jnp.expm1(-used), 0), 1)
            if order is not None:
                inside = (failed > 0) & (failed < 1)
                failed = jnp.where(
                    inside, betainc(order[0], order[1] - order[0] + 1, jnp.where(inside, failed, 0.5)), failed
                )
            return weight @ failed - share

        start = jnp.where(age > 0, y, jnp.nan_to_num(likeliest.log_time(jnp.zeros(()) - 3), posinf=0))
        return jnp.exp(increasing_root(excess, start, 700.0))

    grid = jnp.broadcast_arrays(ages[:, None], shares)
    return lax.map(one, (grid[0].ravel(), grid[1].ravel())).reshape(len(ages), len(shares))
