"""A user's prior, checked against a model and put into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import jax
import numpy as np

from jaxcensor.analysis.bayes.prior_terms import as_term, describe_term, support_of
from jaxcensor.designs.expectation import Expectation, Simulated
from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.marginals import Marginals
from jaxcensor.estimators.bayes.prior import GammaPrior, Prior
from jaxcensor.lifetime.expectations import require_regular
from jaxcensor.likelihood.constraints import Constraint
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.vectors import elements, grouped
from jaxcensor.numerics.recording import NUMBER, Recording, of_parameters
from jaxcensor.user.jeffreys import JeffreysSurface
from jaxcensor.user.simulation import Simulator


def prior_for(model: Model, prior: Any = None) -> Prior:
    """Check a user's prior against a model: None, a dictionary by parameter (`as_term`), a function or "jeffreys"."""
    if isinstance(prior, str) and prior.lower() == "jeffreys":
        require_regular(model, "Jeffreys's prior")
        return Prior({}, {}, {}, np.False_, jeffreys=())
    if callable(prior) and not hasattr(prior, "log_prob"):
        return Prior({}, {}, {}, np.False_, _recorded_joint(model, prior))
    if prior is not None and not isinstance(prior, Mapping):
        raise TypeError(
            f"prior must be a dictionary like {{{next(iter(model.free))!r}: jc.gamma_prior(2, 1)}} "
            f"or a function that gives the joint log density; got {prior!r}."
        )
    terms, lows, highs = {}, {}, {}
    for name, value in _by_element(model, prior or {}):
        if name in model.fixed:
            raise ValueError(f"{name} is both fixed and given a prior. Remove one of the two.")
        if name not in model.free:
            raise ValueError(f"In prior: {unknown('parameter', name, model.free)}")
        term, constraint = as_term(value, name), model.free[name]
        if isinstance(term, GammaPrior) and constraint.low < 0:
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
        _is_proper(terms[name], c) if name in terms else model.default_prior(name).proper
        for name, c in model.free.items()
    )
    densities = tuple((name, Recording(term.log_prob, [NUMBER])) for name, term in terms.items() if _is_users(term))
    return Prior(Marginals(terms), lows, highs, np.bool_(proper), densities=densities)


def _by_element(model: Model, prior: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A vector's prior is that of each of its elements, or a list or a NumPyro batch with one for each."""
    for name, value in prior.items():
        if (size := model.vectors.get(name)) is None:
            yield name, value
            continue
        while type(value).__name__ in ("Independent", "ExpandedDistribution"):
            value = value.base_dist
        if getattr(value, "batch_shape", ()) == (size,) and not value.event_shape and value.arg_constraints:
            given = {key: np.broadcast_to(getattr(value, key), size) for key in value.arg_constraints}
            value = [type(value)(**{key: x[i] for key, x in given.items()}) for i in range(size)]
        listed = isinstance(value, list | tuple) and not all(isinstance(x, Real) for x in value)
        if listed and len(value) != size:
            raise ValueError(f"{name} has {size} elements, and its prior lists {len(value)}.")
        for i, element in enumerate(elements(name, size)):
            if element not in prior and element not in model.fixed:
                yield element, value[i] if listed else value


def under_design(prior: Prior, expectation: Expectation | Simulator | JeffreysSurface | None) -> Prior:
    """Jeffreys's prior, which `prior_for` has left open."""
    if expectation is None:
        raise ValueError(
            "Jeffreys's prior depends on the censoring. Give design=, such as jc.designs.Complete(); or for a "
            "jc.model its simulator's settings, such as {}."
        )
    if isinstance(expectation, Simulated):
        raise ValueError(
            f"Jeffreys's prior needs a smooth information, and that of {expectation.design} is only simulated. "
            "Give the nearest design that has one, such as TypeI, TypeII or Progressive."
        )
    return replace(prior, jeffreys=expectation)


def describe(model: Model, prior: Prior) -> dict[str, str]:
    """Each free parameter's prior, in words."""
    if prior.jeffreys is not None:
        return dict.fromkeys(model.free, "Jeffreys")
    if prior.joint is not None:
        return dict.fromkeys(model.free, f"joint log density {prior.joint.name}")
    return {
        name: describe_term(prior.terms[name])
        if name in prior.terms
        else f"{model.default_prior(name).words} (default)"
        for name in model.free
    }


def _is_proper(term: Any, constraint: Constraint) -> bool:
    if isinstance(term, GammaPrior):
        return bool(term.a > 0 and (term.b > 0 or constraint.bounded))
    return type(term).__name__ not in ("ImproperUniform", "MaskedDistribution")


def _is_users(term: Any) -> bool:
    """Whether any part of it is of a class that the user wrote."""

    def foreign(part: object) -> bool:
        return type(part).__module__.partition(".")[0] not in ("jaxcensor", "numpyro", "numpy", "builtins")

    return any(map(foreign, jax.tree.leaves(term, is_leaf=foreign)))


def _recorded_joint(model: Model, joint: Callable[..., Any]) -> Recording:
    try:
        recording = of_parameters(joint, list(model.parameters), partial(grouped, vectors=model.vectors))
    except KeyError as error:
        raise ValueError(f"In the joint prior: {unknown('parameter', error.args[0], model.parameters)}") from None
    except TypeError as error:
        raise ValueError(
            "A joint prior takes one dictionary of parameters and is written with jax.numpy, with jnp.where in "
            f"place of `if`. Calling it gave: {str(error).splitlines()[0]}"
        ) from error
    if shape := recording.traced.shapes.shape:
        raise ValueError(f"A joint prior must return one number, its log density; it returned shape {shape}.")
    return recording
