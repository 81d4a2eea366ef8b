"""Runs climbs through the engine: one from each of several starts, for each data set of a batch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np

from jaxcensor.engine.batch import LONE_CELLS
from jaxcensor.engine.workload import Workload
from jaxcensor.estimators.classical.mle import climb, climb_with_course
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimate import End, Estimate
from jaxcensor.likelihood.guide import Climbs
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.solve.newton import MOST_STEPS, Climb
from jaxcensor.status import Status

T = TypeVar("T")
# One second difference may be well below the error that it samples.
_CAUTION = 30


@dataclass(frozen=True)
class Climber:
    """The program for one job. All its climbs share it, however many there are."""

    work: Workload
    explained: bool = False
    """Whether each end keeps its course."""

    @staticmethod
    def of(model: Model, batch: Data, starts: int = 1) -> Climber:
        """For a batch whose data sets have about so many climbs each."""
        count, work = len(batch), Workload.of(model, model.layout_of(batch), len(batch), batch.n)
        if count * starts == 1 or batch.n * model.breadth > LONE_CELLS:
            return Climber(replace(work, planned=1))
        rows = None if work.rows == batch.n and count > 1000 else work.rows
        # One data set's climbs differ widely in length, so they go in narrow tiles.
        widest = 8 if count == 1 else None
        return Climber(replace(work.costing(1), rows=rows, planned=count * starts, effort="tiled", widest=widest))

    @property
    def model(self) -> Model:
        return self.work.model

    @property
    def precision(self) -> str:
        return self.work.execution.precision

    def careful(self) -> Climber:
        """For the few climbs that this one could not finish."""
        return self if self.model.hasty(self.work.execution).careful and self.precision != "single" else self._few()

    def exact(self) -> Workload:
        """In float64 throughout, and with no short cuts."""
        return self.work.executed(precision="double")

    def _few(self) -> Climber:
        return replace(self, work=replace(self.exact(), planned=min(self.work.planned, 64)))

    def climb(self, batch: Data, anchors: Any, starts: Any = np.nan, most_steps: int = MOST_STEPS) -> End:
        """The ends, with the axes (data set, anchor). `starts` broadcasts to (data set, anchor, parameter)."""
        guide, shape, size = self.model.guide, (len(batch), count_of(anchors)), len(self.model.free)
        which, bare = np.repeat(np.arange(shape[0]), shape[1]), batch._bare()
        anchors = jax.tree.map(
            lambda x: np.broadcast_to(x, (shape[0], *x.shape)).reshape(len(which), *x.shape[1:]), anchors
        )
        holds, kernel = guide.holds(self.work.execution), climb_with_course if self.explained else climb

        def climbs(index: Any, starts: np.ndarray, held: Any, steps: int) -> End:
            """`held` is a mask for them all, a projection for each, or None."""
            work, held = self.work, np.zeros(size, bool) if held is None and holds else held
            if held is not None and held.ndim == 3:
                work = self._few().work
            elif held is not None:
                held = np.broadcast_to(held, starts.shape)
            work, each = replace(work, execution=self.model.hasty(work.execution)), (some(anchors, index), starts, held)
            return work.map(kernel, bare, each, (np.int32(steps),), which=which[index], state=Climb.length(size))

        starts = np.broadcast_to(starts, (*shape, size)).reshape(-1, size)
        ends = guide.climb(climbs, bare, which, starts, most_steps, holds)
        if shape[1] > 1 and self.precision != "single":
            _discount_rounding(climbs, self.model, ends.estimate, shape)
        guide.review(climbs, bare, which, ends, most_steps)
        return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), ends)


def count_of(anchors: Any) -> int:
    return len(jax.tree.leaves(anchors)[0])


def some(tree: T, index: Any) -> T:
    """Of a pytree's arrays, on their leading axis."""
    return jax.tree.map(lambda x: x[index], tree)


def _discount_rounding(climbs: Climbs, model: Model, ends: Estimate, shape: tuple[int, int]) -> None:
    """Lower the height of each end that may beat its sample's peaks, by more than rounding could have added.

    Far out a formula may have few digits left, and a climb then seeks out its largest error. A second difference
    over a tiny step shows that error.
    """
    peak = np.where(ends.status == Status.OK, ends.loglik, -np.inf).reshape(shape).max(1).repeat(shape[1])
    unfinished = np.isin(ends.status, (Status.BOUNDARY, Status.NOT_CONVERGED)) & np.isfinite(ends.u).all(1)
    if not len(tried := np.flatnonzero(unfinished & (ends.loglik > peak))):
        return
    inner = np.array([name not in model.ends for name in model.free])
    step = 1e-9 * np.cos(1 + np.arange(len(inner))) * inner
    aside = climbs(np.tile(tried, 2), np.vstack([ends.u[tried] * (1 + step), ends.u[tried] * (1 - step)]), None, 1)
    changes = aside.estimate.loglik.reshape(2, -1) - ends.loglik[tried]
    # One side may lie beyond the range of floats. A point with a value on neither side has its own by chance.
    known = np.isfinite(changes)
    error = np.where(known.any(0) | ~inner.all(), abs(np.where(known, changes, 0).sum(0)), 1)
    ends.loglik[tried] -= _CAUTION * error
