"""The table of methods and kinds of interval: each one's kernel, what it needs and what it costs.

`jc.fit`, `jc.posterior`, studies and the command line all read it. A kernel is named by its place and loads on
first use, so that the command can print its help without importing JAX.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from typing import Any, TypeVar


def _load(place: str) -> Callable[..., Any]:
    module, _, name = place.rpartition(".")
    return getattr(import_module(f"jaxcensor.estimators.{module}"), name)


@dataclass(frozen=True)
class Method:
    name: str
    place: str
    _: KW_ONLY
    cost: float = 0
    """Roughly its time, in MLEs. It sizes chunks and chooses how hard to compile; no result depends on it."""
    breadth: int = 1
    """How many values it holds for each row at once."""
    takes_design: bool = False
    """It is of the second order: it uses a design's expectations, or else sums that need independent rows."""

    @property
    def kernel(self) -> Callable[..., Any]:
        return _load(self.place)


@dataclass(frozen=True, kw_only=True)
class ClassicalMethod(Method):
    """Its kernel is (problem, the MLE, `Inputs`) -> `Estimate`; or if it is `ranked`, `Ranks` -> rows to fit."""

    ranked: bool = False
    """It works on the ordered failures of a right-censored sample, and needs no MLE."""
    distance: str | None = None
    """What it minimises: see `likelihood.distances`. Such a method has no standard errors."""
    takes_censoring: bool = True
    iterates: bool = False
    """It has an iteration of its own, which a start is for and a solver is not."""
    closed_form: bool = False
    """It is for the exponential without covariates, and needs no MLE."""
    takes_truncation: bool = True
    takes_inspection: bool = False
    needs_mean: bool = False
    efficient: bool = True
    """It agrees with the MLE to first order."""
    note: str | None = None
    """What a summary must say of it."""


@dataclass(frozen=True, kw_only=True)
class IntervalKind(Method):
    """Its kernel is `Question` -> `Ends`; or if it is `resampled`, `Refitted` -> ends. The cost is for one estimand."""

    title: str
    needs_data: bool = False
    resampled: bool = False
    needs_efficient: bool = False
    studentised: bool = False
    """It needs each refit's standard errors."""
    about_mle: bool = False
    """It belongs to the likelihood, whatever the estimator."""
    natural_scale: bool = False
    """It is built on the reported scale, and so may leave the range."""


@dataclass(frozen=True, kw_only=True)
class BayesMethod(Method):
    """Its kernel is (problem, `Known`, prior, key, plan) -> `State`, and its summary gives an `Answer` from that."""

    summary_place: str = "bayes.averages.summarise"
    needs_mle: bool = False
    summary_needs_data: bool = False
    has_points: bool = False
    """It has weighted points, and so intervals."""
    random: bool = False
    has_chains: bool = False
    """It takes one sample at a time."""

    @property
    def summary(self) -> Callable[..., Any]:
        return _load(self.summary_place)


_M = TypeVar("_M", bound=Method)


def _table(*methods: _M) -> dict[str, _M]:
    return {method.name: method for method in methods}


def _guo(form: str, inspections: str | None = None) -> ClassicalMethod:
    return ClassicalMethod(
        f"guo_{form}",
        f"classical.guo.{form}",
        closed_form=True,
        takes_truncation=False,
        takes_inspection=inspections is not None,
        efficient=inspections is None,
        note=inspections and f"A moment estimator, valid only if the inspection times are {inspections}.",
    )


def _ranked(name: str, rows: str, distance: str | None, censoring: bool = True) -> ClassicalMethod:
    return ClassicalMethod(
        name,
        f"classical.ranked.{rows}",
        cost=3,
        ranked=True,
        distance=distance,
        takes_censoring=censoring,
        takes_truncation=False,
        efficient=distance is None,
        note=distance and "This estimator has no standard errors. For intervals use the method bootstrap.",
    )


CLASSICAL = _table(
    ClassicalMethod("mle", "classical.estimate.unchanged"),
    ClassicalMethod("em", "classical.em.em", cost=80, breadth=20, iterates=True),
    ClassicalMethod(
        "mean_imputation",
        "classical.mean_imputation.mean_imputation",
        cost=70,
        breadth=27,
        iterates=True,
        takes_truncation=False,
        needs_mean=True,
        efficient=False,
        note="This estimator is biased, however large the sample: use mle or em for the MLE. "
        "Its standard errors are scaled from the MLE's.",
    ),
    ClassicalMethod("newton_raphson", "classical.newton_raphson.newton_raphson", cost=3, iterates=True),
    ClassicalMethod(
        "bias_corrected",
        "classical.bias_corrected.bias_corrected",
        cost=7,
        takes_design=True,
        note="The MLE less its estimated bias. The standard errors are scaled from the MLE's.",
    ),
    ClassicalMethod(
        "median_unbiased",
        "intervals.rstar.median_unbiased",
        cost=12,
        takes_design=True,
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
    IntervalKind("wald", "intervals.wald.wald", title="Wald"),
    IntervalKind("plain_wald", "intervals.wald.wald", title="plain Wald (estimate +- z se)", natural_scale=True),
    IntervalKind(
        "profile", "intervals.profile.profile", title="profile likelihood", cost=5, needs_data=True, about_mle=True
    ),
    IntervalKind(
        "rstar",
        "intervals.rstar.rstar",
        title="modified likelihood root r*",
        cost=12,
        needs_data=True,
        about_mle=True,
        takes_design=True,
    ),
    IntervalKind(
        "bootstrap", "intervals.bootstrap.percentile", title="bootstrap percentile", needs_data=True, resampled=True
    ),
    IntervalKind(
        "bca", "intervals.bootstrap.bca", title="bootstrap BCa", needs_data=True, resampled=True, needs_efficient=True
    ),
    IntervalKind(
        "bootstrap_t",
        "intervals.bootstrap.studentised",
        title="bootstrap-t",
        needs_data=True,
        resampled=True,
        studentised=True,
    ),
)

BAYES = _table(
    BayesMethod("importance", "bayes.importance.condition", has_points=True, random=True),
    BayesMethod("lindley", "bayes.lindley.condition", summary_place="bayes.lindley.summarise", cost=2, needs_mle=True),
    BayesMethod(
        "lindley_diagonal",
        "bayes.lindley.without_cross_terms",
        summary_place="bayes.lindley.summarise",
        cost=2,
        needs_mle=True,
    ),
    BayesMethod(
        "tierney_kadane",
        "bayes.tierney_kadane.condition",
        summary_place="bayes.tierney_kadane.summarise",
        cost=20,
        summary_needs_data=True,
    ),
    BayesMethod("quadrature", "bayes.quadrature.condition", has_points=True),
    BayesMethod("nuts", "bayes.nuts.condition", has_points=True, random=True, has_chains=True),
)
SEARCHES = ("wide", "local")
CREDIBLE = ("hpd", "equal_tailed")


def having(table: dict[str, _M], need: str) -> list[str]:
    """The names of the methods of which `need` is true."""
    return [name for name, method in table.items() if getattr(method, need)]
