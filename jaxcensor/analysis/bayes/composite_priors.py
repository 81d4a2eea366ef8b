"""NumPyro distributions that are built from others: where their mass lies, and their density there.

NumPyro's `.support` of a transformed distribution is the range of the transform, and that of a mixture is its first
component's. Nor is `log_prob` -inf outside a support unless validation is on. So both are worked out from the parts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Where a transform is checked for being monotone: offsets from an end, or from 0.
_OFFSETS = np.logspace(-6, 6, 97)


class Reach(NamedTuple):
    """The ends of a distribution's mass, and the same of the distributions that it is built from."""

    low: Any
    high: Any
    parts: tuple[Reach, ...] = ()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Composite:
    """A transformed, folded or mixed distribution with its true support. A pytree."""

    distribution: Any
    reach: Reach

    def log_prob(self, x: Array) -> Array:
        """For `x` within the support."""
        return _log_density(self.distribution, self.reach, x)


def reach_of(distribution: Any) -> Reach:
    """Raises ValueError, with the reason, unless the distribution has a density on one interval."""
    form, parts = _form(distribution)
    if form == "declared":
        return Reach(*_declared(distribution))
    reaches = tuple(map(reach_of, parts))
    if any(type(part).__name__ in ("ImproperUniform", "MaskedDistribution") for part in parts):
        raise ValueError("it is built on an improper or masked distribution")
    low, high = reaches[0][:2]
    if form == "transformed":
        for transform in distribution.transforms:
            low, high = _image(transform, low, high)
    elif form == "folded":
        low, high = np.maximum(0, np.maximum(low, -high)), np.maximum(-low, high)
    elif form == "mixture":
        weights = np.asarray(distribution.mixing_distribution.probs)
        if weights.ndim != 1:
            raise ValueError("it holds a batch of mixtures")
        lows, highs = (np.broadcast_to(np.hstack([x[end] for x in reaches]), weights.shape) for end in (0, 1))
        low, high = _union(lows[weights > 0], highs[weights > 0])
    return Reach(low, high, reaches)


def inner_ends(distribution: Any, reach: Reach) -> np.ndarray:
    """The points within the support at which a component begins or ends, so that the density is not smooth."""
    form, parts = _form(distribution)
    points = np.hstack([[], *(inner_ends(part, within) for part, within in zip(parts, reach.parts, strict=True))])
    if form in ("mixture", "folded"):
        points = np.hstack([points, *(np.ravel(end) for within in reach.parts for end in within[:2])])
    if form == "folded":
        points = abs(points)
    for transform in distribution.transforms if form == "transformed" and points.size else ():
        points = np.ravel(transform(points[:, None]))
    return points[(np.min(reach.low) < points) & (points < np.max(reach.high))]


def _form(distribution: Any) -> tuple[str, list[Any]]:
    """How a distribution is built, and from what. The named ones, such as LogNormal, declare their support."""
    import numpyro.distributions as dist

    if isinstance(distribution, dist.MixtureSameFamily):
        return "mixture", [distribution.component_distribution]
    if isinstance(distribution, dist.MixtureGeneral):
        return "mixture", list(distribution.component_distributions)
    if isinstance(distribution, dist.FoldedDistribution):
        return "folded", [distribution.base_dist]
    if isinstance(distribution, dist.ExpandedDistribution | dist.Independent):
        return "reshaped", [distribution.base_dist]
    kind = type(distribution)
    named = kind is not dist.TransformedDistribution and kind.__module__.startswith("numpyro.")
    if kind.log_prob is dist.TransformedDistribution.log_prob and not named:
        return "transformed", [distribution.base_dist]
    return "declared", []


