"""JAX's settings while the package computes, and how hard XLA works on a program.

XLA's options are internal and change between versions. One that the installed version refuses is left out.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal

import jax
import numpy as np

from jaxcensor import collector
from jaxcensor.numerics import plain
from jaxcensor.numerics.internals import named, optional, setting

Effort = Literal["quick", "repeated", "light", "tuned", "tiled"]

_EMITTERS = "xla_cpu_use_fusion_emitters"
_QUICK = {
    "xla_backend_optimization_level": 0,
    _EMITTERS: False,
    # Without those emitters a transposing copy may stay unfused, and in jaxlib 0.10.2 this pass then drops it.
    "xla_disable_hlo_passes": "simplification after layout assignment",
}
# The older emitters reorder the arithmetic inside a reduction, which is where `graph.kernel` puts formulas.
_EXACT = {_EMITTERS: True, "xla_cpu_enable_fast_math": False}
# Optimisation barriers stay until after fusion. A small loop that holds one cannot be made into a single kernel.
_KEEP_BARRIERS = "cse_barrier_expander,small-while-loop-hoisting"
_TUNED = _EXACT | {
    "xla_cpu_prefer_vector_width": 512,
    # Library reductions hop to XLA's thread pool, which costs more than a tile's whole sum.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": _KEEP_BARRIERS,
}
CPU: dict[Effort, dict[str, Any]] = {
    # For a program that would take longer to optimise than to run.
    "quick": _QUICK,
    # For a small one that is cheap to compile and often repeated.
    "repeated": _QUICK | {"xla_backend_optimization_level": 1},
    # For one sample, where compiling takes about as long as running.
    "light": _TUNED
    | {"xla_backend_optimization_level": 1, "xla_disable_hlo_passes": f"{_KEEP_BARRIERS},tree_reduction_rewriter"},
    "tuned": _TUNED,
    # The engine's own threads keep the cores busy, so no loop is split among them.
    "tiled": _TUNED
    | {"xla_disable_hlo_passes": f"{_KEEP_BARRIERS},cpu-parallel-task-assigner,tree_reduction_rewriter"},
}

_refused: set[str] = set()
_UNFUSED = ContextVar("unfused", default=False)


def _has_threads() -> bool:
    """If JAX no longer tells, whether the package has compiled anything."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", _platforms_used))


_forked: list[bool] = []
_platforms_used: set[str] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forked.append(_has_threads()))


def require_threads() -> None:
    """A fork copies none of XLA's threads, so the child would wait for them for ever."""
    if any(_forked):
        raise RuntimeError(
            "This process was forked from one that had already computed with JAX, and would hang. Start workers by "
            'spawn, as in multiprocessing.get_context("spawn").Pool() or ProcessPoolExecutor(mp_context=...). '
            "For many samples, one call on a batch, or jc.Study, is faster than a pool."
        )


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64, and JAX's defaults for whatever else could change or break a result. It affects this thread alone."""
    require_threads()
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        # These two change the draws.
        setting("random_seed_offset", 0),
        setting("use_high_dynamic_range_gumbel", False),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow") if _is_guarded() else nullcontext(),
        plain.known_to_jax(),
    ):
        yield


def _is_guarded() -> bool:
    """Lifting the guard on transfers would take a twentieth of a small fit's time."""
    ways = ("host_to_device", "device_to_device", "device_to_host")
    return any(getattr(jax.config, f"jax_transfer_guard_{way}", True) for way in ways)


def lowered(function: Callable[..., Any], leaves: list[Any], device: Any, effort: Effort) -> Any:
    """The function as a program, in the form that suits the options with which it will be compiled.

    The program takes every leaf, used or not. Otherwise `jit` would note outside its text which ones it reads.
    """
    older = compiler_options(device, effort).get(_EMITTERS) is False and _has_older_emitters(device)
    token = _UNFUSED.set(older or device.platform != "cpu")
    try:
        # Each operation's place in the source would take a tenth of the time to compile.
        with collector.paused(), setting("traceback_in_locations_limit", 0):
            return jax.jit(function, keep_unused=True).lower(*leaves)
    finally:
        _UNFUSED.reset(token)


@cache
def _has_older_emitters(device: Any) -> bool:
    """Newer versions of XLA lack them, and can take hours over a long graph that they fuse themselves."""
    with jax.default_device(device):
        compiled(jax.jit(lambda x: x).lower(True), device, "quick")
    return _EMITTERS not in _refused


def unfused() -> bool:
    """Whether the program that is being lowered leaves it to XLA to make loops of a graph's operations."""
    return _UNFUSED.get()


def compiler_options(device: Any, effort: Effort) -> dict[str, Any]:
    """Devices other than a CPU keep XLA's defaults, and so do `plain` programs."""
    wanted = CPU[effort] if device.platform == "cpu" and not plain.is_on() else {}
    return {name: value for name, value in wanted.items() if name not in _refused}


def compiled(lowered: Any, device: Any, effort: Effort) -> Any:
    """The executable of a lowered function."""
    _platforms_used.add(device.platform)
    while True:
        options = compiler_options(device, effort)
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (blamed := [name for name in options if name in str(error)]):
                raise
            _refused.update(blamed)


def whole_text(lowered: Any) -> str | None:
    """A lowered function's text, if that says all that it computes. Newer JAX passes long constants as arguments."""
    text = lowered.as_text()
    head = next((line for line in text.splitlines() if "func.func public @main(" in line), "")
    return text if head.count("%arg") == lowered.in_tree.num_leaves else None


def serialized(lowered: Any, executable: Any) -> tuple[bytes, Any, bool]:
    """With the form of its results, and whether it calls LAPACK. It raises if another process could not load it."""
    if "callback" in (text := lowered.as_text()):
        raise ValueError("A call back into Python is an address in this process.")
    content, _, results = named("jax.experimental.serialize_executable.serialize")(executable)
    return content, results, "lapack" in text


def loaded(content: tuple[bytes, Any, bool], leaves: list[Any], device: Any) -> Any:
    """The executable of a function of these leaves, from its `serialized` form."""
    if content[2]:
        # JAX finds LAPACK's routines when it first lowers a call to one. Until then such a call crashes.
        jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2))
    load = named("jax.experimental.serialize_executable.deserialize_and_load")
    return load(content[0], jax.tree.structure((tuple(leaves), {})), content[1], device.client, [device])


def versions() -> str:
    return f"{jax.__version__} {optional('jaxlib.__version__')}"
