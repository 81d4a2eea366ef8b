"""Runs programs, in NumPy while they are small and few calls are made, and else compiled. A bounded number are kept.

Each executable holds memory mappings, hundreds for a large one. Linux allows a process 65,530, and compiling
beyond that aborts the interpreter. JAX's own caches keep thousands of executables, so none of ours enters them.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcensor.engine import disk_cache, progress
from jaxcensor.numerics import plain, xla
from jaxcensor.numerics.interpreter.program import Program, TooSlow

MOST_PROGRAMS = 96
_SHARE_OF_MAPPINGS = 0.5
_ALWAYS = ContextVar("always", default=False)


class _Slot:
    """Threads that meet a program at the same moment wait for one compilation."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.executable: Any = None
        self.interpreted: Program | None = None
        self.too_slow = False


_slots: OrderedDict[Hashable, _Slot] = OrderedDict()
_lock = threading.Lock()


def execute(
    key: Hashable,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    device: Any,
    effort: xla.Effort,
    small: bool,
) -> Any:
    """`function(*arguments)` on the device, or if it is `small` perhaps in NumPy.

    Functions with equal keys must compute the same. Call it under `own_settings`. The results may be on their way.
    """
    leaves, structure = jax.tree.flatten(arguments)
    signature: Any = (
        key,
        structure,
        device,
        effort,
        plain.is_on(),
        *((np.shape(x), getattr(x, "dtype", type(x))) for x in leaves),
    )
    with _lock:
        slot = _slots.get(signature) or _slots.setdefault(signature, _Slot())
        _slots.move_to_end(signature)

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    with jax.default_device(device):
        with slot.lock:
            if slot.executable is None and small and not slot.too_slow and may_interpret(device):
                try:
                    if slot.interpreted is None:
                        _make_room()
                        with progress.compiling():
                            slot.interpreted = Program(flat, leaves)
                    return slot.interpreted(*leaves)
                except TooSlow:
                    slot.interpreted, slot.too_slow = None, True
            if slot.executable is None:
                _make_room()
                slot.executable = build(flat, leaves, device, effort)
        return slot.executable(*leaves)


@contextlib.contextmanager
def always_compiled(wanted: bool = True) -> Iterator[None]:
    """For work that is known to be long, or whose last digits must not depend on how it is divided."""
    token = _ALWAYS.set(wanted or _ALWAYS.get())
    try:
        yield
    finally:
        _ALWAYS.reset(token)


def may_interpret(device: Any) -> bool:
    return device.platform == "cpu" and not _ALWAYS.get() and os.environ.get("JAXCENSOR_COMPILE") != "always"


def build(function: Callable[..., Any], leaves: list[Any], device: Any, effort: xla.Effort) -> Any:
    """Trace and compile. JAX's caches hold the function weakly, so they forget it with the executable."""
    with progress.compiling():
        return plain.if_need_be(lambda: disk_cache.compiled(function, leaves, device, effort))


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
