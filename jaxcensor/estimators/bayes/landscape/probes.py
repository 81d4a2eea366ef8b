"""Looks at the posterior far beyond where a method works: along rays, along each parameter and down ridges.

What is found there shows an improper posterior, mass that the method missed, and, once an estimand is
evaluated at the same points, an expectation that a tail rules.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.landscape.surface import Geometry, Mode, Surface
from jaxcensor.estimators.bayes.state import Probes, first_fault
from jaxcensor.numerics.calculus import lanes
from jaxcensor.numerics.solve.linalg import cholesky, diagonal, positive_inverse, sandwich, times
from jaxcensor.numerics.special import arrays as el
from jaxcensor.status import Status

REACH = 14.0
"""In logarithms: a parameter or an estimand is followed to about a million times its usual size."""

# In standard deviations: the rings of probes, and how far an expansion speaks for.
_RINGS, _EXPANSION_REACH = np.array([4.0, 6, 9, 13, 20, 32]), 5.5
# In x: where a posterior must be falling, and beyond which rounding spoils the likelihood.
_HALFWAY, FARTHEST = 12.0, 24.0
_MISSED_MASS, _STEEP = 0.01, 20
# In the log of a prior's density: the least step that counts.
_JUMP = 0.02


class _Seen(NamedTuple):
    u: Array
    log_mass: Array
    flat: Any
    """Whether the posterior fails to fall somewhere."""


def thorough(
    surface: Surface, geometry: Geometry, reached: Callable[[Array], Array] | None = None
) -> tuple[Probes, Array]:
    """The probes and their verdict. `reached(x)` says which points the method covers; by default an expansion's."""
    size, peak = surface.size, geometry.peak
    rays = _directions(size) @ cholesky(peak.cov).T
    steps = (_RINGS[:, None, None] * rays).reshape(-1, size)
    steps *= jnp.minimum(1, FARTHEST / abs(steps).max(1, keepdims=True))
    x = jnp.concatenate([peak.x + steps, surface.chart.far_points(peak.x, (0.25, 0.5, 1, 2), REACH)])
    around = _survey(surface, peak, x, both_ways(size), (3.0, REACH), surface.many, reached)
    return _judged(surface, peak, [around, _ridges(surface, geometry, reached)], peak.other_mass)


def sparse(surface: Surface, peak: Mode, geometry: Geometry | None) -> tuple[Probes, Array]:
    """About the MLE: few enough probes to cost about as much. They run in turn, since samples fill the lanes."""
    axes, falls_fast = surface.chart.open_ways or (both_ways(surface.size), None)

    def evaluate(u: Array) -> Array:
        # A likelihood that falls fast needs no probes along the axes, unless the prior rises.
        first: Any = 0
        if falls_fast is not None:
            rise = jax.vmap(surface.log_prior)(u[: 2 * len(axes)]).max() - surface.log_prior(surface.to_u(peak.x))
            first = jnp.where(falls_fast & (rise < _STEEP), 2 * len(axes), 0)
        return jnp.where(jnp.arange(len(u)) < first, -np.inf, lanes.in_turn(surface.log_density_of_u, u, first))

    x = surface.chart.far_points(peak.x, (1,), REACH)
    if geometry is None:
        return _judged(surface, peak, [_survey(surface, peak, x, axes, (REACH,), evaluate, None)], -np.inf)
    supported, mode = Surface(surface.likelihood, surface.prior), geometry.peak
    x = jnp.concatenate([x, surface.chart.to_theta(supported.to_u(mode.x))[None]])
    seen = [_survey(surface, peak, x, axes, (REACH,), evaluate, None), _ridges(supported, geometry, None)]
    return _judged(surface, peak, seen, jnp.where(mode.status == Status.OK, mode.other_mass, 0))


def meets_step(log_prior: Callable[[Array], Array], centre: Array, cov: Array) -> Array:
    """Whether a prior jumps within three standard deviations of the centre, along the line of some coordinate.

    Between neighbouring points a smooth function changes by what its slopes at the two allow.
    """
    places, spacing = np.linspace(-3, 3, 61, retstep=True)

    def along(way: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda t: jax.jvp(log_prior, (centre + t * way,), (spacing * way,)))(places)

    value, slope = jax.vmap(along)(cov / jnp.sqrt(diagonal(cov))[:, None])
    unexplained = abs(jnp.diff(value) - (slope[:, 1:] + slope[:, :-1]) / 2) - abs(jnp.diff(slope)) / 2
    return (unexplained > _JUMP).any()


