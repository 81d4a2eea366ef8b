"""The ends of their ranges at which a family's parameters may lie, for all units or for some groups."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.blends import Blend
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.constraints import array_module
from jaxcensor.numerics.solve.linalg import positive_inverse

# In `u`, or for a coefficient in units of its column: a stand-in beyond this is for an infinity.
_FAR = 10.0


def shown(model: Structure, u: Any, cov: Any) -> Any:
    """`u` as it is reported. For a group at an edge or a mode without hazard, `u` itself has finite stand-ins.

    Those parameters have no variance. Each is infinite, or NaN if any value would do.
    """
    if cov is None or not (model.ancillary or model.labelled):
        return u
    xp, unknown = array_module(u), cov.diagonal(0, -2, -1) != cov.diagonal(0, -2, -1)
    idle = unknown & ~unknown.all(-1, keepdims=True) & np.array([x not in model.ends for x in model.free])
    sizes = xp.ones(model.own, u.dtype)
    if model.regression is not None:
        sizes = xp.concatenate([sizes, xp.maximum(xp.linalg.norm(model.regression.factor, axis=0), 1).astype(u.dtype)])
    return xp.where(idle, xp.where(abs(u) * sizes > _FAR, xp.copysign(np.inf, u), np.nan), u)


def attainable(model: Structure) -> np.ndarray:
    """See `Model.attainable`."""
    ends = np.zeros((len(model.free), 2), bool)
    for i, name in enumerate(list(model.free)[: model.own]):
        ends[i] = False if name in model.ancillary else _attainable(model, name)
        if name in model.ends:
            ends[i, 1 - model.ends[name]] = True
    return ends


def attainable_by_groups(model: Structure) -> dict[str, int]:
    """The parameters with covariates that may lie at an end in some groups, and the sign of that end."""
    sides = {name: _attainable(model, name) for name in model.ancillary if name not in model.family.graphs.support}
    return {name: -1 if ends[0] else 1 for name, ends in sides.items() if ends.any()}


def _attainable(model: Structure, name: str) -> np.ndarray:
    family = model.family
    # At an end of a weight, its component would be left undetermined.
    if model.axes is not None or (isinstance(family, Blend) and name in family.names[family.weights]):
        return np.zeros(2, bool)
    return family.graphs.attainable[family.names.index(name)]


def groups_inwards(model: Structure, weight: Array | None, theta: Array, name: str, side: int, inside: float) -> Array:
    """The coefficients that come nearest to bringing each row's value of this parameter off its end."""
    regression = model.regression
    assert regression is not None
    span, own = model.spans[regression.blocks.index(name)], [i for i, x in enumerate(model.free) if x == name]
    index = np.array([*own, *range(model.own + span.start, model.own + span.stop)])
    columns = jnp.hstack([jnp.ones((len(regression.basis), len(own)), theta.dtype), regression.basis[:, span]])
    weighted = columns.T if weight is None else columns.T * weight
    excess = side * jnp.maximum(side * columns @ theta[index] - inside, 0)
    return theta.at[index].add(-positive_inverse(weighted @ columns)[0] @ (weighted @ excess))
