"""`jc.information`. It works in NumPy, so that a search over designs compiles nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.planning.stages import by_stages
from jaxcensor.analysis.simulate import MOST_UNITS, population_of
from jaxcensor.analysis.specify import FamilyOrModel, source_of
from jaxcensor.analysis.wanted import Wanted, estimand_of
from jaxcensor.arguments import whole_number
from jaxcensor.data.sample import Sample
from jaxcensor.designs.expectation import Quadrature, Simulated, expectation_of, integrated
from jaxcensor.designs.inspection import ProgressiveInterval
from jaxcensor.designs.outcomes import Law
from jaxcensor.engine.workload import workload_for
from jaxcensor.errors import warn
from jaxcensor.estimators.classical.kernels import information_at
from jaxcensor.families.reading import look
from jaxcensor.lifetime.curves import time_where
from jaxcensor.lifetime.expectations import require_regular
from jaxcensor.lifetime.likelihood import regression
from jaxcensor.lifetime.likelihood.rows import Rows
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.likelihood.estimands import Parameters, gradients_at
from jaxcensor.numerics import streams
from jaxcensor.numerics.solve.quadrature import ACCURACY

_SIMULATED_ROWS, _BLOCK = 400_000, 1 << 14
_TOLERANCE, _SPLITS = 1e-8, 3000


class Information(np.ndarray):
    """A matrix in the order of the family's parameters."""

    error: Any = None
    """Each element's error: the Monte Carlo error, or what the quadrature estimates."""
    method: str | None = None
    """"quadrature" or "simulation"."""


class Computed(NamedTuple):
    information: np.ndarray
    error: np.ndarray
    method: str = "quadrature"
    inexact: bool = False
    """Whether a quadrature has missed its accuracy."""


class Truth:
    """A model at its true parameters. Matrices are in `u`."""

    def __init__(self, population: Any, params: Mapping[str, float], seed: int = 0) -> None:
        self.population, self.u = population, population.unconstrained(params)
        self.family = source_of(population.model)
        self.params, self.model, self.seed = params, population.model, whole_number("seed", seed, 0)
        self.slopes = np.array([c.slope(x) for c, x in zip(self.model.free.values(), self.u, strict=True)])

    @cached_property
    def law(self) -> Law:
        def log_time(key: bytes) -> np.ndarray:
            levels = np.frombuffer(key)
            return np.log(time_where(lambda t: ~(self._log_cumhaz(np.log(t)) < levels), np.ones(len(levels))))

        require_regular(self.model, "The expected information")
        remembered = lru_cache(maxsize=16)(log_time)
        with np.errstate(divide="ignore"):
            start, end = np.log(np.array(self.family.graphs.support, float)).clip(-1e4, 1e4)
        return Law(np, self._log_cumhaz, lambda levels: remembered(levels.tobytes()), (start, end), self._scored)

    def _log_cumhaz(self, y: np.ndarray) -> np.ndarray:
        return look([self.family.graphs.curves.log_cumhaz], y, self.u)[0]

    def _scored(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        times = Rows(*np.broadcast_arrays(np.exp(low), np.exp(high)))
        return regression.on_host(self.model, times, self.u, 0), regression.on_host(self.model, times, self.u, 1)

    @np.errstate(all="ignore")
    def information(self, design: Any, n: int, draw: Callable[[int], Any] | None = None) -> Computed:
        """`draw` gives a batch of the design, of up to so many samples."""
        require_regular(self.model, "The expected information")
        plain = isinstance(self.model, LifetimeModel) and self.model.regression is None and not self.model.labelled
        if plain and isinstance(design, ProgressiveInterval):
            return Computed(*by_stages(self.family, self.u, design, n)[:2])
        if plain and not isinstance(expectation := expectation_of(design, n), Simulated):
            return self._by_quadrature(expectation)
        count = max(_SIMULATED_ROWS // n, 8)
        if draw:
            batch = draw(count)
        else:
            batch = self.population.draw(design, self.u, n, streams.root(self.seed), np.arange(count)).sample
            self.population.given(batch, None)
        if plain:
            step = max(_BLOCK // batch.n, 1)
            each = np.concatenate([self._observed(batch[i : i + step]) for i in range(0, len(batch), step)])
        else:
            each = workload_for(self.population.sized(self.model, design, n), batch).map(
                information_at, batch, (), (self.u,)
            )
        return Computed(each.mean(0), each.std(0, ddof=1) / np.sqrt(len(each)), "simulation")

    def checked(self, design: Any, n: int, draw: Callable[[int], Any] | None = None) -> Computed:
        """As `information`, with a warning if that is not to be trusted."""
        found = self.information(design, n, draw)
        if found.inexact:
            warn(
                f"The information of {self.family.name} under {design} may be off by a share of "
                f"{np.fmax.reduce(np.diag(found.error) / np.diag(found.information).clip(1e-300)):.1g}: the "
                "distribution has too sharp a peak or too long a tail, or the design waits for units that never fail."
            )
        return found

    def _by_quadrature(self, expectation: Quadrature) -> Computed:
        found, _ = integrated(expectation, self.law, expectation.parts(self.law), len(self.u), _TOLERANCE, _SPLITS)
        roots = np.sqrt(abs(np.diag(found.information)))
        return Computed(
            found.information,
            np.maximum(found.error, _TOLERANCE) * np.outer(roots, roots),
            inexact=not found.error <= ACCURACY,
        )

    def _observed(self, batch: Sample) -> np.ndarray:
        times = Rows(batch.lower, batch.upper, batch._entry, cutoff=batch._cutoff)
        return -np.einsum("rn,rnij->rij", batch.count, regression.on_host(self.model, times, self.u, 2))

    def gradients(self, wanted: Sequence[Wanted]) -> np.ndarray:
        """(estimands, parameters). Those of the parameters themselves need no program."""
        if isinstance(estimand := estimand_of(wanted), Parameters):
            return np.diag(self.slopes)[estimand.places(self.model)]
        return engine.call(gradients_at, self.u, self.model, estimand)


def covariance_of(information: np.ndarray) -> np.ndarray:
    """The inverse; infinite where the information is singular."""
    with np.errstate(all="ignore"):
        size = np.sqrt(np.diag(information))
        scaled = information / np.outer(size, size)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-11:
        return np.full(information.shape, np.inf)
    return np.linalg.inv(scaled) / np.outer(size, size)


def information(
    family: FamilyOrModel, params: Mapping[str, Any], design: Any = None, n: int | None = None, *, seed: int = 0
) -> Information:
    """The expected information of `n` units under a design, in the model's own parameters.

    For a `jc.model` the design is a dictionary of its simulator's settings, and a vector has a row for each element.

    It is found by quadrature where the design allows. Otherwise it is the mean observed information of simulated
    samples. Either way its attribute `error` has each element's. Competing modes are simulated, with known causes.
    """
    truth, n = Truth(population_of(family), params, seed), whole_number("n", n, most=MOST_UNITS)
    found, error, method, _ = truth.checked(truth.population.ready(design, params, n), n)
    units = np.outer(truth.slopes, truth.slopes)
    with np.errstate(all="ignore"):
        result = (found / units).view(Information)
    if not np.isfinite(result).all():
        raise ValueError(f"The information of {truth.family.name} is not finite there. Is a parameter at an end?")
    result.error = error / abs(units)
    result.method = method
    return result
