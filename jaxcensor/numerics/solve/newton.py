"""Newton's method with a line search, and a verdict on whether it found a maximum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.solve.linalg import positive_inverse, times
from jaxcensor.status import Status

Derivatives = Callable[[Array], Sequence[Array]]
"""x -> (value, gradient, Hessian)."""

_RUNNING = -1
_FIRST_RADIUS = 2.0
# A run that ends this far from its start, in coordinates of order one, was heading for a boundary.
_FAR = 12.0


class Solution(NamedTuple):
    x: Array
    value: Array
    cov: Array
    """The inverse of minus the Hessian, at a point within the tolerance of `x`."""
    status: Array
    steps: Array


class _State(NamedTuple):
    x: Array
    value: Array
    cov: Array
    direction: Array
    decrement: Array
    """gradient @ direction: twice the gain that a full step promises."""
    fraction: Array
    radius: Array
    status: Array
    steps: Array


def maximise(
    derivatives: Derivatives,
    start: Array,
    size: Any = 1.0,
    tolerance: float | None = None,
    max_steps: int = 200,
    active: Any = True,
) -> Solution:
    """Climb from `start`, in coordinates where a change of one is large.

    `size` is the order of magnitude of the information: the number of informative rows. A small gradient
    does not prove a maximum, since it also vanishes on the way to a boundary. So the status is `OK` only
    where the Hessian is negative definite and the Newton step itself is within `tolerance`.
    With `active` false nothing is evaluated, which under `vmap` keeps a hopeless sample from holding up others.
    """
    dtype = start.dtype
    double = dtype == np.float64
    wanted = tolerance or (1e-8 if double else 2e-4)
    # Rounding noise in the value, the largest step that may be blamed on noise, and the largest variance.
    noise, stalled, widest = (1e-10, 1e-5, 1e10) if double else (1e-5, 2e-3, 1e5)
    size = jnp.asarray(size, dtype)

    def step(old: _State) -> _State:
        x = old.x + old.fraction * old.direction
        value, gradient, hessian = derivatives(x)
        cov, concave = positive_inverse(-hessian)
        direction = times(cov, gradient)
        decrement = (gradient * direction).sum()
        length, previous = abs(direction).max(), abs(old.direction).max()

        rise = 1e-4 * old.fraction * old.decrement - noise * (abs(value) + size)
        better = (value >= old.value + rise) & jnp.isfinite(value + decrement + jnp.trace(hessian))
        level = decrement <= wanted**2 * size
        stationary = level & ((length <= wanted) | ((length >= previous / 2) & (old.steps > 0)))
        peak = concave & (length <= max(stalled, wanted)) & (jnp.trace(cov) * size < widest)
        verdict = jnp.where(stationary, jnp.where(peak, Status.OK, Status.BOUNDARY), _RUNNING)
        radius = jnp.where(old.fraction * previous >= 0.99 * old.radius, 2 * old.radius, old.radius)
        moved = _State(
            x,
            value,
            cov,
            direction,
            decrement,
            jnp.minimum(1, radius / length),
            radius,
            verdict,
            old.steps + 1,
        )

        shorter = old.fraction / 4
        lost = jnp.where(shorter * previous < wanted / 1e3, Status.NOT_CONVERGED, _RUNNING)
        stayed = old._replace(
            fraction=shorter,
            radius=jnp.minimum(old.radius, 2 * shorter * previous),
            status=jnp.where(old.steps == 0, Status.NOT_FINITE, lost),
            steps=old.steps + 1,
        )
        return jax.tree.map(lambda a, b, like: jnp.where(better, a, b).astype(like.dtype), moved, stayed, old)

    def filled(value: float, *shape: int) -> Array:
        return jnp.full(shape, value, dtype)

    p = start.shape[0]
    first = _State(
        x=start,
        value=filled(-np.inf),
        cov=filled(np.nan, p, p),
        direction=filled(0, p),
        decrement=filled(0),
        fraction=filled(1),
        radius=filled(_FIRST_RADIUS),
        status=jnp.where(active, _RUNNING, Status.NOT_CONVERGED).astype(np.int32),
        steps=jnp.zeros((), np.int32),
    )
    last = lax.while_loop(lambda s: (s.status == _RUNNING) & (s.steps < max_steps), step, first)

    unfinished = (last.status == _RUNNING) | (last.status == Status.NOT_CONVERGED)
    drifted = (abs(last.x - start).max() > _FAR) | ((last.decrement < 1e-7 * size) & (abs(last.direction).max() > 0.01))
    status = jnp.where(unfinished, jnp.where(drifted, Status.BOUNDARY, Status.NOT_CONVERGED), last.status)
    ok = status == Status.OK
    return Solution(
        x=jnp.where(ok, last.x + last.direction, last.x),
        value=jnp.where(ok, last.value + last.decrement / 2, last.value),
        cov=last.cov,
        status=status.astype(np.int32),
        steps=last.steps,
    )


def approach(derivatives: Derivatives, start: Array, tolerance: float, max_steps: int, active: Any) -> Solution:
    """Newton's steps, each at most one long, with no line search. Its `OK` only marks a good start for `maximise`.

    The value is never read, so it is not computed. That suits a function with one peak.
    """

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, steps = state
        _, gradient, hessian = derivatives(x)
        direction = times(positive_inverse(-hessian)[0], gradient)
        length = abs(direction).max()
        return x + direction * jnp.minimum(1, 1 / length), length, steps + 1

    first = (start, jnp.full((), np.inf, start.dtype), jnp.int32(0))
    x, length, steps = lax.while_loop(lambda s: active & (s[1] > tolerance) & (s[2] < max_steps), step, first)
    status = jnp.where(length <= tolerance, Status.OK, Status.NOT_CONVERGED).astype(np.int32)
    return Solution(x, jnp.full_like(length, np.nan), jnp.full((len(x), len(x)), np.nan, x.dtype), status, steps)


def maximise_from_any(
    derivatives: Derivatives, starts: Sequence[Array], active: Any = True, **options: Any
) -> Solution:
    """The solution from the first start that leads to a maximum, or else the highest point reached."""
    if len(starts) == 1:
        return maximise(derivatives, starts[0], active=active, **options)
    stacked = jnp.stack(starts)

    def attempt(state: tuple[Array, Solution]) -> tuple[Array, Solution]:
        tried, best = state
        new = maximise(derivatives, stacked[tried], active=active & (best.status != Status.OK), **options)
        # A local maximum below a point already reached is not the answer.
        margin = jnp.where(new.status == Status.OK, -1e-6, 1e-6)
        keep = (tried == 0) | (new.value > best.value + margin)
        kept = jax.tree.map(lambda a, b: jnp.where(keep, a, b), new, best)
        return tried + 1, kept._replace(steps=best.steps + new.steps)

    x = starts[0]
    nothing = jnp.full((), -np.inf, x.dtype)
    unsolved = Solution(x, nothing, jnp.outer(x, x), jnp.int32(Status.NOT_CONVERGED), jnp.int32(0))
    return lax.while_loop(
        lambda s: active & (s[0] < len(starts)) & (s[1].status != Status.OK),
        attempt,
        (jnp.int32(0), unsolved),
    )[1]
