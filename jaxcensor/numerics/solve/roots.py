"""The root of an increasing function of one variable."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def increasing_root(f: Callable[[Array], Array], start: Array, reach: float = 2000.0) -> Array:
    """Solve f(x) = 0 by Newton's method, kept inside a bracket by bisection. Differentiable.

    Gives -inf or inf if f keeps one sign within `reach` of `start`, and NaN if the search fails.
    """
    eps = jnp.finfo(start.dtype).eps

    def solve(f: Callable[[Array], Array], start: Array) -> Array:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, low, high, last, steps, _ = state
            value, slope = jax.jvp(f, (x,), (jnp.ones_like(x),))
            # A formula that overflows gives NaN far out, on the side that the search came towards.
            above = jnp.where(jnp.isnan(value), x > start, value > 0)
            low, high = jnp.where(above, low, x), jnp.where(above, x, high)
            move = -value / slope
            bracketed = jnp.isfinite(high - low)
            stride = 2 * abs(x - start) + 2
            useful = (x + move >= low) & (x + move <= high) & (slope < np.inf)
            # Slow progress, as on a doubly exponential tail, hands over to bisection or a long stride.
            useful &= (abs(move) <= stride) & ((abs(move) <= 0.7 * last) | (abs(move) < eps**0.5))
            move = jnp.where(
                useful, move, jnp.where(bracketed, (low + high) / 2 - x, jnp.where(above, -stride, stride))
            )
            close = abs(move) <= jnp.where(useful, eps**0.75, 4 * eps) * (1 + abs(x))
            # On a plateau, rounding keeps the steps from ever getting small.
            flat = (steps > 40) & bracketed & (abs(value) <= 64 * eps)
            move, close = jnp.where(flat, 0, move), close | flat
            gone = ~bracketed & (abs(x - start) > reach)
            x = jnp.where(gone, jnp.where(above, -np.inf, np.inf), x + move)
            x = jnp.where(jnp.isnan(value) & (close | gone), np.nan, x)
            return x, low, high, abs(move), steps + 1, close | gone

        far = jnp.full_like(start, np.inf)
        first: tuple[Array, ...] = (start, -far, far, far, jnp.int32(0), jnp.array(False))
        x, *_, done = lax.while_loop(lambda s: ~s[5] & (s[4] < 200), step, first)
        return jnp.where(done, x, np.nan)

    return lax.custom_root(f, start, solve, lambda linear, y: y / linear(jnp.ones_like(y)))
