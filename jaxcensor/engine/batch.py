"""Maps a kernel over a batch. Fits, bootstraps and studies all run through here.

A tile is the items that one `vmap` handles together, a chunk is the tiles of one call, and threads share the
chunks. Device memory holds one chunk a thread, whatever the batch.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcensor.engine import progress
from jaxcensor.engine.packing import Packed
from jaxcensor.engine.programs import execute, interpret, may_interpret
from jaxcensor.engine.settings import cores, current, devices
from jaxcensor.numerics.graph.condense import condensed
from jaxcensor.numerics.solve.rounds import LANES, Round
from jaxcensor.numerics.xla import Effort, own_settings

Kernel = Callable[..., Any]

_SMALL_ARGUMENTS = 2048
# Work on more cells than this is compiled at once.
_INTERPRETED = 500_000
# NumPy takes so many together.
_INTERPRETED_AT_ONCE = 16_384

# A CPU tile's working arrays should fit in a core's cache; its items should fill whole vectors.
_CPU_CELLS, _CPU_LANES = 8192, 64
LONE_CELLS = 4096
"""On a CPU, a larger item runs alone."""
# An accelerator's tile is as wide as its memory allows, at this many bytes of working arrays a cell.
_BYTES_PER_CELL, _ACCELERATOR_LANES = 1024, 1 << 16
# A call costs about a millisecond, whatever its tiles. The largest batches can spare so many for each thread.
_TILES_PER_CHUNK, _MOST_TILES = 16, 64
# Stragglers are gathered from up to this many chunks, and a tile hands them on when only this share is left.
_CHUNKS_PER_BLOCK, _STRAGGLING = 16, 0.3


def tile_width(cells: int, device: Any = None) -> int:
    """How many items make a tile, if one item's largest array has `cells` elements."""
    device = device or devices()[0]
    if device.platform == "cpu":
        width = min(_CPU_LANES, _CPU_CELLS // cells)
        # Lanes are worth more than the cache until a single item fills it.
        width = max(width, 16) if cells <= LONE_CELLS else 1
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", 4 << 30)
        width = min(_ACCELERATOR_LANES, memory // (4 * _BYTES_PER_CELL * cells))
    return 1 << (max(width, 1).bit_length() - 1)


def call(kernel: Kernel, *arguments: Any, **static: Any) -> Any:
    """`kernel(*arguments, **static)`, compiled, in float64, as NumPy arrays.

    The kernel and the static values are the key of the compile cache: give the same objects each time.
    """
    small = sum(np.size(x) for x in jax.tree.leaves(arguments)) <= _SMALL_ARGUMENTS
    return call_once(kernel, arguments, static, "quick" if small else "tuned")


def call_once(kernel: Kernel, arguments: tuple[Any, ...], static: Mapping[str, Any], effort: Effort) -> Any:
    """As `call`, with the `effort` that compiling is worth."""
    with own_settings():
        function, small = (
            partial(condensed, partial(kernel, **static)),
            sum(map(np.size, jax.tree.leaves(arguments))) <= _INTERPRETED,
        )
        found = execute((kernel, *static.items()), function, arguments, devices()[0], effort, small)
        return jax.tree.map(np.asarray, found)


def _item(kernel: Kernel, static: Mapping[str, Any], state: int, each: Any, shared: Any) -> Any:
    """With no rounds, since NumPy's loops drop each item that has ended."""
    if not state:
        return kernel(*each, *shared, **static)
    return kernel(*each, *shared, Round(jnp.zeros(state), jnp.array(True), None), **static)[2]


def _chunk(kernel: Kernel, static: Mapping[str, Any], each: Any, shared: Any, used: Any, turn: Any) -> Any:
    """`each` has the axes (tiles, ..., tile). Only the first `used` tiles are computed."""

    def item(each: Any) -> Any:
        if turn is None:
            return Packed.of(kernel(*each, *shared, **static))
        return Packed.of(kernel(*each[:-1], *shared, Round(each[-1], *turn), **static))

    tiles, *_, width = jax.tree.leaves(each)[0].shape

    @jax.jit
    def tile(items: Any) -> Any:
        if width > 1 or turn is not None:
            return jax.vmap(partial(condensed, item, lanes=LANES), -1, -1, axis_name=LANES)(items)
        return jax.tree.map(lambda x: x[..., None], condensed(item, jax.tree.map(lambda x: x[..., 0], items)))

    first = jax.tree.map(lambda x: x[0], each)
    if tiles == 1:
        return jax.tree.map(lambda x: x[None], tile(first))

    def store(i: Any, done: Any) -> Any:
        found = tile(
            jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, i, 0, False, allow_negative_indices=False), each)
        )
        return jax.tree.map(
            lambda whole, x: lax.dynamic_update_index_in_dim(whole, x, i, 0, allow_negative_indices=False), done, found
        )

    blank = jax.tree.map(lambda x: jnp.zeros((tiles, *x.shape), x.dtype), jax.eval_shape(tile, first))
    return lax.fori_loop(np.int32(0), used, store, blank)


