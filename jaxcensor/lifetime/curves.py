"""A model's cumulative hazard in NumPy, for many values of its parameters. Nothing is compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcensor.families.reading import look
from jaxcensor.lifetime.structure import Structure

_BLOCK = 1 << 15


def cumhaz(model: Structure, u: np.ndarray, t: np.ndarray, x: Any = None) -> np.ndarray:
    """H(t) for rows of `u` and of `t`. In a regression `x` has a row of its columns for each column of `t`, or one."""
    found, step = np.empty(t.shape), max(_BLOCK // max(t.shape[1], 1), 1)
    for part in (slice(i, i + step) for i in range(0, len(t), step)):
        found[part] = _cumhaz(model, u[part], t[part], x)
    return found


@np.errstate(all="ignore")
def _cumhaz(model: Structure, u: np.ndarray, t: np.ndarray, x: Any) -> np.ndarray:
    predictors = None if model.regression is None else model.predictors(u[:, None], np.atleast_2d(x)[None])
    y, whole, log_ratio = arguments(model, u, np.log(np.clip(t, 1e-300, 1e300)), predictors)
    found = np.exp(log_ratio) * look([model.family.graphs.curves.cumhaz], y, whole)[0]
    # A formula may overflow at the stand-in for infinity.
    return np.where(t > 0, np.where((t == np.inf) & np.isnan(found), np.inf, found), 0)


def arguments(model: Structure, u: np.ndarray, y: Any, predictors: Any) -> tuple[Any, np.ndarray, Any]:
    """The log times and parameters that the family's graphs take, and the log hazard ratio, for rows of `u` and `y`."""
    own = dict(zip(model.free, u.T[..., None], strict=True))
    own |= {
        name: c.unconstrained(model.fixed[name]) for name, c in model.family.parameters.items() if name in model.fixed
    }
    moves = {} if model.regression is None else dict(zip(model.regression.blocks, predictors, strict=True))
    whole = [own.get(name, 0.0) + moves.get(name, np.zeros((len(u), 1))) for name in model.family.names]
    main = moves.get(None, 0.0)
    return y - main * model.accelerated, np.stack(np.broadcast_arrays(*whole), -1), 0.0 if model.accelerated else main


def time_where(reached: Callable[[np.ndarray], np.ndarray], typical: np.ndarray) -> np.ndarray:
    """The least time at which a condition holds, by bisection over the whole range of floats; inf if it never does."""
    centre, low, high = np.log(typical), np.full(typical.shape, -7.3), np.full(typical.shape, 7.3)

    def time(x: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(centre + np.sinh(x), -690, 690))

    for _ in range(44):
        there = reached(time(middle := (low + high) / 2))
        low, high = np.where(there, low, middle), np.where(there, middle, high)
    return np.where(time(high) > 1e299, np.inf, time(high))
