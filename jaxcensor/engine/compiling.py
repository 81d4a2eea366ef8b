"""How hard XLA works on a program for a CPU. Other devices keep its defaults."""

from __future__ import annotations

from typing import Any, Literal

from jaxcensor import quick

Effort = Literal["quick", "brisk", "tuned", "tiled"]
Options = tuple[tuple[str, Any], ...] | None

# Optimisation barriers stay until after fusion. A small loop that holds one cannot be made into a single kernel.
_KEEP_BARRIERS = "cse_barrier_expander,small-while-loop-hoisting"
_TUNED = {
    "xla_cpu_prefer_vector_width": 512,
    # Library reductions hop to XLA's thread pool, which costs more than a tile's whole sum.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": _KEEP_BARRIERS,
}
CPU: dict[Effort, dict[str, Any]] = {
    "quick": quick.OPTIONS,
    # For one regression on many rows: it compiles in half the time, and runs a little slower.
    "brisk": _TUNED | quick.OPTIONS | {"xla_backend_optimization_level": 1},
    "tuned": _TUNED,
    # The engine's own threads keep the cores busy, so no loop is split among them.
    "tiled": _TUNED | {"xla_disable_hlo_passes": f"{_KEEP_BARRIERS},cpu-parallel-task-assigner"},
}


def compiler_options(device: Any, effort: Effort) -> Options:
    """In a form that can be hashed."""
    return tuple(CPU[effort].items()) if device.platform == "cpu" else None