def is_rough(surface: Surface, peak: Mode) -> Array:
    """Whether the mode lies on a step or a corner, or near a step of the prior."""
    return ~peak.smooth | meets_step(lambda x: surface.log_prior(surface.to_u(x)), peak.x, peak.cov)


def inside(points: Array, peak: Mode) -> Callable[[Array], Array]:
    """Whether `x` lies in the box that a method's points span, on the axes of the peak."""
    whiten = positive_inverse(peak.cov)[0] @ cholesky(peak.cov)
    z = (points - peak.x) @ whiten
    low, high = z.min(0), z.max(0)

    def reached(x: Array) -> Array:
        z = (x - peak.x) @ whiten
        return ((z > low) & (z < high)).all(1)

    return reached


def _survey(
    surface: Surface,
    peak: Mode,
    x: Array,
    axes: np.ndarray,
    lengths: tuple[float, ...],
    evaluate: Callable[[Array], Array],
    reached: Callable[[Array], Array] | None,
) -> _Seen:
    """Probe at `x`, twice along each of `axes`, and at `lengths` along each element of `u`."""
    centre = surface.to_u(peak.x)
    cov_u = sandwich(jax.jacfwd(surface.to_u)(peak.x), peak.cov)
    sd_u = jnp.sqrt(diagonal(cov_u))

    x = jnp.concatenate([peak.x + _HALFWAY * axes, peak.x + FARTHEST * axes, x])
    offsets = np.concatenate([length * both_ways(surface.size) for length in lengths]) * surface.units
    u = jnp.concatenate([jax.vmap(surface.to_u)(x), centre + offsets])
    volume = jnp.concatenate([jax.vmap(surface.log_volume)(x), jnp.full(len(offsets), surface.log_volume(peak.x))])
    depth = evaluate(u) + volume - peak.value
    flat = _not_falling(depth[: len(axes)], depth[len(axes) : 2 * len(axes)])
    near = (abs(offsets) < 2 * _EXPANSION_REACH * sd_u).all(1)
    log_mass = [_log_mass(peak, x, depth[: len(x)], reached), jnp.where(near, -np.inf, depth[len(x) :])]
    return _Seen(u, jnp.concatenate(log_mass), flat)


def _ridges(surface: Surface, geometry: Geometry, reached: Callable[[Array], Array] | None) -> _Seen:
    x, depth = geometry.ridge_x.reshape(-1, surface.size), geometry.ridge_depth
    flat = _not_falling(depth[:, -2], depth[:, -1]) | (geometry.peak.status == Status.IMPROPER)
    return _Seen(jax.vmap(surface.to_u)(x), _log_mass(geometry.peak, x, depth.ravel(), reached), flat)


def _log_mass(peak: Mode, x: Array, depth: Array, reached: Callable[[Array], Array] | None) -> Array:
    precision = positive_inverse(peak.cov)[0]
    radius = jnp.sqrt(jax.vmap(lambda step: (step * times(precision, step)).sum())(x - peak.x))
    covered = radius < _EXPANSION_REACH if reached is None else reached(x)
    # A probe stands for a segment of its ray, as wide as the peak; the peak's own length is about 2.5.
    return jnp.where(covered, -np.inf, depth + el.log(jnp.clip(0.16 * radius, 0.5, 4)))


def _judged(surface: Surface, peak: Mode, seen: list[_Seen], other_mass: Any) -> tuple[Probes, Array]:
    log_mass = jnp.concatenate([part.log_mass for part in seen])
    log_mass = jnp.where(log_mass < np.inf, log_mass, -np.inf)
    status = first_fault(
        ((seen[0].flat | seen[-1].flat) & ~surface.prior.proper, Status.IMPROPER),
        (jnp.maximum(log_mass.max(), other_mass) > np.log(_MISSED_MASS), Status.DISTANT_MASS),
    )
    return Probes(
        jnp.concatenate([part.u for part in seen]), log_mass, surface.to_u(peak.x), jnp.asarray(surface.model.limits)
    ), status


def _not_falling(halfway: Array, farthest: Array) -> Array:
    return (jnp.isfinite(halfway + farthest) & (farthest > halfway - 0.01)).any()


def both_ways(size: int) -> np.ndarray:
    return np.concatenate([np.eye(size), -np.eye(size)])


def _directions(size: int) -> np.ndarray:
    if size == 2:
        angles = np.arange(12) * np.pi / 6
        return np.stack([np.cos(angles), np.sin(angles)], 1)
    axes = both_ways(size)
    pairs = [(a + b) / np.sqrt(2) for a, b in combinations(axes, 2) if (a + b).any()] if size == 3 else []
    return np.array([*axes, *pairs])
