"""The prior of one parameter: gamma, a NumPyro distribution, or the text of either."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcensor.analysis.bayes.composite_priors import Composite, reach_of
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
    """A `GammaPrior` or a NumPyro distribution, from itself, text like "gamma(2, 1)", or a gamma's pair (a, b).

    A distribution that is built from others becomes a `Composite`.
    """
    if isinstance(value, GammaPrior | Composite):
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
    try:
        with own_settings():
            # In float64, as the density will be evaluated.
            exact = jax.tree.map(lambda x: np.asarray(x, float), value)
            reach = reach_of(exact)
    except ValueError as error:
        raise ValueError(
            f"The prior of {name}, {describe_term(value)}, cannot be used: {error}. "
            "Give one that has a density on one interval."
        ) from None
    return Composite(exact, reach) if reach.parts else value


def describe_term(term: Any) -> str:
    """Text that is the same in every process. For the priors that text can give, `as_term` reads it back."""
    if isinstance(term, GammaPrior):
        return str(term)
    if isinstance(term, Composite):
        return describe_term(term.distribution)
    if isinstance(term, list | tuple):
        return f"[{', '.join(map(describe_term, term))}]"
    if isinstance(term, int | float | np.generic | np.ndarray | jax.Array):
        return describe_term(np.ravel(term).tolist()) if np.size(term) != 1 else shortest(np.ravel(term)[0])
    kind = type(term).__name__
    kind = kind.lower() if kind.lower() in (*_WRITTEN, "gamma") else kind
    return f"{kind}({', '.join(describe_term(part) for part in _arguments(term) if part is not None)})"


def _arguments(term: Any) -> list[Any]:
    """What a distribution or a transform was built from, in the order of its arguments.

    NumPyro lists a distribution's leaves in the order of a set, which changes from one process to the next.
    """
    if not hasattr(term, "log_prob"):
        inner = getattr(term, "parts", None) or [getattr(term, "_inv", None)] * ("Inverse" in type(term).__name__)
        return inner or [leaf for leaf in jax.tree.leaves(term) if leaf is not term]
    fields = set(term.gather_pytree_data_fields())
    names = [name.replace("base_distribution", "base_dist") for name in inspect.signature(type(term)).parameters]
    names = [name for name in names if {name, f"_{name}"} & fields or name in term.arg_constraints]
    if not type(term).__module__.startswith("numpyro."):
        names += sorted(fields - set(names))
    elif type(term).__name__ != "ImproperUniform":
        names = [name for name in names if name != "support"]
    return [getattr(term, name, None) for name in names]


def support_of(term: Any) -> tuple[float, float]:
    """The ends of the range outside which the density is 0."""
    if isinstance(term, GammaPrior):
        return 0.0, math.inf
    with own_settings():
        reach = term.reach if isinstance(term, Composite) else reach_of(term)
    return float(reach.low), float(reach.high)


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
            prior = getattr(distributions, kind)(*numbers)
        if arguments == "low, high" and numbers[0] >= numbers[1]:
            raise ValueError("low must be below high.")
    except ValueError as error:
        raise ValueError(f"The prior {text!r} is no {name}({arguments}) distribution: {error}") from None
    return prior
