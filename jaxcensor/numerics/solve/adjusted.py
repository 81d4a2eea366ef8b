"""The point on a ridge at which r* = r + log(u / |r|) / r takes a given value. r is signed as g moves from its peak."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.solve.linalg import bordered_determinant, largest, times
from jaxcensor.numerics.solve.newton import Derivatives
from jaxcensor.numerics.solve.ridge import Summit, local_ridge

# At the peak r* is 0/0. Within this r of it, the adjustment is carried on in a straight line.
_BRIDGE, _MOST_STEPS = 0.02, 60


class Root(NamedTuple):
    g: Array
    """NaN if none was found."""
    adjustment: Array
    """r* - r."""


class _State(NamedTuple):
    x: Array
    move: Array
    r: Array
    adjustment: Array
    rise: Array
    """Of the adjustment, in r."""
    g: Array
    steps: Array


def root(
    derivatives: Derivatives,
    g: Callable[[Array], Array],
    peak: Summit,
    numerator: Callable[[Array, Array], Array],
    start: Array,
    wanted: Any,
    active: Any,
) -> Root:
    """By Newton's method from a `start` near the ridge.

    u is `numerator(x, gradient of g)` over the root of the nuisance information, both as bordered determinants.
    """
    origin, noise = g(peak.x), 1e-15 * (abs(peak.value) + peak.size)

    def step(old: _State) -> _State:
        x = old.x + old.move
        likelihood, target = derivatives(x), jets.expand(g, x, 2)
        at, rise = local_ridge(x, likelihood, target, peak), target[1]
        variance = (rise * times(peak.cov, rise)).sum()
        multiplier = (likelihood[1] * times(peak.cov, rise)).sum() / variance
        information = multiplier * target[2] - likelihood[2] + rise[:, None] * rise / variance
        u = numerator(x, rise) * lax.rsqrt(bordered_determinant(information, rise, rise))
        r = jnp.sign(at.g - origin) * jnp.sqrt(2 * (peak.value - at.value - at.gain))
        adjustment = jnp.log(u / abs(r)) / r

        near = at.gain < 1e-3 * jnp.minimum(r * r, 1) ** 2
        secant = jnp.clip((adjustment - old.adjustment) / (r - old.r), -0.7, 2)
        slope = jnp.where(near & (abs(r - old.r) > 2e-3), secant, old.rise)
        aim = r + jnp.where(near, jnp.clip((wanted - r - adjustment) / (1 + slope), -1, 1), 0)
        looked_at = jnp.where(abs(aim) < _BRIDGE, jnp.sign(r) * _BRIDGE, aim)
        speed = -r / at.slope
        move = at.climb + (looked_at - r) * speed * at.tangent
        arrived = near & (at.gain <= 1e-8 * jnp.minimum(r * r, 1) + noise) & (abs(looked_at - r) < 1e-3)
        new = _State(
            x,
            move * jnp.minimum(1, 1.5 / largest(move)),
            jnp.where(near, r, old.r),
            jnp.where(near, adjustment, old.adjustment),
            slope,
            jnp.where(arrived, at.g + (aim - r) * speed, np.nan),
            old.steps + 1,
        )
        sound = at.concave & jnp.isfinite(move.sum() + adjustment) & (speed > 0)
        return jax.tree.map(lambda a, b: jnp.where(sound, a, b), new, old._replace(move=old.move / 3, steps=new.steps))

    unknown = jnp.full_like(origin, np.nan)
    first = _State(peak.x, start - peak.x, unknown, unknown, jnp.zeros_like(origin), unknown, jnp.int32(0))
    last = lax.while_loop(lambda s: active & jnp.isnan(s.g) & (s.steps < _MOST_STEPS), step, first)
    return Root(last.g, last.adjustment)
