"""Newton's method with a line search, and a verdict on whether it found a maximum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.solve.linalg import diagonal, inner, largest, positive_inverse, sandwich, times
from jaxcensor.numerics.solve.rounds import Round
from jaxcensor.status import Status

Derivatives = Callable[[Array], Sequence[Array]]
"""x -> (value, gradient, Hessian)."""

S = TypeVar("S")
RUNNING, MOST_STEPS = -1, 200
_FIRST_RADIUS = 2.0
# In coordinates of order one: a climb that ends this far from its start was heading for a boundary; and the length
# of a leg, over which its gain is measured.
_FAR, _LEG = 12.0, 3.0
# The gain for each unit of distance that shows a climb without end, if it does not slacken.
_STEEP = 0.02
# From this step on, a climb that overshoots the floor of a valley may swerve so many times in a row.
_LATE, _SWERVES = 20, 5


class Solution(NamedTuple):
    x: Array
    value: Array
    cov: Array
    """The inverse of minus the Hessian, at a point within the tolerance of `x`."""
    status: Array
    steps: Array


class Climb(NamedTuple):
    """A search under way. Every field is a float, so that it packs into one vector."""

    x: Array
    direction: Array
    mark: Array
    """Where the present leg began."""
    swerve: Array
    """Added to the next step: see `_swerved`."""
    cov: Array
    value: Array
    decrement: Array
    """gradient @ direction: twice the gain that a full step promises."""
    fraction: Array
    radius: Array
    concave: Array
    blocked: Array
    """Whether the last point tried had no finite value."""
    mark_value: Array
    legs: Array
    rate: Array
    """The gain for each unit of distance over the last leg, if that led away from the origin."""
    earlier_rate: Array
    swerves: Array
    status: Array
    steps: Array

    def packed(self) -> Array:
        return jnp.concatenate([jnp.ravel(x) for x in self])

    @staticmethod
    def length(p: int) -> int:
        return 4 * p + p * p + len(Climb._fields) - 5

    def restored(self, vector: Array) -> Climb:
        """The climb of this size and precision that was `packed`."""
        p, vector = len(self.x), vector.astype(self.x.dtype)
        x, direction, mark, swerve, cov, rest = jnp.split(vector, [p, 2 * p, 3 * p, 4 * p, 4 * p + p * p])
        return Climb(x, direction, mark, swerve, cov.reshape(p, p), *rest)


def begin(start: Array, active: Any = True) -> Climb:
    """With `active` false nothing is evaluated, which under `vmap` keeps a hopeless sample from holding up others."""
    zero, still = jnp.zeros((), start.dtype), jnp.zeros_like(start)
    blank = Climb(start, still, start, still, jnp.zeros((len(start),) * 2, start.dtype), *[zero] * 13)
    status = jnp.where(active, zero + RUNNING, zero + int(Status.NOT_CONVERGED))
    return blank._replace(value=zero - np.inf, fraction=zero + 1, radius=zero + _FIRST_RADIUS, status=status)


def step(old: Climb, derivatives: Derivatives, size: Any, tolerance: Any, most_steps: Any) -> Climb:
    """Try one point, in coordinates where a change of one is large. A climb that has ended stays as it is.

    `size` is the order of magnitude of the information: the number of informative rows. A small gradient
    does not prove a maximum, since it also vanishes on the way to a boundary. So the status is `OK` only
    where the Hessian is negative definite and the Newton step itself is within `tolerance`.
    """
    x, usual = old.x + old.fraction * old.direction + old.swerve, 1e-8 if old.x.dtype == np.float64 else 2e-4
    return _judged(old, x, derivatives(x), size, usual if tolerance is None else tolerance, most_steps)


# Within `jit`, so that it is traced once for all models with as many parameters.
@jax.jit
def _judged(old: Climb, x: Array, found: Sequence[Array], size: Any, wanted: Any, most_steps: Any) -> Climb:
    (value, gradient, hessian), dtype, size = found, x.dtype, jnp.asarray(size, x.dtype)
    # Rounding noise in the value, the largest step that may be blamed on noise, and the largest variance.
    noise, stalled, widest = (1e-10, 1e-5, 1e10) if dtype == np.float64 else (1e-5, 2e-3, 1e5)
    cov, concave = positive_inverse(-hessian)
    direction = times(cov, gradient)
    decrement, length, previous = inner(gradient, direction), largest(direction), largest(old.direction)
    spread = largest(diagonal(cov))

    finite = jnp.isfinite(value + decrement + largest(diagonal(hessian)))
    better = finite & (value >= old.value + 1e-4 * old.fraction * old.decrement - noise * (abs(value) + size))
    level, slow = decrement <= wanted**2 * size, (length >= previous / 2) & (old.steps > 0)
    # A flat place that falls away behind is left; one that gains less and less leads to a boundary.
    fading = decrement <= 1.2 * old.decrement
    # Beside a level ridge the least curvature is of the gradient's size, and vanishes with it.
    resolved = (spread * largest(gradient) < 0.05) | (spread * size < 1e3) | (spread * size >= widest)
    stationary = (level & (length <= wanted) & resolved) | (
        slow & fading & (level | ((decrement <= noise * size) & (length > 0.01)))
    )
    peak = concave & ((length <= stalled) | (length <= wanted)) & (spread * size < widest) & resolved
    # On an asymptote every step is the same, and gains a share of what is left. So several are taken at once.
    steady = concave & (decrement < 0.1) & (length > 0.75) & (largest(direction - old.direction) < 0.25 * length)
    radius = jnp.where(old.fraction * previous >= 0.99 * old.radius, 2 * old.radius, old.radius)

    distance = largest(_compressed(x) - _compressed(old.mark))
    passed, opening = distance >= _LEG, old.steps == 0
    outwards = largest(x) > largest(old.mark) + 1
    rate = jnp.where(passed, jnp.where(outwards, (value - old.mark_value) / distance, 0), old.rate)
    endless = passed & (old.legs * _LEG > 2 * _FAR) & (rate > _STEEP) & (abs(rate - old.rate) < 0.05 * rate)
    moved = Climb(
        x=x,
        direction=direction,
        mark=jnp.where(passed, x, old.mark),
        swerve=jnp.zeros_like(x),
        swerves=jnp.zeros_like(value),
        cov=cov,
        value=value,
        decrement=decrement,
        fraction=jnp.minimum(jnp.where(steady, 4, 1), radius / length),
        radius=radius,
        concave=concave,
        blocked=jnp.array(False),
        mark_value=jnp.where(passed | opening, value, old.mark_value),
        legs=old.legs + jnp.where(passed, distance / _LEG, 0),
        rate=rate,
        earlier_rate=jnp.where(passed, old.rate, old.earlier_rate),
        status=jnp.where(
            stationary, jnp.where(peak, Status.OK, Status.BOUNDARY), jnp.where(endless, Status.UNBOUNDED, RUNNING)
        ),
        steps=old.steps + 1,
    )
    shorter = old.fraction / 4
    # Far out, rounding lets a climb shuffle for ever at the edge of the floats.
    stuck = (old.legs * _LEG > _FAR) & (shorter < 1e-3) & (previous > 0.01) & (shorter * previous < 0.01)
    stayed = old._replace(
        fraction=shorter,
        swerve=moved.swerve,
        swerves=moved.swerves,
        radius=jnp.minimum(old.radius, 2 * shorter * previous),
        blocked=~finite,
        status=jnp.where(opening | stuck | (shorter * previous < wanted / 1e3), Status.NOT_CONVERGED, RUNNING),
        steps=old.steps + 1,
    )
    if len(x) > 2:
        turned, worthwhile = _swerved(old, value, gradient, cov, direction, noise * size)
        aside = finite & worthwhile
        better, stayed = better & ~aside, jax.tree.map(partial(jnp.where, aside), turned, stayed)
    going = old.status == RUNNING
    new = Climb(
        *(
            jnp.where(going, jnp.where(better, a, b).astype(dtype), c)
            for a, b, c in zip(moved, stayed, old, strict=True)
        )
    )
    return new._replace(
        status=jnp.where((new.status == RUNNING) & (new.steps >= most_steps), int(Status.NOT_CONVERGED), new.status)
    )


def _swerved(
    old: Climb, value: Array, gradient: Array, cov: Array, direction: Array, noise: Array
) -> tuple[Climb, Array]:
    """A straight step soon leaves a narrow, curved valley. This moves the point that was tried back towards its floor.

    The move is Newton's at right angles to the step: a second-order correction.
    Also says whether it is worth trying before the step is judged.
    """
    along = times(cov, old.direction)
    back = direction - along * inner(old.direction, direction) / inner(old.direction, along)
    gain, stride = inner(gradient, back) / 2, old.fraction * largest(old.direction)
    allowed = (old.steps >= _LATE) & (old.swerves < _SWERVES) & (stride > 0.01) & (largest(back) < stride)
    useful = (gain > noise) & (gain > 0.1 * (value + gain - old.value)) & (value + 10 * gain > old.value)
    # Beside a cliff it would promise far more than the step has lost.
    useful &= gain < 1.5 * (old.value + old.fraction * old.decrement - value)
    return old._replace(swerve=old.swerve + back, swerves=old.swerves + 1, steps=old.steps + 1), allowed & useful


def _compressed(x: Array) -> Array:
    """Far out, a coordinate that is not a logarithm already is measured more like one."""
    return x * lax.rsqrt(1 + abs(x) / 50)


@jax.jit
def verdict(last: Climb, size: Any) -> Solution:
    """What a climb that has ended found."""
    far, blocked = last.legs * _LEG > _FAR, last.blocked > 0
    steep = (last.legs * _LEG > _FAR / 2) & (last.rate > _STEEP) & (last.rate > 0.6 * last.earlier_rate)
    creeping = (last.decrement < 1e-7 * size) & (largest(last.direction) > 0.01) & (last.value > -np.inf)
    stopped = jnp.where(far | creeping, Status.BOUNDARY, jnp.where(blocked, Status.NOT_FINITE, Status.NOT_CONVERGED))
    stopped = jnp.where(far & steep, Status.UNBOUNDED, stopped)
    status = jnp.where(last.status == int(Status.NOT_CONVERGED), stopped, last.status.astype(np.int32))
    ok = status == Status.OK
    return Solution(
        x=jnp.where(ok, last.x + last.direction, last.x),
        value=jnp.where(ok, last.value + last.decrement / 2, last.value),
        cov=last.cov,
        status=status.astype(np.int32),
        steps=last.steps.astype(np.int32),
    )


def iterate(first: S, advance: Callable[[S], S], running: Callable[[S], Array], turn: Round | None = None) -> S:
    """The one loop of every climb: to its end, or with a `turn` to the end of that round.

    `advance` must then leave a finished state as it is, and the state have `restored`.
    """
    if turn is None or turn.leave is None:
        return lax.while_loop(running, advance, first)
    resumed = jax.tree.map(partial(jnp.where, turn.fresh), first, first.restored(turn.state))  # type: ignore[attr-defined]
    return lax.while_loop(
        lambda s: turn.crowded(running(s[0]), s[1]), lambda s: (advance(s[0]), s[1] + 1), (resumed, jnp.int32(0))
    )[0]


def climb(
    derivatives: Derivatives,
    start: Array,
    size: Any = 1.0,
    tolerance: Array | float | None = None,
    most_steps: Any = MOST_STEPS,
    active: Any = True,
    turn: Round | None = None,
) -> Climb:
    """Newton's method from `start`, with a line search and a trust radius (Nocedal and Wright 2006, chapter 3)."""
    advance = partial(step, derivatives=derivatives, size=size, tolerance=tolerance, most_steps=most_steps)
    return iterate(begin(start, active), advance, lambda state: state.status == RUNNING, turn)


