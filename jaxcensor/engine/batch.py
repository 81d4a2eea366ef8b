"""Compiles a kernel and maps it over a batch.

A tile is the items that one `vmap` handles together, a chunk is the tiles of one call, and threads share
the chunks. Device memory holds two chunks a thread, whatever the batch.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcensor.data.checks import cores
from jaxcensor.engine.programs import execute
from jaxcensor.engine.settings import current, devices
from jaxcensor.numerics.xla import Effort, own_settings

Kernel = Callable[..., Any]

_SMALL_ARGUMENTS = 2048

# A CPU tile's working arrays should fit in a core's cache; its items should fill whole vectors.
_CPU_CELLS, _CPU_LANES = 16384, 128
LONE_CELLS = 4096
"""On a CPU, a larger item runs alone."""
# An accelerator's tile is as wide as its memory allows, at this many bytes of working arrays a cell.
_BYTES_PER_CELL, _ACCELERATOR_LANES = 1024, 1 << 16
_TILES_PER_CHUNK = 16


def tile_width(cells: int, device: Any = None) -> int:
    """How many items make a tile, if one item's largest array has `cells` elements."""
    device = device or devices()[0]
    if device.platform == "cpu":
        width = min(_CPU_LANES, _CPU_CELLS // cells)
        # Lanes are worth more than the cache until a single item fills it.
        width = max(width, 32) if cells <= LONE_CELLS else 1
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", 4 << 30)
        width = min(_ACCELERATOR_LANES, memory // (4 * _BYTES_PER_CELL * cells))
    return 1 << (max(width, 1).bit_length() - 1)


def _one(kernel: Kernel, static: Mapping[str, Any], each: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
    return kernel(*each, *shared, **static)


def _chunk(kernel: Kernel, static: Mapping[str, Any], each: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
    """`each` has the axes (tiles, ..., tile)."""
    item, tile = partial(_one, kernel, static, shared=shared), jax.tree.leaves(each)[0].shape[-1]
    if tile == 1:
        return lax.map(item, jax.tree.map(lambda x: x[..., 0], each))
    tiled = lax.map(jax.vmap(item, -1), each)
    return jax.tree.map(lambda x: x.reshape(x.shape[0] * tile, *x.shape[2:]), tiled)


def call(kernel: Kernel, *arguments: Any, **static: Any) -> Any:
    """`kernel(*arguments, **static)`, compiled, in float64, as NumPy arrays.

    The kernel and the static values are the key of the compile cache: give the same objects each time.
    """
    small = sum(np.size(x) for x in jax.tree.leaves(arguments)) <= _SMALL_ARGUMENTS
    return call_once(kernel, arguments, static, "quick" if small else "tuned")


def call_once(kernel: Kernel, arguments: tuple[Any, ...], static: Mapping[str, Any], effort: Effort) -> Any:
    """As `call`, with the `effort` that compiling is worth."""
    with own_settings():
        found = execute((kernel, *static.items()), partial(kernel, **static), arguments, devices()[0], effort)
        return jax.tree.map(np.asarray, found)


def run(
    kernel: Kernel,
    each: tuple[Any, ...],
    shared: tuple[Any, ...] = (),
    static: Mapping[str, Any] | None = None,
    cells: int = 1,
    tile: int | None = None,
    prepare: Callable[[Any], Any] = lambda each: each,
) -> Any:
    """`kernel(*each[i], *shared, **static)` for every i along the leading axis of `each`, stacked.

    `cells` sizes the tiles (see `tile_width`). `prepare` is applied on the host to each chunk of `each`.
    """
    total = len(jax.tree.leaves(each)[0])
    found = devices()
    on_cpu = found[0].platform == "cpu"
    if tile is None:
        tile = tile_width(cells, found[0])
        while tile >= 8 * max(total, 4):
            tile //= 8
    threads = max(len(found), current().threads or cores()) if on_cpu else 2 * len(found)
    many = on_cpu and total >= 4 * tile * _TILES_PER_CHUNK and tile * cells <= 2 * _CPU_CELLS
    tiles = _TILES_PER_CHUNK if many else 1
    size = tile * tiles
    key, function = (_chunk, kernel, *(static or {}).items()), partial(_chunk, kernel, static or {})
    starts, lock, stop = iter(range(0, total, size)), threading.Lock(), threading.Event()

    def cut(start: int, x: np.ndarray) -> np.ndarray:
        part = x[start : start + size]
        return part if len(part) == size else np.concatenate([part, np.repeat(part[-1:], size - len(part), 0)])

    def laid_out(x: np.ndarray) -> np.ndarray:
        """A view with the items last. The transfer to the device transposes faster than a compiled loop would."""
        return np.moveaxis(x.reshape(tiles, tile, *x.shape[1:]), 1, -1)

    def launch(constants: Any, device: Any) -> tuple[int, Any] | None:
        """The next chunk's start and its output, which may still be on its way."""
        with lock:
            start = next(starts, None)
        if start is None or stop.is_set():
            return None
        part = jax.tree.map(laid_out, prepare(jax.tree.map(partial(cut, start), each)))
        return start, execute(key, function, (part, constants), device, "tiled")

    def work(device: Any, running: tuple[int, Any] | None = None) -> None:
        with own_settings(), jax.default_device(device):
            constants = jax.device_put(shared, device)
            running = running or launch(constants, device)
            while running:
                # Among threads, the next chunk is under way while this one is copied out. Alone that only costs cache.
                (start, output), ahead = running, launch(constants, device) if threads > 1 else None
                for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(output), strict=True):
                    whole[start : start + size] = np.asarray(piece)[: total - start]
                running = ahead or launch(constants, device)

    # The first chunk is launched alone, so that the kernel is traced and compiled once.
    with own_settings(), jax.default_device(found[0]):
        first = launch(jax.device_put(shared, found[0]), found[0])
    assert first is not None
    results = jax.tree.map(lambda x: np.empty((total, *x.shape[1:]), x.dtype), first[1])
    threads = min(threads, -(-total // size))
    if threads == 1:
        work(found[0], first)
        return results
    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(work, [found[i % len(found)] for i in range(threads)], [first, *[None] * (threads - 1)]))
        finally:
            stop.set()
    return results


def over_block(kernel: Kernel, static: dict[str, Any], width: int, blocks: Any, shared: Any) -> Any:
    """Runs a kernel on `width` replications at a time."""

    def one(inputs: Any) -> Any:
        return kernel(*inputs, *shared, **static)

    def tile(inputs: Any) -> Any:
        if width == jax.tree.leaves(inputs)[0].shape[-1] > 1:
            return jax.vmap(one, -1, -1)(inputs)
        first = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), inputs)
        return jax.tree.map(
            lambda x: jnp.moveaxis(x, 0, -1), lax.map(one, first, batch_size=width if width > 1 else None)
        )

    return lax.map(tile, blocks)
