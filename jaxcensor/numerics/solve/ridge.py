"""The greatest value of a function g over the points whose log-likelihood is within z^2/2 of its peak.

The search walks along the ridge, where the log-likelihood is highest for each value of g. One step both
climbs back to the ridge and moves g by Newton's method on r = sqrt(2 * drop), which is nearly linear in g.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.solve.linalg import positive_inverse, sandwich, times
from jaxcensor.numerics.solve.newton import Derivatives
from jaxcensor.status import Status

_RUNNING = -1
_MAX_STEPS = 400


class Summit(NamedTuple):
    """A maximum, in coordinates where a change of one is large."""

    x: Array
    value: Array
    cov: Array
    size: Array
    """The order of magnitude of the information."""


class _Local(NamedTuple):
    """The ridge as seen from one point."""

    x: Array
    value: Array
    g: Array
    climb: Array
    """Newton's step to the ridge, at constant g."""
    gain: Array
    """What that step promises."""
    tangent: Array
    """dx/dg along the ridge."""
    slope: Array
    """Of the profile, in g."""
    concave: Array


class _State(NamedTuple):
    at: _Local
    advance: Array
    """The planned change in g."""
    radius: Array
    inside: Array
    """The greatest g known to be in the interval; `outside` is the least one seen beyond it."""
    outside: Array
    flat: Array
    """The distance at which the profile was first seen to be level, or inf."""
    status: Array
    steps: Array


def furthest(
    derivatives: Derivatives, g: Callable[[Array], Array], peak: Summit, z: Array, active: Any = True
) -> tuple[Array, Array, Array]:
    """(the end, a status, the last point).

    The end is inf where the profile never falls far enough, and NaN after a failure.
    A finite end is returned only from a point on the ridge whose drop is z^2/2.
    """
    traced = jax.jit(g)
    normal, origin = jax.jacfwd(lambda x: (traced(x),) * 2, has_aux=True)(peak.x)
    first = _begun(peak, origin, normal, z, active)

    def step(old: _State) -> _State:
        move, advance = _planned(old)
        x = _retract(traced, old.at.x + move, old.at.g + advance, peak.cov, old.radius, old.status == _RUNNING)
        new = local_ridge(x, derivatives(x), jets.expand(traced, x, 2), peak)
        return _judged(old, move, advance, new, first, peak, z)

    last = lax.while_loop(lambda s: s.status == _RUNNING, step, first)
    return jnp.where(last.status == Status.OK, last.at.g, np.nan), last.status, last.at.x


# These are within `jit`, so that they are traced once for all models with as many parameters.
@jax.jit
def _begun(peak: Summit, origin: Array, rise: Array, z: Array, active: Array) -> _State:
    """At the peak, with Wald's end as the plan."""
    variance = (rise * times(peak.cov, rise)).sum()
    normal, wald = times(peak.cov, rise) / variance, z * jnp.sqrt(variance)
    zero = jnp.zeros_like(origin)
    constant = (variance == 0) | (variance < (1e-14 * origin) ** 2)
    status = jnp.select(
        [origin == np.inf, ~jnp.isfinite(origin + variance) | ~jnp.asarray(active), constant],
        [Status.OK, Status.NO_BOUND, Status.OK],
        _RUNNING,
    )
    return _State(
        at=_Local(peak.x, peak.value, origin, 0 * peak.x, zero, normal, zero, jnp.array(True)),
        advance=wald,
        radius=zero + 1,
        inside=origin,
        outside=zero + np.inf,
        flat=zero + np.inf,
        status=status.astype(np.int32),
        steps=jnp.int32(0),
    )


@jax.jit
def _planned(old: _State) -> tuple[Array, Array]:
    """The next move, and its change in g."""
    climbing = jnp.minimum(1, old.radius / abs(old.at.climb).max())
    advance = old.advance * jnp.minimum(1, old.radius / abs(old.advance * old.at.tangent).max())
    return climbing * old.at.climb + advance * old.at.tangent, advance


