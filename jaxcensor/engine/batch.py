"""Compiles a kernel and maps it over a batch.

A tile is the items that one `vmap` handles together, a chunk is the tiles of one call, and threads share
the chunks. Device memory holds one chunk a thread, whatever the batch.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, Literal

import jax
import numpy as np
from jax import lax

from jaxcensor import quick
from jaxcensor.data.checks import cores
from jaxcensor.engine.settings import current, devices

Kernel = Callable[..., Any]
Effort = Literal["quick", "brisk", "tuned"]
Options = tuple[tuple[str, Any], ...] | None

_CPU_TUNED = (
    ("xla_cpu_prefer_vector_width", 512),
    # Library reductions hop to XLA's thread pool, which costs more than a tile's whole sum.
    ("xla_cpu_experimental_ynn_fusion_type", ""),
    # Keeps optimisation barriers in place until after fusion.
    ("xla_disable_hlo_passes", "cse_barrier_expander"),
)
# For a program that runs once on many rows: it compiles in half the time, and runs a little slower.
_CPU_BRISK = tuple(
    (dict(_CPU_TUNED) | dict(quick.OPTIONS) | {"xla_backend_optimization_level": 1}).items(),
)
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


@lru_cache(maxsize=256)
def program(kernel: Kernel, static: tuple[tuple[str, Any], ...], tile: int, options: Options) -> Any:
    """The jitted function of (each, shared). With `tile` 0 it takes one item, else (tiles, ..., tile)."""

    def one(each: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
        return kernel(*each, *shared, **dict(static))

    def chunk(each: tuple[Any, ...], shared: tuple[Any, ...]) -> Any:
        item = partial(one, shared=shared)
        if tile == 1:
            return lax.map(item, jax.tree.map(lambda x: x[..., 0], each))
        tiled = lax.map(jax.vmap(item, -1), each)
        return jax.tree.map(lambda x: x.reshape(x.shape[0] * tile, *x.shape[2:]), tiled)

    return jax.jit(chunk if tile else one, compiler_options=dict(options or ()))


def call(kernel: Kernel, *arguments: Any, **static: Any) -> Any:
    """`kernel(*arguments, **static)`, compiled, in float64, as NumPy arrays.

    The kernel and the static values are the key of the compile cache: give the same objects each time.
    """
    small = sum(np.size(x) for x in jax.tree.leaves(arguments)) <= _SMALL_ARGUMENTS
    return call_once(kernel, arguments, static, "quick" if small else "tuned")


def call_once(kernel: Kernel, arguments: tuple[Any, ...], static: Mapping[str, Any], effort: Effort) -> Any:
    """As `call`, with the `effort` that compiling is worth."""
    device = devices()[0]
    compiled = program(kernel, tuple(static.items()), 0, compiler_options(device, effort))
    with jax.enable_x64(True), jax.default_device(device):
        return jax.tree.map(np.asarray, compiled((), arguments))


def compiler_options(device: Any, effort: Effort = "tuned") -> Options:
    """XLA's options for a program on this device."""
    return (
        {"quick": quick.OPTIONS, "brisk": _CPU_BRISK, "tuned": _CPU_TUNED}[effort] if device.platform == "cpu" else None
    )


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
    compiled = program(kernel, tuple((static or {}).items()), tile, compiler_options(found[0]))
    starts, lock, stop = iter(range(0, total, size)), threading.Lock(), threading.Event()
    results: list[Any] = []

    def cut(start: int, x: np.ndarray) -> np.ndarray:
        part = x[start : start + size]
        return part if len(part) == size else np.concatenate([part, np.repeat(part[-1:], size - len(part), 0)])

    def laid_out(x: np.ndarray) -> np.ndarray:
        """A view with the items last. The transfer to the device transposes faster than a compiled loop would."""
        return np.moveaxis(x.reshape(tiles, tile, *x.shape[1:]), 1, -1)

    def work(device: Any, limit: int = total) -> None:
        with jax.enable_x64(True), jax.default_device(device):
            constants = jax.device_put(shared, device)
            for _ in range(limit):
                with lock:
                    start = next(starts, None)
                if start is None or stop.is_set():
                    return
                part = prepare(jax.tree.map(partial(cut, start), each))
                output = compiled(jax.tree.map(laid_out, part), constants)
                if not results:
                    results.append(jax.tree.map(lambda x: np.empty((total, *x.shape[1:]), x.dtype), output))
                for whole, piece in zip(jax.tree.leaves(results[0]), jax.tree.leaves(output), strict=True):
                    whole[start : start + size] = np.asarray(piece)[: total - start]

    # The first chunk runs alone, so that the kernel is traced and compiled once.
    work(found[0], limit=1)
    threads = min(threads, -(-total // size) - 1)
    if threads == 1:
        work(found[-1])
    elif threads:
        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(work, [found[(i + 1) % len(found)] for i in range(threads)]))
            finally:
                stop.set()
    return results[0]
