"""JAX's settings while the package computes, and how hard XLA works on a program.

XLA's options are internal and change between versions. One that the installed version refuses is left out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import jax

Effort = Literal["quick", "light", "tuned", "tiled"]

_QUICK = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    # Without those emitters a transposing copy may stay unfused, and in jaxlib 0.10.2 this pass then drops it.
    "xla_disable_hlo_passes": "simplification after layout assignment",
}
# Optimisation barriers stay until after fusion. A small loop that holds one cannot be made into a single kernel.
_KEEP_BARRIERS = "cse_barrier_expander,small-while-loop-hoisting"
_TUNED = {
    "xla_cpu_prefer_vector_width": 512,
    # Library reductions hop to XLA's thread pool, which costs more than a tile's whole sum.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": _KEEP_BARRIERS,
}
CPU: dict[Effort, dict[str, Any]] = {
    # For a program that would take longer to optimise than to run.
    "quick": _QUICK,
    # For one regression on many rows: it compiles in half the time, and runs a little slower.
    "light": _TUNED | _QUICK | {"xla_backend_optimization_level": 1},
    "tuned": _TUNED,
    # The engine's own threads keep the cores busy, so no loop is split among them.
    "tiled": _TUNED | {"xla_disable_hlo_passes": f"{_KEEP_BARRIERS},cpu-parallel-task-assigner"},
}

_refused: set[str] = set()


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64, and JAX's defaults for whatever else could change or break a result. It affects this thread alone."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_prng_impl("threefry2x32"),
        jax.threefry_partitionable(True),
        jax.default_matmul_precision("highest"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def compiler_options(device: Any, effort: Effort) -> dict[str, Any]:
    """Devices other than a CPU keep XLA's defaults."""
    return {k: v for k, v in CPU[effort].items() if k not in _refused} if device.platform == "cpu" else {}


def compiled(lowered: Any, device: Any, effort: Effort) -> Any:
    """The executable of a lowered function."""
    while True:
        options = compiler_options(device, effort)
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (named := [name for name in options if name in str(error)]):
                raise
            _refused.update(named)


def once(f: Callable[..., Any], *like: Any) -> Callable[..., Any]:
    """`f`, compiled for a few runs on a few numbers with the shapes of `like`. Nothing keeps the program."""
    device = jax.devices()[0]
    with jax.default_device(device):
        return compiled(jax.jit(f).lower(*like), device, "quick")
