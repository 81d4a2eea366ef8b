"""The one place where a classical method's name becomes work: for fits, for refits and for studies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.data.layout import Layout
from jaxcensor.engine.batch import Kernel
from jaxcensor.engine.workload import Workload, workload_for
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.classical.kernels import from_mle
from jaxcensor.estimators.methods import ClassicalMethod
from jaxcensor.lifetime.methods import ranked
from jaxcensor.lifetime.model import require_family
from jaxcensor.likelihood.data import Data, as_batch
from jaxcensor.likelihood.estimate import Estimate, masked, replace_ends
from jaxcensor.likelihood.model import Model
from jaxcensor.search import strategies
from jaxcensor.search.climbs import Climber, some
from jaxcensor.search.maximum import Maximum, maximum_of
from jaxcensor.search.one_sample import Peak
from jaxcensor.status import Status

# The simulated data sets that take an adaptive quadrature together. All wait for the hardest.
_RETRIED = 8


class Estimated(NamedTuple):
    estimate: Estimate
    caveat: Any
    data: Any
    """These three are as in `Found`."""
    mle: Estimate | None = None
    """If the method has found it on the way."""
    notes: tuple[str, ...] = ()
    peaks: tuple[Peak, ...] | None = ()


@dataclass(frozen=True)
class Fitter:
    """Runs a model's methods on a user's data, raising and warning; or with `work`, on simulated data, in silence."""

    model: Model
    work: Workload | None = None
    optimiser: object = None

    def estimate(
        self,
        data: Data,
        mle: Estimate | None,
        start: np.ndarray | None,
        inputs: Inputs,
        *,
        method: ClassicalMethod,
        search: str | None = "local",
        width: int = 0,
    ) -> Estimated:
        """The method's estimates. It finds the `mle` from `start`, unless that is given or not needed.

        Samples of up to `width` units share the programs of a method that ranks them.
        """
        if method.ranked:
            return self._ranked(method, data, start, search, width)
        found = Estimated(mle, Status.OK, data, mle)  # type: ignore[arg-type]
        if mle is None and not (method.closed_form and self.work):
            top = self.maximum(data, start, "local" if method.closed_form else search, strict=not method.closed_form)
            found = Estimated(*top[:3], top.estimate, *top[3:])
        if method.is_mle:
            return found
        options: dict[str, Any] = {"breadth": method.breadth, "cost": method.cost or 1}
        estimate = self.over(from_mle, found.data, (found.mle,), (inputs,), {"method": method}, **options)
        return found._replace(estimate=estimate, caveat=Status.OK if method.closed_form else found.caveat)

    def maximum(
        self,
        data: Data,
        start: np.ndarray | None,
        search: str | None,
        strict: bool = True,
        objective: str | None = None,
    ) -> Maximum:
        search = strategies.checked_search(search, self.model, data)
        if self.work is None:
            return maximum_of(self.model, data, start, search, self.optimiser, strict, objective)
        return Maximum(*strategies.find(self.climber(data), data, start, search))

    def climber(self, batch: Data) -> Climber:
        if self.work is None:
            return Climber.of(self.model, batch)
        least = 64 * ((self.work.rows or batch.n) * self.model.breadth <= engine.LONE_CELLS)
        return Climber(replace(self.work, planned=max(self.work.planned, least)))

    def over(
        self,
        kernel: Kernel,
        data: Data,
        each: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        static: Mapping[str, Any] | None = None,
        *,
        breadth: int = 1,
        cost: float = 1,
    ) -> Any:
        """As `Workload.map`. If the last of `shared` is `Inputs`, an inexact integral is taken again adaptively."""
        work = workload_for(self.model, data, cost) if self.work is None else self.work.costing(cost)
        found = work.map(kernel, data, each, shared, static, breadth=breadth)
        inexact = np.asarray(getattr(found, "status", Status.OK)) == Status.INEXACT_INTEGRAL
        if not (inexact.any() and shared and isinstance(shared[-1], Inputs)):
            return found
        shared = (*shared[:-1], replace(shared[-1], adaptive=True))
        if not data.batched:
            return work.map(kernel, data, each, shared, static, breadth=breadth)
        which, found = np.flatnonzero(inexact.reshape(len(inexact), -1).any(1)), jax.tree.map(np.array, found)
        again = replace(work, planned=_RETRIED).map(
            kernel, data, some(each, which), shared, static, breadth=breadth, which=which
        )
        replace_ends(found, which, again)
        return found

    def _ranked(
        self, method: ClassicalMethod, data: Any, start: np.ndarray | None, search: str | None, width: int
    ) -> Estimated:
        model, batch = require_family(self.model, f"The method {method.name}"), as_batch(data)
        if self.work is None:
            ranked.require_rankable(method, model, data)
            batch = batch if data.batched else batch._recounted(batch.count)
        rows, far, refused = ranked.objective_of(method, model, batch, max(width, batch.n) if self.work else 0)
        if far.any() and (start is None or self.work):
            near = strategies.find(self.climber(batch), batch, start).estimate.u
            start = np.where(far[:, None], near, np.nan if start is None else start)[slice(None) if data.batched else 0]
        model, work = replace(model, distance=method.distance), self.work
        if work is not None:
            work = replace(work, model=model, rows=work.rows and engine.padded_size(rows.n))
            work = work.executed(layout=Layout(interval=not method.distance), evaluations=10)
        found = Fitter(model, work).maximum(rows if data.batched else rows[0], start, search, objective=method.name)
        estimate = found.estimate
        if refused.any():
            estimate = masked(
                estimate._replace(status=np.where(refused, np.int32(Status.WRONG_CENSORING), estimate.status))
            )
        return Estimated(estimate, found.caveat, data, None, found.notes)
