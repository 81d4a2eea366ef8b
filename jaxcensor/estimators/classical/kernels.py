"""Every classical method by name, as a pure function of one sample.

A sample without a finite MLE gets the MLE's status from every method that builds on it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.estimate import Estimate, Inputs, interior
from jaxcensor.estimators.classical.mle import maximum
from jaxcensor.estimators.methods import CLASSICAL
from jaxcensor.families.constraints import EDGE, array_module
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem


def from_mle(model: Model, sample: Sample, mle: Any, start: Array | None, inspection: Any, *, method: str) -> Estimate:
    """The method's estimate. A closed form needs no `mle`."""
    return _estimate(method, Problem.of(model, sample), mle, Inputs(sample, start, inspection))


def refit(method: str, model: Model, sample: Sample, near: Array, inspection: Any = None) -> Estimate:
    """The estimate from a resample of data whose MLE is `near`."""
    problem = Problem.of(model, sample)
    return _estimate(method, problem, maximum(problem, start_near(model, near)), Inputs(sample, None, inspection))


def start_near(model: Model, u: Any) -> Any:
    """Where a resample's search begins. The data's own start is as good where there is one peak, and at an end."""
    free = np.array([name not in model.family.graphs.support and not model.standardised for name in model.free])
    return array_module(u).where(free.all() & (abs(u) != EDGE).all(), u, np.nan)


def _estimate(method: str, problem: Problem, mle: Any, inputs: Inputs) -> Estimate:
    return CLASSICAL[method].kernel(problem, mle if method == "mle" or mle is None else interior(mle), inputs)
