"""`jc.optimal_design`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcensor import engine, text
from jaxcensor.analysis.classical.fit import fit
from jaxcensor.analysis.classical.predict import normal_cutoff
from jaxcensor.analysis.planning import choices
from jaxcensor.analysis.planning.information import Truth, covariance_of
from jaxcensor.analysis.simulate import MOST_UNITS, population_of, simulate
from jaxcensor.analysis.wanted import Wanted, as_estimand, estimand_of
from jaxcensor.arguments import positive_number, whole_number
from jaxcensor.designs.design import Calibrated, Design
from jaxcensor.errors import warn
from jaxcensor.families.family import Family
from jaxcensor.lifetime.model import require_family
from jaxcensor.likelihood.estimands import values_at
from jaxcensor.report.panels import compact

_GROUPS = 20


class Confirmation(NamedTuple):
    """The criterion, from the spread of simulated MLEs."""

    value: float
    given_value: float
    gain: float
    gain_mcse: float
    replications: int
    failed: tuple[int, int]
    """The samples without an estimate, under the best design and the given one."""


@dataclass(frozen=True, eq=False, repr=False)
class OptimalDesign(text.Summarised):
    """A `value` is a large-sample variance: the estimand's, the parameters' sum, or their determinant's p-th root."""

    design: Design
    value: float
    given: Design
    given_value: float
    criterion: str
    search: str
    """What was chosen, and how."""
    _problem: choices.DesignProblem
    _estimands: tuple[Wanted, ...]
    _measure: Callable[[np.ndarray], float]
    """Of the estimands' covariance."""

    @property
    def gain(self) -> float:
        """The given design needs this many times the units for the same value."""
        return self.given_value / self.value

    @property
    def duration(self) -> float:
        """When the test ends at the latest; or where it waits for a failure, on average."""
        return self._problem.duration(self.design)

    def sample_size(self, precision: float, level: float = 0.95) -> int:
        """The units for a Wald interval of +- `precision` times the estimand, or each parameter.

        A design's numbers of failures and removals are taken to grow in proportion.
        """
        truth, n = self._problem.truth, self._problem.n
        slopes, true = (
            truth.gradients(self._estimands),
            engine.call(values_at, truth.u, truth.model, estimand_of(self._estimands)),
        )
        if not true.all():
            raise ValueError(
                "The precision is a share of the true value, and one is 0. Choose an estimand as criterion."
            )
        variances = np.diag(slopes @ covariance_of(truth.information(self.design, n)[0]) @ slopes.T) / true**2
        return math.ceil(n * variances.max() * (normal_cutoff(level) / positive_number("precision", precision)) ** 2)

    def confirm(self, replications: int = 2000) -> Confirmation:
        """Simulate both designs. In small samples the gain may well differ from the large-sample one."""
        truth, replications = self._problem.truth, whole_number("replications", replications, 10 * _GROUPS)
        shared, found = (truth.model, estimand_of(self._estimands)), []
        for design in (self.design, self.given):
            u = fit(
                simulate(truth.family, truth.params, design, self._problem.n, replications, truth.seed), truth.family
            )._u
            found.append(np.where(np.isnan(u).any(1)[:, None], np.nan, engine.run(values_at, (u,), shared)))
        failed = [int(np.isnan(x).any(1).sum()) for x in found]
        if max(failed) > 0.01 * replications:
            warn(f"Up to {max(failed):,} of {replications:,} samples have no estimate. The spread is that of the rest.")

        def measures(kept: np.ndarray) -> list[float]:
            parts = [x[kept & ~np.isnan(x).any(1)] for x in found]
            return [self._measure(np.atleast_2d(np.cov(x.T))) if len(x) > 9 else math.inf for x in parts]

        # The jackknife over groups of replications allows for the two designs' shared lifetimes.
        group = np.arange(replications) % _GROUPS
        gains = [given / best for best, given in (measures(group != i) for i in range(_GROUPS))]
        best, given = measures(group >= 0)
        with np.errstate(invalid="ignore"):
            error = float(np.std(gains) * math.sqrt(_GROUPS - 1))
        return Confirmation(best, given, given / best, error, replications, (failed[0], failed[1]))

    def summary(self) -> text.Summary:
        """The best design beside the given one."""
        problem = self._problem
        heading = [f"Family {problem.truth.family.name}, {text.shown(dict(problem.truth.params))}, n = {problem.n:,}"]
        heading.append(f"Chosen: {self.search}")
        rows = [
            (
                name,
                value,
                problem.duration(design),
                compact(re.sub(r"\d+\.\d+", lambda x: f"{float(x[0]):.5g}", repr(design))),
            )
            for name, design, value in (("best", self.design, self.value), ("given", self.given, self.given_value))
        ]
        notes = [f"The given design needs {self.gain:.4g} times the units, in large samples."]
        notes += ["It is longer than the limit."] * bool(problem.duration(self.given) > problem.limit)
        return text.Sheet(heading, [(["plan", self.criterion, "duration", "design"], rows)], notes).summary()


def optimal_design(
    family: str | Family,
    params: Mapping[str, float],
    design: Design | Calibrated,
    n: int,
    criterion: Any = "determinant",
    *,
    duration: float | None = None,
    seed: int = 0,
) -> OptimalDesign:
    """The best inspection times, stopping time or removals for a design of this kind, if these are the parameters.

    `criterion` is the "determinant" or the "trace" of the parameters' covariance, or the variance of an estimand:
    a parameter, text like "quantile(0.1)", or a function of the parameters. `duration` limits the test's length.
    """
    truth, n = Truth(population_of(family), params, seed), whole_number("n", n, most=MOST_UNITS)
    if require_family(truth.model, "optimal_design").labelled:
        raise ValueError("The information of competing modes is only simulated, and too rough to choose a plan by.")
    given = truth.population.ready(design, params, n)
    overall = criterion in ("determinant", "trace")
    estimands = tuple(as_estimand(each, None, truth.model) for each in (truth.family.names if overall else [criterion]))
    slopes = np.diag(truth.slopes) if overall or estimands[0].simulated else truth.gradients(estimands)
    if estimands[0].simulated or not (np.isfinite(slopes).all() and slopes.any()):
        raise ValueError(f"The criterion {estimands[0].name} has no variance to make small. Choose another.")

    def measure(cov: np.ndarray) -> float:
        return float(np.exp(np.linalg.slogdet(cov)[1] / len(cov)) if criterion == "determinant" else np.trace(cov))

    def loss(information: np.ndarray) -> float:
        cov = covariance_of(information)
        return measure(slopes @ cov @ slopes.T) if np.isfinite(cov).all() else math.inf

    def log_slope(information: np.ndarray) -> np.ndarray:
        cov = covariance_of(information)
        moves = slopes @ cov
        return -cov / len(cov) if criterion == "determinant" else -moves.T @ moves / np.trace(moves @ slopes.T)

    limit = math.inf if duration is None else positive_number("duration", duration)
    problem = choices.DesignProblem(truth, n, loss, log_slope, limit)
    best, search = choices.best(problem, given)
    if (value := loss(truth.checked(best, n).information)) == math.inf:
        raise ValueError(
            f"No design like {given} can estimate all {len(truth.u)} parameters of {truth.family.name}. It needs at "
            "least as many inspections or failures."
        )
    name = criterion if overall else f"variance of {estimands[0].name}"
    given_value = loss(truth.checked(given, n).information)
    return OptimalDesign(best, value, given, given_value, name, search, problem, estimands, measure)