class _Run:
    """One call of `run`."""

    def __init__(self, kernel: Kernel, static: Mapping[str, Any], tile: int, tiles: int, effort: Effort) -> None:
        self.key, self.function = (_chunk, kernel, *static.items()), partial(_chunk, kernel, static)
        self.tile, self.tiles, self.size, self.effort = tile, tiles, tile * tiles, effort

    def chunk(self, items: Any, shared: Any, device: Any, turn: Any = None) -> Any:
        """The results for at most `size` items."""
        count = len(jax.tree.leaves(items)[0])
        used = -(-count // self.tile)

        def laid_out(x: np.ndarray) -> np.ndarray:
            """A view with the items last. The transfer to the device transposes faster than a compiled loop would."""
            if count < self.size:
                x, part = np.empty((self.size, *x.shape[1:]), x.dtype), x
                x[:count], x[count : used * self.tile] = part, part[-1]
            return x.reshape(self.tiles, self.tile, *x.shape[1:]).transpose(0, *range(2, x.ndim + 1), 1)

        def in_order(x: Any) -> np.ndarray:
            return (
                np.asarray(x)[:used]
                .transpose(0, -1, *range(1, x.ndim - 1))
                .reshape(used * self.tile, *x.shape[1:-1])[:count]
            )

        arguments = (jax.tree.map(laid_out, items), shared, np.int32(used), turn)
        found = execute(self.key, self.function, arguments, device, self.effort)
        return jax.tree.map(in_order, found).unpacked()


def run(
    kernel: Kernel,
    each: tuple[Any, ...],
    shared: tuple[Any, ...] = (),
    static: Mapping[str, Any] | None = None,
    *,
    cells: int = 1,
    prepare: Callable[[Any], Any] = lambda each: each,
    state: int = 0,
    planned: int | None = None,
    effort: Effort = "tiled",
    widest: int | None = None,
) -> Any:
    """`kernel(*each[i], *shared, **static)` for every i along the leading axis of `each`, stacked.

    `cells` sizes the tiles (see `tile_width`). `prepare` is applied on the host to each chunk of `each`. Calls that
    give the same `planned` number of items share one program. `widest` narrows a CPU's tiles.

    With `state`, the length of an iteration's state, the kernel also takes a `Round` and gives (state, whether it
    is still running, result). The items that are still running are gathered into new tiles until none is left.
    """
    total, found = len(jax.tree.leaves(each)[0]), devices()
    on_cpu, planned = found[0].platform == "cpu", planned or total

    def items(index: Any) -> Any:
        return tuple(prepare(jax.tree.map(lambda x: x[index], each)))

    if may_interpret(found[0], max(planned, total) * cells <= _INTERPRETED):
        width, function = max(_INTERPRETED_AT_ONCE // cells, 1), partial(_item, kernel, static or {}, state)
        parts = (items(slice(i, i + width)) for i in range(0, total, width))
        with own_settings():
            key = (_item, kernel, state, *(static or {}).items())
            if (stacked := interpret(key, function, parts, shared, total, found[0])) is not None:
                return stacked

    tile = tile_width(cells, found[0]) if planned > 1 else 1
    tile = min(tile, widest or tile) if on_cpu else tile
    while tile >= 8 * max(planned, 4):
        tile //= 8
    many = on_cpu and planned > 2 * tile and tile * cells <= 2 * _CPU_CELLS
    tiles = 1 if not many else _MOST_TILES if planned >= 4 * _MOST_TILES * tile else _TILES_PER_CHUNK
    job = _Run(kernel, static or {}, tile, tiles, effort)
    threads = min(max(len(found), current().threads or cores()) if on_cpu else 2 * len(found), -(-total // job.size))
    # A block is what one thread sees to its end.
    blocks = threads * -(-total // (threads * job.size * (_CHUNKS_PER_BLOCK if state else 1)))
    block = -(-total // (blocks * tile)) * tile if state else job.size
    starts, lock, stop = iter(range(0, total, block)), threading.Lock(), threading.Event()
    results: list[Any] = []

    def keep(index: Any, values: Any) -> None:
        with lock:
            if not results:
                results.append(jax.tree.map(lambda x: np.empty((total, *x.shape[1:]), x.dtype), values))
        for whole, piece in zip(jax.tree.leaves(results[0]), jax.tree.leaves(values), strict=True):
            whole[index] = piece

    def iterate(start: int, constants: Any, device: Any) -> None:
        todo, fresh = np.arange(start, min(start + block, total)), True
        states = np.zeros((len(todo), state))
        while len(todo) and not stop.is_set():
            turn, running = (
                (np.bool_(fresh), np.float64(_STRAGGLING * tile * (len(todo) > tile))),
                np.empty(len(todo), bool),
            )
            for part in (slice(i, i + job.size) for i in range(0, len(todo), job.size)):
                index = slice(todo[part][0], todo[part][-1] + 1) if fresh else todo[part]
                states[part], running[part], ends = job.chunk((*items(index), states[part]), constants, device, turn)
                keep(index, ends)
                advance(int((~running[part]).sum()))
            todo, states, fresh = todo[running], states[running], False

    def work(device: Any) -> None:
        with own_settings():
            constants = shared if total <= job.size else jax.device_put(shared, device)
            while not stop.is_set():
                with lock:
                    start = next(starts, None)
                if start is None:
                    return
                if state:
                    iterate(start, constants, device)
                else:
                    keep(slice(start, start + block), job.chunk(items(slice(start, start + block)), constants, device))
                    advance(min(block, total - start))

    with progress.counting(total) as advance:
        if threads == 1:
            work(found[0])
            return results[0]
        with ThreadPoolExecutor(threads) as pool:
            try:
                for task in [pool.submit(copy_context().run, work, found[i % len(found)]) for i in range(threads)]:
                    task.result()
            finally:
                stop.set()
    return results[0]
