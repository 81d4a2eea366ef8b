"""The table of methods and kinds of interval: each one's kernel, what it needs and what it costs.

Fits, refits, posteriors, studies and the command line all read it.
"""

from __future__ import annotations

from typing import TypeVar

from jaxcensor.estimators.methods import BayesMethod, ClassicalMethod, IntervalKind, Method

_M = TypeVar("_M", bound=Method)


def _table(*methods: _M) -> dict[str, _M]:
    return {method.name: method for method in methods}


def _guo(form: str, inspections: str | None = None) -> ClassicalMethod:
    return ClassicalMethod(
        f"guo_{form}",
        f"lifetime.methods.guo.{form}",
        closed_form=True,
        for_families=True,
        takes_truncation=False,
        takes_inspection=inspections is not None,
        efficient=inspections is None,
        note=inspections and f"A moment estimator, valid only if the inspection times are {inspections}.",
    )


def _ranked(name: str, rows: str, distance: str | None, censoring: bool = True) -> ClassicalMethod:
    return ClassicalMethod(
        name,
        f"lifetime.methods.positions.{rows}",
        cost=3,
        ranked=True,
        for_families=True,
        distance=distance,
        takes_censoring=censoring,
        takes_truncation=False,
        efficient=distance is None,
        note=distance and "This estimator has no standard errors. For intervals use the method bootstrap.",
    )


CLASSICAL = _table(
    ClassicalMethod("mle", "estimators.classical.mle.maximum", is_mle=True, takes_sandwich=True),
    ClassicalMethod(
        "em", "lifetime.methods.em.em", cost=80, breadth=20, iterates=True, for_families=True, takes_sandwich=True
    ),
    ClassicalMethod(
        "mean_imputation",
        "lifetime.methods.mean_imputation.mean_imputation",
        cost=70,
        breadth=27,
        for_families=True,
        iterates=True,
        takes_truncation=False,
        needs_mean=True,
        efficient=False,
        note="This estimator is biased, however large the sample: use mle or em for the MLE. "
        "Its standard errors are scaled from the MLE's.",
    ),
    ClassicalMethod(
        "newton_raphson",
        "estimators.classical.newton_raphson.newton_raphson",
        cost=3,
        iterates=True,
        takes_sandwich=True,
    ),
    ClassicalMethod(
        "bias_corrected",
        "estimators.classical.bias_corrected.bias_corrected",
        cost=7,
        takes_sandwich=True,
        takes_design=True,
        note="The MLE less its estimated bias. The standard errors are scaled from the MLE's.",
    ),
    ClassicalMethod(
        "median_unbiased",
        "estimators.intervals.rstar.median_unbiased",
        cost=12,
        takes_design=True,
        wants_design=True,
        note="Each parameter is as likely to be too high as too low. The standard errors are scaled from the MLE's.",
    ),
    _ranked("spacings", "spacings", None),
    _ranked("least_squares", "least_squares", "probability"),
    _ranked("weighted_least_squares", "weighted_least_squares", "probability"),
    _ranked("cramer_von_mises", "midpoints", "probability", censoring=False),
    _ranked("anderson_darling", "midpoints", "log_probability", censoring=False),
    _ranked("percentile", "least_squares", "time"),
    _ranked("rank_regression", "median_ranks", "log_time"),
    _guo("exponential", "exponential"),
    _guo("uniform", "uniform from 0 up"),
    _guo("grouped"),
    _guo("mean"),
)

INTERVALS = _table(
    IntervalKind("wald", "estimators.intervals.wald.wald", title="Wald", delta=True),
    IntervalKind(
        "plain_wald",
        "estimators.intervals.wald.wald",
        title="plain Wald (estimate +- z se)",
        natural_scale=True,
        delta=True,
    ),
    IntervalKind(
        "profile",
        "estimators.intervals.profile.profile",
        title="profile likelihood",
        cost=5,
        needs_data=True,
        about_mle=True,
    ),
    IntervalKind(
        "rstar",
        "estimators.intervals.rstar.rstar",
        title="modified likelihood root r*",
        cost=12,
        needs_data=True,
        about_mle=True,
        takes_design=True,
    ),
    IntervalKind(
        "bootstrap",
        "estimators.intervals.bootstrap.percentile",
        title="bootstrap percentile",
        needs_data=True,
        resampled=True,
    ),
    IntervalKind(
        "bca",
        "estimators.intervals.bootstrap.bca",
        title="bootstrap BCa",
        needs_data=True,
        resampled=True,
        needs_efficient=True,
    ),
    IntervalKind(
        "bootstrap_t",
        "estimators.intervals.bootstrap.studentised",
        title="bootstrap-t",
        needs_data=True,
        resampled=True,
        studentised=True,
    ),
)

BAYES = _table(
    BayesMethod("importance", "estimators.bayes.importance.condition", has_points=True, random=True),
    BayesMethod(
        "lindley",
        "estimators.bayes.lindley.condition",
        summary_place="estimators.bayes.lindley.summarise",
        cost=2,
        needs_mle=True,
    ),
    BayesMethod(
        "lindley_diagonal",
        "estimators.bayes.lindley.without_cross_terms",
        summary_place="estimators.bayes.lindley.summarise",
        cost=2,
        needs_mle=True,
    ),
    BayesMethod(
        "tierney_kadane",
        "estimators.bayes.tierney_kadane.condition",
        summary_place="estimators.bayes.tierney_kadane.summarise",
        cost=20,
        summary_needs_data=True,
    ),
    BayesMethod("quadrature", "estimators.bayes.quadrature.condition", has_points=True),
    BayesMethod("nuts", "estimators.bayes.nuts.condition", has_points=True, random=True, has_chains=True),
)


CREDIBLE = ("hpd", "equal_tailed")


def having(table: dict[str, _M], need: str) -> list[str]:
    """The names of the methods of which `need` is true."""
    return [name for name, method in table.items() if getattr(method, need)]