def maximise(derivatives: Derivatives, start: Array, size: Any = 1.0, **options: Any) -> Solution:
    """The verdict on a whole `climb`."""
    return verdict(climb(derivatives, start, size, **options), size)


def approach(derivatives: Derivatives, start: Array, tolerance: float, most_steps: int, active: Any) -> Array:
    """A good start for a climb on a function with one peak, by steps at most one long that never read its value."""

    def advance(old: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, gradient, hessian = derivatives(old[0])
        direction = times(positive_inverse(-hessian)[0], gradient)
        length = largest(direction)
        return old[0] + direction * jnp.minimum(1, 1 / length), length, old[2] + 1

    first = (start, jnp.full((), np.inf, start.dtype), jnp.zeros((), start.dtype))
    x, length, _ = iterate(first, advance, lambda s: active & (s[1] > tolerance) & (s[2] < most_steps))
    return jnp.where(length <= tolerance, x, start)


def holding(derivatives: Derivatives, held: Array) -> Derivatives:
    """The derivatives for a climb that leaves the `held` coordinates where they are.

    As a matrix, `held` is the orthogonal projection onto the directions in which it may not move.
    """

    def across(x: Array) -> list[Array]:
        value, gradient, hessian = derivatives(x)
        if held.ndim == 2:
            free = np.eye(len(x), dtype=x.dtype) - held
            return [value, times(free, gradient), sandwich(free, hessian) - held]
        return [
            value,
            jnp.where(held, 0, gradient),
            jnp.where(held | held[:, None], -np.eye(len(x), dtype=x.dtype), hessian),
        ]

    return across
