"""The prior of one parameter: gamma, a NumPyro distribution, or the text of either."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.errors import unknown
from jaxcensor.estimators.bayes.losses import parse_call, shortest
from jaxcensor.estimators.bayes.prior import GammaPrior
from jaxcensor.numerics.xla import own_settings

# Text name -> NumPyro's class and its arguments.
_WRITTEN = {
    "normal": ("Normal", "mean, sd"),
    "lognormal": ("LogNormal", "meanlog, sdlog"),
    "uniform": ("Uniform", "low, high"),
    "loguniform": ("LogUniform", "low, high"),
    "beta": ("Beta", "a, b"),
    "exponential": ("Exponential", "rate"),
    "inversegamma": ("InverseGamma", "a, b"),
    "halfnormal": ("HalfNormal", "scale"),
    "halfcauchy": ("HalfCauchy", "scale"),
    "cauchy": ("Cauchy", "location, scale"),
    "studentt": ("StudentT", "df, location, scale"),
}


def gamma_prior(a: float, b: float) -> GammaPrior:
    """The prior with density proportional to x^(a-1) exp(-b x). `gamma_prior(0, 0)` is the improper 1/x."""
    try:
        prior = GammaPrior(float(a), float(b))
    except (TypeError, ValueError):
        raise TypeError(f"gamma_prior needs two numbers, got {a!r} and {b!r}.") from None
    if not (0 <= prior.a < math.inf and 0 <= prior.b < math.inf):
        raise ValueError(f"gamma_prior needs a finite shape a and rate b from 0 up, got a={a!r} and b={b!r}.")
    return prior


def as_term(value: Any, name: str = "the parameter") -> Any:
    """A `GammaPrior` or a NumPyro distribution, from itself, text like "gamma(2, 1)", or a gamma's pair (a, b)."""
    if isinstance(value, GammaPrior):
        return value
    if isinstance(value, str):
        return _read(value)
    if isinstance(value, Sequence) and len(value) == 2:
        return gamma_prior(*value)
    if not (hasattr(value, "log_prob") and hasattr(value, "batch_shape")) or isinstance(value, type):
        raise TypeError(
            f"The prior of {name} must be jc.gamma_prior(a, b), a NumPyro distribution or text like "
            f"'lognormal(0, 1)'; got {value!r}. A joint log density is passed as prior= itself."
        )
    if value.batch_shape or value.event_shape or value.is_discrete:
        raise ValueError(
            f"The prior of {name}, a {type(value).__name__}, must be the distribution of one continuous number. "
            "For several parameters together pass a joint log density as prior=."
        )
    return value


def describe_term(term: Any) -> str:
    """Text that is the same in every process. For the priors that text can give, `as_term` reads it back."""
    if isinstance(term, GammaPrior):
        return str(term)
    kind = type(term).__name__
    if kind.lower() in _WRITTEN or kind == "Gamma":
        names = [name for name in inspect.signature(type(term).__init__).parameters if name in term.arg_constraints]
        return f"{kind.lower()}({', '.join(shortest(getattr(term, name)) for name in names)})"
    parts = [describe_term(term.base_dist)] if hasattr(term, "base_dist") else []
    parts += [type(transform).__name__ for transform in getattr(term, "transforms", [])]
    parts += [shortest(x) for leaf in jax.tree.leaves(term) for x in np.ravel(leaf)]
    return f"{kind}({', '.join(parts)})"


def support_of(term: Any) -> tuple[float, float]:
    """The ends of the range outside which the density is 0."""
    if isinstance(term, GammaPrior):
        return 0.0, math.inf
    support = term.support
    return float(getattr(support, "lower_bound", -math.inf)), float(getattr(support, "upper_bound", math.inf))


def _read(text: str) -> Any:
    name, numbers = parse_call(text, "gamma(2, 1)")
    if name not in ("gamma", "gammaprior", *_WRITTEN):
        raise ValueError(unknown("prior", name, ["gamma", *_WRITTEN]))
    kind, arguments = _WRITTEN.get(name, (None, "a, b"))
    if len(numbers) != arguments.count(",") + 1 or not np.isfinite(numbers).all():
        raise ValueError(f"The prior {text!r} must be written {name}({arguments}), with finite numbers.")
    if kind is None:
        return gamma_prior(*numbers)
    from numpyro import distributions

    try:
        with own_settings():
            getattr(distributions, kind)(*numbers, validate_args=True)
        if arguments == "low, high" and numbers[0] >= numbers[1]:
            raise ValueError("low must be below high.")
    except ValueError as error:
        raise ValueError(f"The prior {text!r} is no {name}({arguments}) distribution: {error}") from None
    return getattr(distributions, kind)(*numbers)
