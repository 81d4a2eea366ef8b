"""Puts the components of a blend in order, where swapping two of them would leave the likelihood as it is.

A mixture's go by their medians. Competing modes go by their 0.1% quantiles, so that early failures come first.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.blends import Blend, log_weights
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.structure import Structure
from jaxcensor.numerics.special import arrays

Values = dict[str, Any]
"""By name, the unconstrained value of each of the family's parameters and of each coefficient."""


def twins(model: Structure) -> list[tuple[int, int]]:
    """The pairs of components that only their parameters' values tell apart."""
    family, regression = model.family, model.regression
    if not isinstance(family, Blend) or model.labelled:
        return []

    def alike(i: int, j: int) -> bool:
        if family.components[i] != family.components[j]:
            return False
        if regression is None:
            return True
        names, weighted = _exchanged(model, family, i, j), set(model.ancillary) & set(family.names[family.weights])
        shifts = model.accelerated and "Intercept" in model.free and not set(model.ancillary) - weighted
        return (
            names.keys() == set(names.values())
            and (regression.pinned not in names or shifts)
            and (not weighted or i == len(family.components) - 2)
        )

    return [pair for pair in combinations(range(len(family.components)), 2) if alike(*pair)]


def in_order(model: Structure, u: Array) -> Array:
    """The same distributions, with the components in their order. It is differentiable."""
    family, values = model.family, _values(model, u)
    assert isinstance(family, Blend)
    keys = _keys(family, values)
    for i, j in twins(model):
        other, allowed = _swapped(model, family, values, i, j)
        swap = allowed & (keys[i] > keys[j])
        values = {name: jnp.where(swap, other[name], value) for name, value in values.items()}
        keys[i], keys[j] = jnp.where(swap, keys[j], keys[i]), jnp.where(swap, keys[i], keys[j])
    return jnp.stack([values[name] for name in model.free])


def is_in_order(model: Structure, u: Array) -> Array:
    family, values = model.family, _values(model, lax.stop_gradient(u))
    assert isinstance(family, Blend)
    keys = _keys(family, values)
    return ~jnp.array([_swapped(model, family, values, i, j)[1] & (keys[i] > keys[j]) for i, j in twins(model)]).any()


def _values(model: Structure, u: Array) -> Values:
    own = dict(zip(model.family.names, model.complete(list(u[: model.own]), u.dtype), strict=True))
    return (
        {name: jnp.asarray(x, u.dtype) for name, x in model.fixed.items()} | dict(zip(model.free, u, strict=True)) | own
    )


def _keys(family: Blend, values: Values) -> list[Array]:
    u = [lax.stop_gradient(values[name]) for name in family.names]
    level = jnp.full_like(u[0], math.log(0.001 if family.competing else math.log(2)))
    failing = [each.susceptible or each for each in family.components]
    pairs = zip(failing, family.places, strict=True)
    return [Curve(each, u[place][: len(each.names)]).log_time(level) for each, place in pairs]


def _exchanged(model: Structure, family: Blend, i: int, j: int) -> dict[str, str]:
    """The name that each parameter and coefficient of the two components would take."""
    a, b = (family.names[family.places[k]] for k in (i, j))
    names = dict(zip(a + b, b + a, strict=True))
    pairs = zip(model.regression.columns, model.regression.targets, strict=True) if model.regression else ()
    return names | {name: names[target] + name.removeprefix(target) for name, target in pairs if target in names}


def _swapped(model: Structure, family: Blend, values: Values, i: int, j: int) -> tuple[Values, Array]:
    """And whether the fixed parameters allow it."""
    names, weights = _exchanged(model, family, i, j), family.names[family.weights]
    found = {names.get(name, name): value for name, value in values.items()}
    if weights and i == len(weights) - 1:
        # The last two share what is left, so their log odds only change sign, covariates and all.
        found |= {name: -x for name, x in values.items() if name.partition(":")[0] == weights[-1]}
    elif weights:
        logs = log_weights([values[name] for name in weights], arrays)
        logs[i], logs[j] = logs[j], logs[i]
        found |= {name: logs[k] - jnp.logaddexp.reduce(jnp.stack(logs[k + 1 :])) for k, name in enumerate(weights)}
    if model.regression is not None and (pinned := model.regression.pinned) in names:
        own, rescale = [found[name] for name in family.names], symmetry(family).rescale
        shift = found[pinned] / (rescale(own, jnp.ones_like(own[0]))[family.names.index(pinned)] - found[pinned])
        found |= dict(zip(family.names, rescale(own, -shift), strict=True))
        found["Intercept"] += shift
    kept = [abs(found[name] - values[name]) < 1e-9 for name in model.fixed]
    return found, jnp.array([np.True_, *kept]).all()
