"""Looks at the posterior far beyond where a method works: along rays, along each parameter and down ridges.

What is found there shows an improper posterior, mass that the method missed, and, once an estimand is
evaluated at the same points, an expectation that a tail rules.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes.state import Probes, first_fault
from jaxcensor.estimators.bayes.surface import Peak, Surface, log_width
from jaxcensor.numerics.calculus import lanes
from jaxcensor.numerics.solve.linalg import cholesky, diagonal, positive_inverse, sandwich, times
from jaxcensor.numerics.solve.newton import maximise
from jaxcensor.status import Status

REACH = 14.0
"""In logarithms: a parameter or an estimand is followed to about a million times its usual size."""

# In standard deviations: the rings of probes, and how far an expansion speaks for.
_RINGS, _EXPANSION_REACH = np.array([4.0, 6, 9, 13, 20, 32]), 5.5
# In x: where a posterior must be falling, and beyond which rounding spoils the likelihood.
_HALFWAY, _FARTHEST = 12.0, 24.0
# A ridge is followed in so many stages, from a coordinate at least so uncertain, and down to this log density.
_STAGES, _UNCERTAIN, _DEPTH = 6, 0.1, -70.0
_MISSED_MASS, _MANY = 0.01, 20


def thorough(surface: Surface, peak: Peak, reached: Callable[[Array], Array] | None = None) -> tuple[Probes, Array]:
    """The probes and their verdict. `reached(x)` says which points the method covers; by default an expansion's."""
    size = surface.size
    rays = _directions(size) @ cholesky(peak.cov).T
    steps = (_RINGS[:, None, None] * rays).reshape(-1, size)
    steps *= jnp.minimum(1, _FARTHEST / abs(steps).max(1, keepdims=True))
    x = jnp.concatenate([peak.x + steps, _corners(surface, peak, (0.25, 0.5, 1, 2))])
    return _survey(surface, peak, x, _both_ways(size), (3.0, REACH), surface.many, reached)


def sparse(surface: Surface, peak: Peak) -> tuple[Probes, Array]:
    """Few enough probes to cost about one MLE. They run in turn, since a batch's samples fill the lanes."""
    # With an MLE, a standardised chart can only be flat towards an infinite spread.
    axes = np.array([[-1.0, 0.0]]) if surface.model.standardised else _both_ways(surface.size)

    def evaluate(u: Array) -> Array:
        # Each exact or interval row falls in proportion to the spread. Many settle it, unless the prior rises.
        first: Any = 0
        if surface.model.standardised:
            rise = jax.vmap(surface.log_prior)(u[:2]).max() - surface.log_prior(surface.to_u(peak.x))
            first = jnp.where((surface.problem.overview.closed >= _MANY) & (rise < _MANY), 2, 0)
        return jnp.where(jnp.arange(len(u)) < first, -np.inf, lanes.in_turn(surface.log_density_of_u, u, first))

    return _survey(surface, peak, _corners(surface, peak, (1,)), axes, (REACH,), evaluate, None)


