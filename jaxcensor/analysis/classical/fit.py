"""`jc.fit`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.classical.requirements import require, require_sandwich
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.analysis.classical.robust import clusters_of, sandwiched
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.methods import CLASSICAL, having
from jaxcensor.analysis.specify import FamilyOrModel, model_and_data
from jaxcensor.data.sample import Sample
from jaxcensor.engine import progress
from jaxcensor.errors import unknown
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.likelihood.estimate import masked
from jaxcensor.search.strategies import checked_search
from jaxcensor.status import raise_unless_ok

SOLVERS = ("newton", "lbfgs", "adam", "adabelief", "amsgrad", "nadam", "rmsprop")


def fit(
    sample: Any,
    family: FamilyOrModel = "weibull",
    method: str = "mle",
    formula: Formulas | None = None,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    solver: Any = None,
    *,
    effect: str | None = None,
    inspection: float | None = None,
    search: str | None = None,
    design: Any = None,
    robust: bool = False,
    cluster: Any = None,
) -> Fit:
    """Estimate the parameters of a family or a `jc.model`, from one sample or from each of a batch.

    A family takes a `jc.Sample`; a model takes a dictionary of arrays, a data frame or a `jc.Batch`.

    `method` is "mle", "em", "mean_imputation", "newton_raphson", "bias_corrected" or "median_unbiased", of which
    the last two take the censoring `design`; for right-censored samples
    "spacings", "least_squares", "weighted_least_squares", "percentile" or "rank_regression"; for complete ones
    "cramer_von_mises" or "anderson_darling"; or, for the exponential,
    "guo_exponential" or "guo_uniform" (current-status data, with `inspection` the known mean or upper limit of
    the inspection times), "guo_grouped" or "guo_mean".

    `formula` regresses on the sample's covariates: accelerated failure time, or with `effect="ph"`
    proportional hazards, which is a spline's default. A dictionary gives parameters their own formulas.
    `robust=True` gives sandwich standard errors, and `cluster`, a column's name, sums them over its groups.
    `fixed` holds parameters at given values, and `start` is where the search begins.
    `solver` is "lbfgs", or any Optax optimiser, to use in place of Newton's method.
    `search="wide"` climbs from many starts, and "local" from one. The default is wide for one sample, unless its
    likelihood is known to have one peak, and local for a batch.
    One sample without an estimate raises `EstimationError`; in a batch it gets NaN and a `status`.
    """
    model, data = model_and_data(family, sample, formula, fixed, effect)
    chosen = require(method, model, isinstance(data, Sample) and data._selected, inspection)
    if robust := bool(robust) or cluster is not None:
        require_sandwich(method)
        model.require_terms("The sandwich")
    clusters = None if cluster is None else clusters_of(model, data, cluster)
    optimiser, first = optimiser_for(solver), model.checked_start(start)
    if optimiser is not None and (chosen.iterates or chosen.closed_form or chosen.ranked):
        raise ValueError(f"The method {method} has its own iteration or none, so it takes no solver.")
    if start is not None and chosen.closed_form:
        raise ValueError(f"The method {method} is a closed form, so it takes no start.")
    if design is not None and not chosen.takes_design:
        raise ValueError(f"design is for the methods {text.listed(having(CLASSICAL, 'takes_design'))}, not {method}.")
    expectation = None
    if design is not None or chosen.wants_design:
        expectation = model.expectation_for(data, design, method)
    elif chosen.takes_design:
        model.require_terms(method)
    inputs = Inputs(first, expectation, None if inspection is None else np.asarray(inspection, float))
    checked_search(search, model, data)
    with progress.showing("fit"):
        found = Fitter(model, optimiser=optimiser).estimate(data, None, first, inputs, method=chosen, search=search)
        estimate = found.estimate
        if not data.batched:
            raise_unless_ok(estimate.status)
        if robust:
            estimate = masked(estimate._replace(cov=sandwiched(model, found.data, found.mle, clusters)))
    if isinstance(model, LifetimeModel) and not data.batched:
        model.check_integral(estimate.u)
    trace: Any = None if estimate.trace is None else estimate.trace[..., : np.max(estimate.steps) + 1].copy()
    return Fit(
        found.data,
        method,
        model,
        estimate._replace(trace=None),
        found.mle,
        inputs.constant,
        trace,
        _caveat=found.caveat,
        notes=found.notes,
        _peaks=found.peaks,
        _design=design,
        _expectation=expectation,
        _robust=robust,
        _clusters=clusters,
    )


def optimiser_for(solver: Any) -> Any:
    """The Optax optimiser that `solver` is or names; None for Newton's method."""
    if solver is None or solver == "newton":
        return None
    if isinstance(solver, str):
        return _named(solver)
    if not (hasattr(solver, "init") and hasattr(solver, "update")):
        raise TypeError(f"solver must be a name or an Optax optimiser such as optax.adam(0.05), got {solver!r}.")
    return solver


@lru_cache
def _named(name: str) -> Any:
    if name not in SOLVERS:
        raise ValueError(unknown("solver", name, SOLVERS))
    import optax

    return optax.lbfgs() if name == "lbfgs" else getattr(optax, name)(optax.exponential_decay(0.1, 1000, 0.4))
