"""`jc.fit`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcensor.analysis.classical.ranked import fit_ranked
from jaxcensor.analysis.classical.requirements import require, require_sandwich
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.analysis.classical.robust import clusters_of, sandwiched
from jaxcensor.analysis.models.integrated import warn_if_misintegrated
from jaxcensor.analysis.models.specify import checked_start, model_and_rows
from jaxcensor.analysis.planning import retry
from jaxcensor.analysis.planning.expectations import expectation_for
from jaxcensor.analysis.search.maximum import maximum_of
from jaxcensor.analysis.search.strategies import checked_search
from jaxcensor.data.sample import Sample
from jaxcensor.engine import progress
from jaxcensor.errors import unknown
from jaxcensor.estimators.classical import kernels
from jaxcensor.estimators.classical.estimate import masked
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Formulas
from jaxcensor.status import Status, raise_unless_ok

SOLVERS = ("newton", "lbfgs", "adam", "adabelief", "amsgrad", "nadam", "rmsprop")


def fit(
    sample: Sample,
    family: str | Family = "weibull",
    method: str = "mle",
    formula: Formulas | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    solver: Any = None,
    *,
    effect: str | None = None,
    inspection: float | None = None,
    search: str | None = None,
    design: Any = None,
    robust: bool = False,
    cluster: Any = None,
) -> Fit:
    """Estimate a family's parameters from one sample, or from each sample of a batch.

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
    model, sample = model_and_rows(family, sample, formula, fixed, effect)
    chosen = require(method, model, sample._selected, inspection)
    if robust := bool(robust) or cluster is not None:
        require_sandwich(method)
    clusters = None if cluster is None else clusters_of(model, sample, cluster)
    optimiser, first = optimiser_for(solver), checked_start(model, start)
    if optimiser is not None and (chosen.iterates or chosen.closed_form or chosen.ranked):
        raise ValueError(f"The method {method} has its own iteration or none, so it takes no solver.")
    if start is not None and chosen.closed_form:
        raise ValueError(f"The method {method} is a closed form, so it takes no start.")

    known, expectation = None if inspection is None else np.asarray(inspection, float), None
    if design is not None and not chosen.takes_design:
        raise ValueError(f"design is for the methods bias_corrected and median_unbiased, not {method}.")
    if design is not None or method == "median_unbiased":
        expectation = expectation_for(model, sample, design, method)
    if chosen.ranked:
        with progress.showing("fit"):
            found = fit_ranked(chosen, model, sample, first, search)
        return Fit(sample, method, model, found.estimate, _caveat=found.caveat, notes=found.notes)

    search = checked_search(search, model, sample)
    with progress.showing("fit"):
        found = maximum_of(
            model,
            sample,
            first,
            "local" if chosen.closed_form else search,
            optimiser,
            strict=not chosen.closed_form,
        )
        estimate = found.estimate
        if method != "mle":
            estimate = retry.over_samples(
                kernels.from_mle,
                model,
                sample,
                each=(found.estimate,),
                shared=(first, expectation or known),
                static={"method": method},
                breadth=chosen.breadth,
                cost=chosen.cost or 1,
            )
            if not sample.batched:
                raise_unless_ok(estimate.status)
        if robust:
            estimate = masked(estimate._replace(cov=sandwiched(model, sample, found.estimate, clusters)))
    if not sample.batched:
        warn_if_misintegrated(model, estimate.u)
    trace: Any = None if estimate.trace is None else estimate.trace[..., : np.max(estimate.steps) + 1].copy()
    return Fit(
        sample,
        method,
        model,
        estimate._replace(trace=None),
        found.estimate,
        known,
        trace,
        _caveat=Status.OK if chosen.closed_form else found.caveat,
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
