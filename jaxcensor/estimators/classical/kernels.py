"""Every classical method by name, as a pure function of one sample.

A sample without a finite MLE gets the MLE's status from every method that builds on it.
"""

from __future__ import annotations

from typing import Any

from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate, Inputs
from jaxcensor.estimators.classical.mle import maximum
from jaxcensor.estimators.classical.optax_mle import maximum_by
from jaxcensor.estimators.methods import CLASSICAL
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem


def with_mle(
    model: Model, sample: Sample, start: Array | None, inspection: Any, *, method: str, optimiser: Any = None
) -> tuple[Estimate, Estimate]:
    """The method's estimate and the MLE, which an Optax `optimiser` may find in place of Newton's method."""
    problem = Problem.of(model, sample)
    mle = maximum(problem, start) if optimiser is None else maximum_by(optimiser, problem, start)
    return CLASSICAL[method].kernel(problem, mle, Inputs(sample, start, inspection)), mle


def refit(method: str, model: Model, sample: Sample, near: Array, inspection: Any = None) -> Estimate:
    """The estimate from a resample of data whose MLE is `near`."""
    problem = Problem.of(model, sample)
    # The log-moment start is as good as the old MLE, and it allows the float32 first phase.
    mle = maximum(problem, None if model.standardised else near)
    return CLASSICAL[method].kernel(problem, mle, Inputs(sample, None, inspection))