@jax.jit
def _judged(old: _State, move: Array, advance: Array, new: _Local, first: _State, peak: Summit, z: Array) -> _State:
    at, origin, wald = old.at, first.at.g, first.advance
    cutoff, noise = peak.value - z**2 / 2, 1e-13 * (abs(peak.value) + peak.size)

    # A step along the ridge may lose height, but not so much that the ridge is lost from sight.
    expected = jnp.minimum(at.value, at.value + at.slope * (new.g - at.g))
    floor = jnp.where(advance == 0, expected - noise, jnp.minimum(at.value, cutoff) - 1 - z**2 / 2)
    sound = jnp.isfinite(new.value + new.g + new.gain + new.slope + new.tangent.sum())
    on_course = abs(new.g - at.g - advance) <= 0.5 * abs(advance) + 1e-6 * (1 + abs(at.g))
    accepted = sound & on_course & (new.value >= floor)

    distance, spare = new.g - origin, new.value + new.gain - cutoff
    on_ridge = new.concave & (new.gain <= 0.01 * jnp.minimum(1, abs(spare)) + 1e-8 + noise)
    inside = jnp.where(new.value >= cutoff, jnp.maximum(old.inside, new.g), old.inside)
    outside = jnp.where(on_ridge & (spare < 0), jnp.minimum(old.outside, new.g), old.outside)
    r = jnp.sqrt(2 * jnp.maximum(peak.value - new.value - new.gain, 0))
    newton = jnp.where(new.slope < 0, (r - z) * r / new.slope, jnp.sign(spare) * np.inf)
    # A bracket that has closed far from the cutoff had a lesser ridge as its outer side.
    outside = jnp.where((spare > 0) & (outside - inside < 1e-3 * jnp.minimum(newton, distance)), np.inf, outside)
    aim = new.g + jnp.minimum(newton, 2 * distance)
    aim = jnp.where((aim >= inside) & (aim < outside), aim, (inside + jnp.where(spare > 0, outside, new.g)) / 2)
    # A long walk may follow a narrow, curved valley, so it gets right back to the ridge before each move.
    sighted = new.gain <= 1e-7 + noise
    near = jnp.where(old.steps < 4, new.gain <= 0.1 + 0.1 * abs(spare), sighted)
    near &= (new.concave | (new.value > cutoff)) & jnp.isfinite(aim)

    # No end: far out, the profile would need a thousand times the way so far to fall, and it stays so.
    gentle = (new.value > cutoff) & (distance > 3 * wald) & (1e3 * abs(new.slope) * distance < spare)
    flat = jnp.where(sighted, jnp.where(gentle, jnp.minimum(old.flat, distance), np.inf), old.flat)
    endless = accepted & gentle & sighted & (distance >= 2 * flat) & (outside == np.inf)
    endless |= (new.value >= cutoff) & (new.g == np.inf)
    arrived = accepted & new.concave & (new.gain <= 1e-8 + noise) & (abs(r - z) <= 1e-4 * z + noise)
    arrived &= abs(newton) <= 1e-4 * jnp.minimum(distance, 10) + 1e-14 * abs(new.g)

    length = abs(move).max()
    moved = _State(
        new._replace(g=jnp.where(arrived, new.g + newton, new.g)),
        jnp.where(near, aim - new.g, 0),
        jnp.maximum(old.radius, 2 * length),
        inside,
        outside,
        flat,
        old.status,
        old.steps,
    )
    state = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), moved, old._replace(radius=length / 4))
    status = jnp.select(
        [
            accepted & (new.value > peak.value + 1e-4 + 1e3 * noise),
            arrived | endless,
            (old.steps >= _MAX_STEPS) | ~(state.radius > 1e-14),
        ],
        [Status.HIGHER_LIKELIHOOD, Status.OK, Status.PROFILE_FAILED],
        _RUNNING,
    )
    at = state.at._replace(g=jnp.where(endless, np.inf, state.at.g))
    return state._replace(at=at, status=status.astype(np.int32), steps=old.steps + 1)


@jax.jit
def local_ridge(x: Array, likelihood: Any, target: list[Array], peak: Summit) -> _Local:
    """Split moves into one across the level set of g and the rest within it, and take Newton's step within."""
    (value, gradient, hessian), (g, rise, curvature) = likelihood, target
    identity = jnp.eye(len(x), dtype=x.dtype)
    variance = (rise * times(peak.cov, rise)).sum()
    normal = times(peak.cov, rise) / variance
    # Minus the Hessian of the Lagrangian. The last term damps directions that are flat to rounding.
    information = (gradient * normal).sum() * curvature - hessian + 1e-12 * peak.size * identity
    within = identity - rise[:, None] * normal
    inverse, concave = positive_inverse(sandwich(within, information) + rise[:, None] * rise / variance)
    pull = times(within, gradient)
    climb = times(inverse, pull)
    tangent = normal - times(inverse, times(within, times(information, normal)))
    return _Local(x, value, g, climb, (pull * climb).sum() / 2, tangent, (gradient * tangent).sum(), concave)


def _retract(g: Callable[[Array], Array], x: Array, aim: Array, cov: Array, radius: Array, active: Array) -> Array:
    """The point near `x` at which g is `aim`. It takes no pass over the data."""

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, steps = state
        rise, value = jax.jacfwd(lambda x: (g(x),) * 2, has_aux=True)(x)
        move = times(cov, rise) * (aim - value) / (rise * times(cov, rise)).sum()
        length = abs(move).max()
        return jnp.where(length < np.inf, x + move * jnp.minimum(1, radius / length), x), length, steps + 1

    first = (x, jnp.full_like(aim, 1), jnp.int32(0))
    return lax.while_loop(lambda s: active & (s[1] > 1e-7) & (s[1] < np.inf) & (s[2] < 8), step, first)[0]
