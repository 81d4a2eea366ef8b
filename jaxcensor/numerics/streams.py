"""Random numbers that are addressed, not consumed: a row's draws depend on the key and the row's index alone."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.special import arrays as el

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(key: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """JAX's own generator, Threefry-2x32, unrolled: on a CPU JAX runs it as a loop that cannot be fused."""
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = a + words[0], b + words[1]
    for group in range(5):
        for turn in _ROTATIONS[group % 2]:
            a = a + b
            b = a ^ ((b << np.uint32(turn)) | (b >> np.uint32(32 - turn)))
        a, b = a + words[(group + 1) % 3], b + (words[(group + 2) % 3] + np.uint32(group + 1))
    return a, b


def root(*names: Any) -> np.ndarray:
    """The two words of a key, from a seed and whatever else tells its stream from others."""
    return np.frombuffer(hashlib.sha256(repr(names).encode()).digest()[:8], "<u4").astype(np.uint32)


def folded(words: np.ndarray, index: Any) -> np.ndarray:
    """On the host: the words of `key_at` for each index, on the last axis."""
    index = np.atleast_1d(index).astype(np.int64)
    key = np.broadcast_to(words, (len(index), 2)).T
    return np.stack(threefry(key, (index >> 32).astype(np.uint32), index.astype(np.uint32)), -1)


def key_at(words: Array, index: Array) -> Array:
    """The key of replication `index`."""
    low, high = index.astype(np.uint32), (index >> 32).astype(np.uint32)
    return jax.random.wrap_key_data(jnp.stack(threefry(words, high, low)), impl="threefry2x32")


def bits(key: Array, shape: tuple[int, ...]) -> Array:
    """32 random bits for each element."""
    words, places = jax.random.key_data(key), lax.iota(np.uint32, int(np.prod(shape))).reshape(shape)
    return once(lambda place: jnp.bitwise_xor(*threefry(words, jnp.zeros_like(place), place)), places)


def jax_uniform(key: Array, size: int) -> Array:
    """The numbers of `jax.random.uniform`, from 0 up to 1."""
    return uniform(key, 0, size) - 2.0**-53


def uniform(key: Array, stream: int | Array, size: int) -> Array:
    """`size` numbers strictly between 0 and 1. A longer draw begins with the shorter one."""
    words = jax.random.key_data(key)

    def one(row: Array) -> Array:
        a, b = threefry(words, jnp.asarray(stream, np.uint32), row)
        bits = (a.astype(np.uint64) << 20) | (b >> 12).astype(np.uint64) | np.uint64(0x3FF << 52)
        return lax.bitcast_convert_type(bits, np.float64) - (1 - 2.0**-53)

    return once(one, lax.iota(np.uint32, size))


def exponential(key: Array, stream: int | Array, size: int) -> Array:
    """`size` standard exponential numbers."""
    return once(lambda u: -el.log(u), uniform(key, stream, size))


def once(f: Callable[[Array], Array], rows: Array) -> Array:
    """`f` of an array. Without the barrier XLA would compute it again inside each of its uses."""
    return lax.optimization_barrier(f(rows))
