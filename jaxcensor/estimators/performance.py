"""Reduces a block of a study's outcomes, on its device, to what the performance measures need."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.outcomes import Outcome, concatenated

# An error's bin is its sign, its exponent and this many bits of its mantissa: 128 bins an octave.
BITS = 7


SHIFT, HALF = 52 - BITS, 1 << (11 + BITS)


CODES = 128


def _moments(x: Array, keep: Array) -> Array:
    count = keep.sum(-1)
    mean = jnp.where(keep, x, 0).sum(-1) / jnp.maximum(count, 1)
    gap = jnp.where(keep, x - mean[..., None], 0)
    return jnp.stack([count, mean, *((gap**power).sum(-1) for power in (2, 3, 4))], -1)


def reduce(outcome: Outcome, true: Array, shares: Array, valid: Array, wanted: Array) -> tuple[Array, ...]:
    """A block of replications, on the last axis, to its moments and to a cause and a bin for each estimate."""
    error, true = outcome.value - true[:, None], true[:, None]
    used = jnp.isfinite(error) & wanted
    length = outcome.high - outcome.low
    bounded = used & ~(jnp.isnan(outcome.low) | jnp.isnan(outcome.high))
    series = [
        (error, used),
        (error**2, used),
        (abs(error), used),
        (outcome.stderr**2, used & jnp.isfinite(outcome.stderr)),
        (((outcome.low <= true) & (true <= outcome.high)) * 1.0, bounded),
        (length, bounded & jnp.isfinite(length)),
    ]
    moments = _moments(*(jnp.stack(part, 1) for part in zip(*series, strict=True)))
    output = jnp.arange(len(true))[:, None]
    magnitude = lax.bitcast_convert_type(abs(error), np.int64) >> SHIFT
    bins = 2 * HALF * output + jnp.where(error < 0, HALF - 1 - magnitude, HALF + magnitude)
    causes = (2 * output + used) * CODES + outcome.status
    shares = _moments(shares, jnp.broadcast_to(valid & wanted, shares.shape))
    return moments, shares, jnp.where(wanted, causes, -1).astype(np.int32), jnp.where(used, bins, -1).astype(np.int32)


def _in_order(block: Array) -> Array:
    return jnp.moveaxis(block, 0, -2).reshape(*block.shape[1:-1], -1)


def reduced(outcomes: Any, shares: Array, valid: Array, index: Array, true: Array, stop: Array, keep: bool) -> Any:
    """A block's totals, and its outcomes if they are kept."""
    outcomes, shares, valid, index = jax.tree.map(_in_order, (outcomes, shares, valid, index))
    outcome = concatenated(outcomes, valid)
    return reduce(outcome, true, shares, valid, index < stop), outcome if keep else None