def _declared(distribution: Any) -> tuple[np.ndarray, np.ndarray]:
    kind = type(distribution).__name__
    if kind.startswith(("Delta", "Hurdle", "ZeroInflated")) or "Censored" in kind or distribution.is_discrete:
        raise ValueError(f"a {kind} has mass on single points")
    if kind == "MaskedDistribution":
        if (base := reach_of(distribution.base_dist)).parts:
            raise ValueError("it masks a transformed or mixed distribution")
        return base.low, base.high
    ends = (
        getattr(distribution.support, "lower_bound", -math.inf),
        getattr(distribution.support, "upper_bound", math.inf),
    )
    low, high = (np.broadcast_to(np.asarray(end, float), distribution.batch_shape) for end in ends)
    if "Truncated" in kind and hasattr(distribution, "base_dist"):
        base = reach_of(distribution.base_dist)
        low, high = np.maximum(low, base.low), np.minimum(high, base.high)
    if not (low < high).all():
        raise ValueError(f"the ends of its {kind} are not in order")
    return low, high


def _image(transform: Any, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval onto which a transform maps another, if it is one to one there."""
    low, high = np.broadcast_arrays(low, high)
    offsets = _OFFSETS.reshape(-1, *[1] * low.ndim)
    with np.errstate(all="ignore"):
        between = low + (high - low) * offsets / (1 + offsets)
        near = [x + 0 * np.zeros_like(low) for x in (between, low + offsets, high - offsets, offsets, -offsets)]
        points = np.concatenate([[low], *near, [high]])
        points = np.sort(np.clip(np.where(np.isnan(points), low, points), low, high), axis=0)
        mapped = np.asarray(transform(jnp.asarray(points)), float)
        rising, falling = (mapped[1:] >= mapped[:-1]).all(0), (mapped[1:] <= mapped[:-1]).all(0)
    # Rounding may spoil the way back in the tails, but a whole branch that is lost gives NaN.
    finite = np.isfinite(mapped) & (mapped != mapped[0]) & (mapped != mapped[-1])
    if not (rising != falling).all() or np.isnan(np.asarray(transform.inv(jnp.asarray(mapped)))[finite]).any():
        raise ValueError(f"its {type(transform).__name__} is not one to one on all that it is applied to")
    return np.minimum(mapped[0], mapped[-1]), np.maximum(mapped[0], mapped[-1])


def _union(lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(lows)
    lows, covered = lows[order], np.maximum.accumulate(highs[order])
    if (gaps := np.flatnonzero(lows[1:] > covered[:-1])).size:
        raise ValueError(f"it has no mass between {covered[gaps[0]]:g} and {lows[gaps[0] + 1]:g}")
    return np.asarray(lows[0]), np.asarray(covered[-1])


def _log_density(distribution: Any, reach: Reach, x: Array) -> Array:
    form, parts = _form(distribution)
    # Rounding may carry a point just past an end.
    x = jnp.where(x < reach.low, reach.low, jnp.where(x > reach.high, reach.high, x))
    if form == "declared":
        return distribution.log_prob(x)
    if form == "mixture":
        each = jnp.hstack([_masked(part, within, x) for part, within in zip(parts, reach.parts, strict=True)])
        return jax.nn.logsumexp(jax.nn.log_softmax(distribution.mixing_distribution.logits) + each)
    if form == "folded":
        return jax.nn.logsumexp(jnp.stack([_masked(parts[0], reach.parts[0], y) for y in (x, -x)]), axis=0)
    log_slope = 0.0
    for transform in reversed(getattr(distribution, "transforms", [])):
        x, y = transform.inv(x), x
        log_slope += transform.log_abs_det_jacobian(x, y)
    return _log_density(parts[0], reach.parts[0], x) - log_slope


def _masked(distribution: Any, reach: Reach, x: Array) -> Array:
    """-inf outside the support. A point inside stands in there, so that no NaN reaches the derivatives."""
    low, high = reach[:2]
    inside = (low <= x) & (x <= high)
    start = jnp.where(jnp.isfinite(low), low, jnp.where(jnp.isfinite(high), high - 2, -1))
    within = start + jnp.where(jnp.isfinite(high - low), (high - low) / 2, 1)
    return jnp.where(inside, _log_density(distribution, reach, jnp.where(inside, x, within)), -np.inf)
