"""The greatest value of a function g over the points whose log-likelihood is within z^2/2 of its top, by penalties.

It is slower than walking the ridge, but needs no curvature at the top, which may lie at an end of a range. The
maximum of the log-likelihood less K (g - c)^2/2 lies on the profile for any K and c. So only c has to be found.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.solve.newton import RUNNING, Derivatives, maximise
from jaxcensor.status import Status

_MOST_ROUNDS, _ENDLESS = 100, 100.0


class _Side(NamedTuple):
    """One end of a bracket."""

    aim: Array
    excess: Array
    """The signed root of twice the drop, less z."""


class _State(NamedTuple):
    aim: Array
    x: Array
    inside: _Side
    outside: _Side
    stride: Array
    end: Array
    status: Array
    rounds: Array


def furthest_by_penalty(
    derivatives: Derivatives,
    g: Callable[[Array], Array],
    top: tuple[Array, Array],
    inwards: Callable[[Array], Array],
    size: Array,
    z: Array,
    active: Any,
    unbounded: bool,
) -> tuple[Array, Array]:
    """(the end, a status), as `ridge.furthest` gives them.

    `top` is a point and its height. `inwards` moves a point off the ends of the range, where nothing has a slope.
    If the likelihood is known to be `unbounded`, rising above the top means only that there is no end.
    """
    traced, (peak, height) = jax.jit(g), top
    origin, first = traced(peak), inwards(peak)
    unit = jnp.sqrt((jax.jacfwd(traced)(first) ** 2).sum() / size)
    stiffness = 10 / unit**2

    def step(old: _State) -> _State:
        def penalised(x: Array) -> list[Array]:
            penalty = jets.expand(lambda x: -stiffness / 2 * (traced(x) - old.aim) ** 2, x, 2)
            return [a + b for a, b in zip(derivatives(x), penalty, strict=True)]

        found = maximise(penalised, inwards(old.x), size, active=old.status == RUNNING)
        reached = traced(found.x)
        drop = height - found.value - stiffness / 2 * (reached - old.aim) ** 2
        excess = jnp.sign(reached - origin) * jnp.sqrt(2 * jnp.maximum(drop, 0)) - z
        sound = jnp.isfinite(excess) & (found.status != Status.NOT_FINITE)
        within = sound & (excess < 0)
        here = _Side(old.aim, jnp.where(sound, excess, np.inf))
        inside, outside = (
            _Side(*(jnp.where(own, a, b) for a, b in zip(here, side, strict=True)))
            for own, side in ((within, old.inside), (~within, old.outside))
        )
        width = outside.aim - inside.aim
        share = jnp.clip(inside.excess / (inside.excess - outside.excess), 0.001, 0.999)
        # Every third round halves the bracket, lest a curved profile hold one of its ends in place.
        between = inside.aim + width * jnp.where((old.rounds % 3 == 2) | (outside.excess == np.inf), 0.5, share)
        aim = jnp.where(width < np.inf, between, old.aim + jnp.where(within, old.stride, -old.stride))

        higher = (drop < -1e-4 - 1e-9 * abs(height)) | ((found.status == Status.UNBOUNDED) & unbounded)
        arrived = sound & (abs(excess) < 1e-7 + 1e-11 * abs(height))
        # g cannot follow the aim where it is bounded.
        spent = within & (width == np.inf) & (stiffness * (old.aim - reached) ** 2 > 1e6) & (found.status != Status.OK)
        endless = (within & (reached - traced(first) > _ENDLESS * jnp.maximum(1, unit))) | (higher & unbounded)
        status = jnp.where(
            arrived | spent | endless, Status.OK, jnp.where(old.rounds >= _MOST_ROUNDS, Status.PROFILE_FAILED, RUNNING)
        )
        status = jnp.where(higher & (not unbounded), Status.HIGHER_LIKELIHOOD, status).astype(np.int32)
        x = jnp.where(within, found.x, old.x)
        return _State(
            aim, x, inside, outside, 2 * old.stride, jnp.where(endless, np.inf, reached), status, old.rounds + 1
        )

    far = jnp.full_like(origin, np.inf)
    status = jnp.where(
        active & ~jnp.isnan(origin), jnp.where((unit > 0) & jnp.isfinite(origin), RUNNING, Status.OK), Status.NO_BOUND
    )
    start = _State(
        traced(first) + unit,
        first,
        _Side(-far, -far),
        _Side(far, far),
        2 * unit,
        origin,
        status.astype(np.int32),
        jnp.int32(0),
    )
    last = lax.while_loop(lambda s: s.status == RUNNING, step, start)
    return jnp.where(last.status == Status.OK, last.end, np.nan), last.status
