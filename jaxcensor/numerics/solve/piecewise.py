"""A function that is worked out once in NumPy, and then read from polynomials in NumPy or in JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_TERMS = 12


def tabulated(f: Callable[[np.ndarray], np.ndarray], pieces: int) -> np.ndarray:
    """The coefficients, as (terms, ..., pieces), that interpolate `f` on each unit interval from 0 to `pieces`."""
    x = np.polynomial.chebyshev.chebpts1(_TERMS)
    values = f((np.arange(pieces)[:, None] + (x + 1) / 2).ravel())
    values = np.moveaxis(values.reshape(*values.shape[:-1], pieces, _TERMS), -1, 0)
    return np.linalg.solve(np.vander(x), values.reshape(_TERMS, -1)).reshape(values.shape)


def looked_up(table: Any, x: Any, xp: Any) -> Any:
    """The function at `x`, after the table's own axes. Beyond the table it keeps its last value."""
    x = xp.fmin(xp.fmax(x, 0), table.shape[-1])
    piece = xp.minimum(xp.floor(x), table.shape[-1] - 1)
    within, value = 2 * (x - piece) - 1, 0.0
    for coefficient in xp.asarray(table)[..., piece.astype(np.int32)]:
        value = value * within + coefficient
    return value
