"""What a table of methods says of each.

A kernel is named by its place and loads on first use, so that the command can print its help without importing JAX.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from importlib import import_module
from typing import Any


def _load(place: str) -> Callable[..., Any]:
    module, _, name = place.rpartition(".")
    return getattr(import_module(f"jaxcensor.{module}"), name)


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
    """Its kernel is (likelihood, the MLE, `Inputs`) -> `Estimate`; or if it is `ranked`, `Ranks` -> rows to fit."""

    is_mle: bool = False
    """The search itself gives it."""
    for_families: bool = False
    """It is for a family of lifetimes, and not for any model."""
    takes_sandwich: bool = False
    wants_design: bool = False
    """A study gives it the cell's design unasked, and a fit warns if the data seem to need one."""
    ranked: bool = False
    """It works on the ordered failures of a right-censored sample, and needs no MLE."""
    distance: str | None = None
    """What it minimises: see `lifetime.likelihood.distances`. Such a method has no standard errors."""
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
    delta: bool = False
    """Its ends are the estimate less and plus z standard errors, which a fit works out without its kernel."""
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
    """Its kernel is (likelihood, `Known`, prior, key, plan) -> `State`, and its summary gives an `Answer` from that."""

    summary_place: str = "estimators.bayes.averages.summarise"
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


SEARCHES = ("wide", "local")
