"""What a study hands to its tables and plots, and the measures that they can show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxcensor.errors import unknown
from jaxcensor.text import Greek

if TYPE_CHECKING:
    from pandas import DataFrame

MEASURES = {
    "bias": "Bias",
    "median_bias": "Median bias",
    "mse": "Mean squared error",
    "rmse": "Root mean squared error",
    "mae": "Mean absolute error",
    "empirical_se": "Empirical standard error",
    "model_se": "Model standard error",
    "coverage": "Coverage of {level:g}% intervals",
    "length": "Mean length of {level:g}% intervals",
}
COMPARED = {
    "efficiency": "Cramér-Rao bound over mean squared error",
    "relative_efficiency": "Relative efficiency",
    "rank": "Rank by mean squared error",
}
"""What tables and plots can show besides, from comparing an estimator with the bound or with the others."""
SHARED = ("model_se", "coverage", "length")
"""Bayes estimators that differ only in their loss have these in common."""


def checked_measures(names: object) -> tuple[str, ...]:
    """The names of measures to print."""
    listed = tuple(names) if isinstance(names, list | tuple) else (names,)
    for name in listed:
        if not isinstance(name, str) or name not in MEASURES | COMPARED:
            raise ValueError(f"measures: {unknown('measure', name, MEASURES | COMPARED)}")
    return listed


class Findings(NamedTuple):
    summary: DataFrame
    """With the columns of `COMPARED`, and those that mark the best."""
    title: str
    level: float
    measures: Sequence[str]
    """Those to show."""
    greek: Greek
    planned: int | None
    """The replications of a cell, if they are known."""
    finished: bool
    cross_checks: DataFrame | None

    def caption(self, measure: str) -> str:
        return (MEASURES | COMPARED)[measure].format(level=100 * self.level)