def inside(points: Array, peak: Peak) -> Callable[[Array], Array]:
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
    peak: Peak,
    x: Array,
    axes: np.ndarray,
    lengths: tuple[float, ...],
    evaluate: Callable[[Array], Array],
    reached: Callable[[Array], Array] | None,
) -> tuple[Probes, Array]:
    """Probe at `x`, twice along each of `axes`, at `lengths` along each element of `u`, and down the ridges."""
    centre = surface.to_u(peak.x)
    cov_u = sandwich(jax.jacfwd(surface.to_u)(peak.x), peak.cov)
    sd_u = jnp.sqrt(diagonal(cov_u))

    x = jnp.concatenate([peak.x + _HALFWAY * axes, peak.x + _FARTHEST * axes, x])
    offsets = np.concatenate([length * _both_ways(surface.size) for length in lengths]) * surface.units
    u = jnp.concatenate([jax.vmap(surface.to_u)(x), centre + offsets])
    volume = jnp.concatenate([jax.vmap(surface.log_volume)(x), jnp.full(len(offsets), surface.log_volume(peak.x))])
    depth = evaluate(u) + volume - peak.value
    flat = _not_falling(depth[: len(axes)], depth[len(axes) : 2 * len(axes)])
    depth, axial_depth, u, axial_u = depth[: len(x)], depth[len(x) :], u[: len(x)], u[len(x) :]

    # A standardised chart's ridges are its axes, unless truncation or the lack of an MLE bends them.
    straight = surface.model.standardised and surface.problem.rows.entry is None
    if surface.size > 1 and not (straight and surface.plain is None):
        ridge_x, ridge_depth = _ridges(surface, peak, surface.plain if straight else True)
        flat |= _not_falling(ridge_depth[:, -2], ridge_depth[:, -1])
        ridge_x = ridge_x.reshape(-1, surface.size)
        x, u = jnp.concatenate([x, ridge_x]), jnp.concatenate([u, jax.vmap(surface.to_u)(ridge_x)])
        depth = jnp.concatenate([depth, ridge_depth.ravel()])

    precision = positive_inverse(peak.cov)[0]
    radius = jnp.sqrt(jax.vmap(lambda step: (step * times(precision, step)).sum())(x - peak.x))
    covered = radius < _EXPANSION_REACH if reached is None else reached(x)
    # A probe stands for a stretch of its ray, as wide as the peak; the peak's own length is about 2.5.
    log_mass = jnp.where(covered, -np.inf, depth + jnp.log(jnp.clip(0.16 * radius, 0.5, 4)))
    near = (abs(offsets) < 2 * _EXPANSION_REACH * sd_u).all(1)
    log_mass = jnp.concatenate([log_mass, jnp.where(near, -np.inf, axial_depth)])
    log_mass = jnp.where(log_mass < np.inf, log_mass, -np.inf)
    u = jnp.concatenate([u, axial_u])
    status = first_fault(
        (flat & ~surface.prior.proper, Status.IMPROPER),
        (jnp.maximum(log_mass.max(), peak.other_mass) > np.log(_MISSED_MASS), Status.DISTANT_MASS),
    )
    return Probes(u, log_mass, centre), status


def _not_falling(halfway: Array, farthest: Array) -> Array:
    return (jnp.isfinite(halfway + farthest) & (farthest > halfway - 0.01)).any()


def _both_ways(size: int) -> np.ndarray:
    return np.concatenate([np.eye(size), -np.eye(size)])


def _directions(size: int) -> np.ndarray:
    if size == 2:
        angles = np.arange(12) * np.pi / 6
        return np.stack([np.cos(angles), np.sin(angles)], 1)
    axes = _both_ways(size)
    pairs = [(a + b) / np.sqrt(2) for a, b in combinations(axes, 2) if (a + b).any()] if size == 3 else []
    return np.array([*axes, *pairs])


def _corners(surface: Surface, peak: Peak, levels: tuple[float, ...]) -> Array:
    """The cheapest ways for a location to get `REACH` away: the spread grows with it."""
    if not surface.model.standardised:
        return jnp.zeros((0, surface.size), peak.x.dtype)
    beyond = np.array(levels)
    level = jnp.concatenate([jnp.minimum(peak.x[1], 0) - beyond, jnp.maximum(peak.x[1], 0) + beyond / 2])
    return jnp.stack([jnp.log(abs(level) / REACH), level], 1)


def _ridges(surface: Surface, peak: Peak, wanted: Any) -> tuple[Array, Array]:
    """Push each coordinate out both ways, the others following at their best. Gives x and the marginal log density."""
    size = surface.size
    width = log_width(peak.cov)

    def follow(direction: Array) -> tuple[Array, Array]:
        held, free = abs(direction), 1 - abs(direction)
        variance = held @ peak.cov @ held
        first = jnp.minimum(4 * jnp.sqrt(variance), _FARTHEST / 4)
        distances = first * (_FARTHEST / first) ** np.linspace(0, 1, _STAGES)

        def across(x: Array) -> list[Array]:
            value, gradient, hessian = surface.derivatives(x)
            return [value, gradient * free, hessian * jnp.outer(free, free) - jnp.diag(held)]

        def stage(state: tuple[Array, ...], stride: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
            x, heading, going = state
            found = maximise(across, x + stride * heading, tolerance=1e-3, max_steps=30, active=going)
            wider = log_width(found.cov) - (width - jnp.log(variance) / 2)
            depth = found.value - peak.value + jnp.where(found.status == Status.OK, wider, 0)
            return (found.x, (found.x - x) / stride, going & (depth > _DEPTH)), (found.x, depth)

        going = (peak.status == Status.OK) & wanted & (variance > _UNCERTAIN**2)
        start: tuple[Array, ...] = (peak.x, peak.cov @ direction / variance, going)
        return lax.scan(stage, start, jnp.diff(distances, prepend=0))[1]

    return lax.map(follow, _both_ways(size))
