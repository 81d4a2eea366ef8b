"""Compiling without optimisation, for programs that would take longer to optimise than to run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax

OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    # Without those emitters a transposing copy may stay unfused, and in jaxlib 0.10.2 this pass then drops it.
    "xla_disable_hlo_passes": "simplification after layout assignment",
}


def jit(f: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, for a function that runs once on a few numbers."""
    return jax.jit(f, compiler_options=OPTIONS)
