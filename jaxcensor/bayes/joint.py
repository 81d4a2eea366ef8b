"""The prior of all of a model's free parameters, as a density of `u`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.bayes.priors import GammaPrior, as_term, describe_term, support_of
from jaxcensor.errors import unknown
from jaxcensor.families import elementary as el
from jaxcensor.families.constraints import Constraint, positive, real, unit_interval
from jaxcensor.families.symmetry import symmetry
from jaxcensor.likelihood.model import Model

# Of the default prior on a shape's logarithm: 95% of it lies between 1/360 and 360.
_VAGUE_SD = 3.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """A pytree. Build it with `prior_for`. A free parameter without a term has the default prior."""

    terms: dict[str, Any]
    lows: dict[str, Any]
    """In `u`, for the parameters whose prior ends inside their range; likewise `highs`."""
    highs: dict[str, Any]
    proper: Any
    """Whether the prior is known to integrate to one."""
    joint: Callable[[dict[str, Array]], Array] | None = field(default=None, metadata={"static": True})

    def log_density(self, model: Model, u: Array, centre: Array) -> Array:
        """The log density of `u`, up to a constant. `centre` is the data's typical log time."""
        if self.joint is not None:
            return jnp.asarray(self.joint(model.natural(u)), u.dtype) + log_jacobian(model, u)
        total = jnp.zeros((), u.dtype)
        for i, (name, constraint) in enumerate(model.free.items()):
            if name in self.terms:
                total += _log_term(self.terms[name], constraint, u[i])
            else:
                total += _log_default(model, name, u, centre)
            if name in self.lows:
                total = jnp.where(u[i] < self.lows[name], -np.inf, total)
            if name in self.highs:
                total = jnp.where(u[i] > self.highs[name], -np.inf, total)
        return total


def log_jacobian(model: Model, u: Array) -> Array:
    """log |d natural / du|."""
    return jnp.asarray(sum(_log_slope(c, u[i]) for i, c in enumerate(model.free.values())), u.dtype)


def prior_for(model: Model, prior: Any = None) -> Prior:
    """Check a user's prior against a model: None, a dictionary by parameter (see `as_term`), or a function."""
    if callable(prior) and not hasattr(prior, "log_prob"):
        _check_joint(model, prior)
        return Prior({}, {}, {}, np.False_, prior)
    if prior is not None and not isinstance(prior, Mapping):
        raise TypeError(
            f"prior must be a dictionary like {{{next(iter(model.free))!r}: jc.gamma_prior(2, 1)}} "
            f"or a function that gives the joint log density; got {prior!r}."
        )
    terms, lows, highs = {}, {}, {}
    for name, value in (prior or {}).items():
        if name in model.fixed:
            raise ValueError(f"{name} is both fixed and given a prior. Remove one of the two.")
        if name not in model.free:
            raise ValueError(f"In prior: {unknown('parameter', name, model.free)}")
        term, constraint = as_term(value, name), model.free[name]
        if isinstance(term, GammaPrior) and constraint == real:
            raise ValueError(f"{name} may be negative, so a gamma prior does not suit it. Try 'normal(0, 10)'.")
        low, high = support_of(term)
        if max(low, constraint.low) >= min(high, constraint.high):
            raise ValueError(
                f"The prior of {name}, {describe_term(term)}, has no mass in ({constraint.low:g}, {constraint.high:g})."
            )
        if low > constraint.low:
            lows[name] = np.float64(constraint.unconstrained(np.float64(low)))
        if high < constraint.high:
            highs[name] = np.float64(constraint.unconstrained(np.float64(high)))
        terms[name] = jax.tree.map(lambda x: np.asarray(x, float), term)
    proper = all(
        _is_proper(terms[name], c) if name in terms else _default_kind(model, name) != "flat"
        for name, c in model.free.items()
    )
    return Prior(terms, lows, highs, np.bool_(proper))


def describe(model: Model, prior: Prior) -> dict[str, str]:
    """Each free parameter's prior, in words."""
    if prior.joint is not None:
        return dict.fromkeys(model.free, f"joint log density {getattr(prior.joint, '__name__', '')}".strip())
    words = {}
    for name, constraint in model.free.items():
        if name in prior.terms:
            words[name] = describe_term(prior.terms[name])
            continue
        normal = f"{'log' * (constraint == positive)}normal(0, {_VAGUE_SD:g})"
        words[name] = {
            "flat": "1/x" if constraint == positive else "flat",
            "uniform": "uniform(0, 1)",
            "normal": normal,
            "centred": f"{normal} in units of the data's typical time",
        }[_default_kind(model, name)] + " (default)"
    return words


def _default_kind(model: Model, name: str) -> str:
    """Flat where the time unit shifts or scales `u`. Elsewhere proper, since many families have a limit in a shape."""
    constraint = model.free[name]
    if name not in model.family.names:
        return "flat"
    if constraint == unit_interval:
        return "uniform"
    found, index = symmetry(model.family), model.family.names.index(name)
    if found.velocity is None or index == found.time_parameter or (found.moves(index) and constraint == real):
        return "flat"
    accelerated = model.regression is not None and model.regression.kind == "aft"
    return "centred" if found.moves(index) and not accelerated else "normal"


def _log_default(model: Model, name: str, u: Array, centre: Array) -> Array | float:
    kind, value = _default_kind(model, name), u[list(model.free).index(name)]
    if kind == "flat":
        return 0.0
    if kind == "uniform":
        return _log_slope(unit_interval, value)
    if kind == "centred":
        own = model.complete([u[i] for i in range(model.own)], u.dtype)
        value = symmetry(model.family).stretch(own, -centre)[model.family.names.index(name)]
    return -0.5 * (value / _VAGUE_SD) ** 2


def _log_slope(constraint: Constraint, u: Array) -> Array | float:
    if constraint == real:
        return 0.0
    return u if constraint == positive else -el.softplus(u) - el.softplus(-u)


def _log_term(term: Any, constraint: Constraint, u: Array) -> Array:
    if not isinstance(term, GammaPrior):
        return term.log_prob(constraint.natural(u)) + _log_slope(constraint, u)
    if constraint == positive:
        # An overflow of x must not meet b = 0.
        return term.a * u - term.b * jnp.exp(jnp.where(term.b > 0, u, 0))
    return (1 - term.a) * el.softplus(-u) - term.b * constraint.natural(u) + _log_slope(constraint, u)


def _is_proper(term: Any, constraint: Constraint) -> bool:
    if isinstance(term, GammaPrior):
        return bool(term.a > 0 and (term.b > 0 or constraint == unit_interval))
    return type(term).__name__ not in ("ImproperUniform", "MaskedDistribution")


def _check_joint(model: Model, joint: Callable[..., Any]) -> None:
    try:
        with jax.enable_x64(True):
            u = jax.ShapeDtypeStruct((len(model.free),), np.float64)
            shape = jax.eval_shape(lambda u: jnp.asarray(joint(model.natural(u))), u).shape
    except KeyError as error:
        raise ValueError(f"In the joint prior: {unknown('parameter', error.args[0], model.parameters)}") from None
    except TypeError as error:
        raise ValueError(
            "A joint prior takes one dictionary of parameters and is written with jax.numpy, with jnp.where in "
            f"place of `if`. Calling it gave: {str(error).splitlines()[0]}"
        ) from error
    if shape:
        raise ValueError(f"A joint prior must return one number, its log density; it returned shape {shape}.")
