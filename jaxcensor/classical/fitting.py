"""`jc.fit`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.classical import guo, maximum, methods
from jaxcensor.classical.em import em
from jaxcensor.classical.maximum import Estimate
from jaxcensor.classical.result import Fit
from jaxcensor.classical.solver import maximum_by, optimiser_for
from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import Problem
from jaxcensor.likelihood.specify import checked_start, specify
from jaxcensor.status import Status, raise_unless_ok

# (values held per row, time in MLEs), for the engine.
_WORK = {"em": (20, 100), "mean_imputation": (27, 100), "newton_raphson": (1, 5), "bias_corrected": (1, 5)}


def fit(
    sample: Sample,
    family: str | Family = "weibull",
    method: str = "mle",
    formula: str | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    solver: Any = None,
    *,
    effect: str = "aft",
    inspection: float | None = None,
) -> Fit:
    """Estimate a family's parameters from one sample, or from each sample of a batch.

    `method` is "mle", "em", "mean_imputation", "newton_raphson" or "bias_corrected"; or, for the exponential,
    "guo_exponential" or "guo_uniform" (current-status data, with `inspection` the known mean or upper limit of
    the inspection times), "guo_grouped" or "guo_mean".

    `formula` regresses on the sample's covariates: accelerated failure time, or with `effect="ph"`
    proportional hazards. `fixed` holds parameters at given values, and `start` is tried before the solver's own.
    `solver` is "lbfgs", or any Optax optimiser, to use in place of Newton's method.
    One sample without an estimate raises `EstimationError`; in a batch it gets NaN and a `status`.
    """
    model = specify(family, require_sample(sample), formula, fixed, effect)
    methods.require(method, model, sample.truncated and bool((sample.entry > 0).any()), inspection)
    optimiser, first = optimiser_for(solver), checked_start(model, start)
    if optimiser is not None and method not in ("mle", "bias_corrected"):
        raise ValueError(f"The method {method} has its own iteration or none, so it takes no solver.")
    if start is not None and method in guo.FORMS:
        raise ValueError(f"The method {method} is a closed form, so it takes no start.")

    known, mle, trace = None if inspection is None else np.asarray(inspection, float), None, None
    if method == "mle" and optimiser is None:
        estimate = engine.over_samples(maximum.estimate, model, sample, shared=(first,))
    else:
        breadth, cost = _WORK.get(method, (1, 1)) if optimiser is None else (1, 2000)
        static = {"method": method, "optimiser": optimiser}
        estimate, mle, trace = engine.over_samples(_kernel, model, sample, (), (first, known), static, breadth, cost)
    if not sample.batched:
        if model.regression is not None and (estimate if mle is None else mle).status != Status.OK:
            from jaxcensor.classical.separation import explain

            explain(model, sample, formula)
        raise_unless_ok(estimate.status)
    if trace is not None:
        trace = trace[..., : np.max(estimate.steps) + 1].copy()
    return Fit(sample, method, model, estimate, mle, known, trace)


def _kernel(
    model: Model, sample: Sample, start: Array | None, inspection: Array | None, method: str, optimiser: Any
) -> tuple[Estimate, Estimate, Array | None]:
    problem = Problem.of(model, sample)
    mle = maximum.maximum(problem, start) if optimiser is None else maximum_by(optimiser, problem, start)
    if method == "em":
        estimate, trace = em(problem, mle, start)
        return estimate, mle, trace
    return methods.estimate(method, problem, sample, mle, start, inspection), mle, None
