"""Rewrites a loop so that it carries scalars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcensor.numerics.internals import replayed

# The most elements of an array that is taken apart, and the most along one axis.
SMALL, SHORT = 128, 7


def is_short(aval: Any) -> bool:
    return all(length <= SHORT for length in aval.shape)


def _as_scalars(arrays: Sequence[Any]) -> list[Any]:
    return [
        list(jnp.ravel(x)) if is_short(x) and 0 < x.size <= SMALL and not _is_key(x) else x
        for x in map(jnp.asarray, arrays)
    ]


def _is_key(x: Any) -> bool:
    return jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def _as_arrays(parts: Sequence[Any], avals: Sequence[Any]) -> list[Any]:
    return [
        jnp.stack(x).reshape(aval.shape) if isinstance(x, list) else x for x, aval in zip(parts, avals, strict=True)
    ]


def opened_loop(params: dict[str, Any], lanes: str | None, *arrays: Any) -> list[Any]:
    """A `while` that carries scalars, which pass from one small loop to the next as they are.

    Under `vmap` JAX would choose each lane's state by a loop for each array. Here that is one more small operation.
    """
    condition, body, split = params["cond_jaxpr"], params["body_jaxpr"], params["cond_nconsts"] + params["body_nconsts"]
    of_condition, of_body = arrays[: params["cond_nconsts"]], arrays[params["cond_nconsts"] : split]

    if any(equation.primitive.name == "psum" for equation in condition.jaxpr.eqns):
        # Its lanes end together already.
        lanes = None

    def with_verdict(state: Sequence[Any]) -> tuple[Any, Any, list[Any]]:
        (going,) = replayed(condition, *of_condition, *state)
        share = jnp.where(going, 1.0, 0.0).astype(dtype)
        return share if lanes is None else lax.pmax(share, lanes), share, _as_scalars(state)

    def step(carried: tuple[Any, Any, list[Any]]) -> tuple[Any, Any, list[Any]]:
        old = _as_arrays(carried[2], body.out_avals)
        new = replayed(body, *of_body, *old)
        return with_verdict(
            new if lanes is None else [jnp.where(carried[1] > 0, a, b) for a, b in zip(new, old, strict=True)]
        )

    dtype = next((x.dtype for x in body.out_avals if x.dtype.name.startswith("float")), np.float64)
    last = lax.while_loop(lambda carried: carried[0] > 0, step, with_verdict(arrays[split:]))
    return _as_arrays(last[2], body.out_avals)
