"""Runs programs, in NumPy while they are small and few calls are made, and else compiled. A bounded number are kept.

Each executable holds memory mappings, hundreds for a large one. Linux allows a process 65,530, and compiling
beyond that aborts the interpreter. JAX's own caches keep thousands of executables, so none of ours enters them.
"""

from __future__ import annotations

import contextlib
import math
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from itertools import chain
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcensor import collector
from jaxcensor.engine import disk_cache, progress
from jaxcensor.numerics import plain, xla
from jaxcensor.numerics.interpreter.program import Program
from jaxcensor.numerics.interpreter.source import TooSlow

MOST_PROGRAMS = 96
_SHARE_OF_MAPPINGS = 0.5
# Settled work of up to so many rows of an MLE is done in NumPy; and of so many, if rows take loops of their own.
_ROWS, _ROWS_WITH_SERIES = 2_000_000, 100_000
_SETTLED: ContextVar[float | None] = ContextVar("settled", default=None)


class _Slot:
    """Threads that meet a program at the same moment wait for one of them to make it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.executable: Any = None
        self.interpreted: Program | None = None
        self.too_many = math.inf
        """NumPy has been too slow for this many items."""


_slots: OrderedDict[Hashable, _Slot] = OrderedDict()
_lock = threading.Lock()


class _Call:
    """`function(*arguments)`, as a function of arrays."""

    def __init__(self, key: Hashable, function: Callable[..., Any], arguments: tuple[Any, ...], how: Hashable) -> None:
        self.function, (self.leaves, self.structure) = function, jax.tree.flatten(arguments)
        self.what = (key, self.structure, *((np.shape(x), getattr(x, "dtype", type(x))) for x in self.leaves))
        signature: Any = (self.what, how, plain.is_on())
        with _lock:
            self.slot = _slots.get(signature) or _slots.setdefault(signature, _Slot())
            _slots.move_to_end(signature)

    def flat(self, *leaves: Any) -> Any:
        return self.function(*jax.tree.unflatten(self.structure, leaves))

    def in_numpy(self, blocks: Iterable[list[Any]], items: int) -> list[Any] | None:
        """The results for each block of leaves, or None if compiling is quicker."""
        slot, rows = self.slot, _SETTLED.get()
        with slot.lock:
            if (0 if rows else items) >= slot.too_many:
                return None
            if slot.interpreted is None:
                _make_room()
                with progress.compiling():
                    types = [repr(jax.typeof(x)) for x in self.leaves]
                    slot.interpreted = disk_cache.kept((self.what, types), self._translated)
            if slot.interpreted is None:
                slot.too_many = 0
            elif rows:
                if rows <= _ROWS_WITH_SERIES or not slot.interpreted.has_series:
                    return slot.interpreted.unhurried(blocks)
            else:
                with contextlib.suppress(TooSlow):
                    return slot.interpreted.job(blocks, items)
                slot.too_many = items
        return None

    def _translated(self) -> Program | None:
        with contextlib.suppress(TooSlow), collector.paused():
            return Program(self.flat, self.leaves)
        return None


def execute(
    key: Hashable,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    device: Any,
    effort: xla.Effort,
    small: bool = False,
) -> Any:
    """`function(*arguments)` on the device, or if it is `small` perhaps in NumPy.

    Functions with equal keys must compute the same. Call it under `own_settings`. The results may be on their way.
    """
    call = _Call(key, function, arguments, (device, effort))
    slot, tried = call.slot, call.slot.too_many > (0 if _SETTLED.get() else 1) and may_interpret(device, small)
    with jax.default_device(device):
        if tried and (found := call.in_numpy([[np.asarray(x)[None] for x in call.leaves]], 1)):
            return jax.tree.map(lambda x: x[0, ...], found[0])
        with slot.lock:
            if slot.executable is None:
                _make_room()
                slot.executable = build(call.what, call.flat, call.leaves, device, effort)
        return slot.executable(*call.leaves)


def interpret(
    key: Hashable, function: Callable[..., Any], blocks: Iterator[Any], shared: Any, items: int, device: Any
) -> Any:
    """`function(item, shared)` in NumPy for each item of the blocks, stacked; or None if compiling is quicker."""
    first = next(blocks)
    call = _Call(key, function, (jax.tree.map(lambda x: x[0], first), shared), None)
    common = [np.asarray(x)[None] for x in jax.tree.leaves(shared)]
    leaves = (jax.tree.leaves(block) + common for block in chain([first], blocks))
    with jax.default_device(device):
        found = call.in_numpy(leaves, items)
    return found and jax.tree.map(lambda *parts: np.concatenate(parts), *found)


@contextlib.contextmanager
def settled(rows: float | None) -> Iterator[None]:
    """For work whose last digits must not depend on how it is divided, or on what ran before.

    Whether it is compiled follows from its whole size alone, in rows of an MLE. None settles nothing.
    """
    token = _SETTLED.set(rows or _SETTLED.get())
    try:
        yield
    finally:
        _SETTLED.reset(token)


def always_compiled(wanted: bool = True) -> contextlib.AbstractContextManager[None]:
    """For work that is known to be long."""
    return settled(math.inf if wanted else None)


def may_interpret(device: Any, small: bool) -> bool:
    """`small` speaks of one call."""
    small = small if (rows := _SETTLED.get()) is None else rows <= _ROWS
    return small and device.platform == "cpu" and os.environ.get("JAXCENSOR_COMPILE") != "always"


def build(what: object, function: Callable[..., Any], leaves: list[Any], device: Any, effort: xla.Effort) -> Any:
    """Trace and compile. JAX's caches hold the function weakly, so they forget it with the executable."""
    with progress.compiling():
        return plain.if_need_be(lambda: disk_cache.compiled(what, function, leaves, device, effort))


def _make_room() -> None:
    """Drop the programs that were used longest ago. One that is running lives on until it ends."""
    crowded = _crowded()
    with _lock:
        most = max(len(_slots) // 2, 1) if crowded else MOST_PROGRAMS
        while len(_slots) > most:
            _slots.popitem(last=False)


def _crowded() -> bool:
    """Whether the process is using too many of the memory mappings that it may have."""
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SHARE_OF_MAPPINGS * limit
    return False
