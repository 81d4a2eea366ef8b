"""The default priors of a family's parameters and a regression's coefficients, and where no prior may have mass."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from jaxcensor.families.blends import Blend
from jaxcensor.families.reading import unknowns
from jaxcensor.families.splines import Spline
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.likelihood import labels
from jaxcensor.lifetime.likelihood.regression import lifts
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.constraints import real
from jaxcensor.numerics.graph import formula

# Of the default prior on a shape's logarithm: 95% of it lies between 1/360 and 360.
VAGUE_SD = 3.0


def _falls(model: Structure, u: Array) -> Array:
    """Whether a spline's survival curve falls at all times; with covariates on it, at their means."""
    assert isinstance(model.family, Spline)
    values = dict(zip(unknowns(len(model.family.names)), _typical(model, lax.stop_gradient(u)), strict=True))
    return jnp.stack(formula.apply([slope for _, slope in model.family.slopes_between], values)).min() > 0


def _typical(model: Structure, u: Array) -> list[Array]:
    """All the family's unconstrained parameters, at the mean covariates."""
    own = u[: model.own] + lifts(model, u[model.own :]) if model.ancillary else u
    return model.complete([own[i] for i in range(model.own)], u.dtype)


def default_kind(model: Structure, name: str) -> str:
    """Flat where the time unit shifts or scales `u`. Elsewhere proper, since many families have a limit in a shape."""
    constraint = model.free[name]
    if name not in model.family.names:
        return "slope" if model.axes is None and name.partition(":")[0] in model.ancillary else "flat"
    if constraint.bounded or name == model.family.graphs.support[0]:
        return "uniform"
    found, index = symmetry(model.family), model.family.names.index(name)
    free = found.velocity is None or index == found.time_parameter or (found.moves(index) and constraint == real)
    # The data can do without a component, which only a proper prior then keeps in place.
    if free and not isinstance(model.family, Blend):
        return "flat"
    return "centred" if found.moves(index) and not model.accelerated else "normal"


def log_default(model: Structure, name: str, u: Array, centre: Array) -> Array | float:
    kind, place = default_kind(model, name), list(model.free).index(name)
    if kind == "flat":
        return 0.0
    if kind == "slope":
        assert model.regression is not None
        value = u[place] * jnp.sqrt((model.regression.factor[:, place - model.own] ** 2).sum())
        return -0.5 * (value / VAGUE_SD) ** 2
    own = _typical(model, u)
    own = symmetry(model.family).rescale(own, -centre) if kind == "centred" else own
    value = own[model.family.names.index(name)]
    if kind == "uniform":
        return model.free[name].log_slope(value)
    return -0.5 * (value / VAGUE_SD) ** 2


def admits(model: Structure, u: Array) -> Array | None:
    """Components must be in their order, and a spline's survival curve must fall."""
    if labels.twins(model):
        return labels.is_in_order(model, u)
    return None if model.axes is None else _falls(model, u)


def described(model: Structure, name: str, ordinary: str) -> str:
    """A default prior in words. `ordinary` are those for one that is flat in `u`, or uniform on a bounded range."""
    constraint, kind = model.free[name], default_kind(model, name)
    if kind in ("flat", "uniform"):
        return ordinary if kind == "flat" or constraint.bounded else "uniform below the first failure"
    normal = f"{'log' * (constraint != real)}normal(0, {VAGUE_SD:g})"
    normal += "" if constraint.logarithmic or constraint == real else " for its distance from its end"
    units = {"slope": " for a standard deviation of its column", "centred": " in units of the data's typical time"}
    return normal + units.get(kind, "")
