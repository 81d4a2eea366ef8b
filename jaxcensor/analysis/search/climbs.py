"""Runs climbs through the engine: one from each of several starts, for each sample of a batch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.search import corners, doubts, edges
from jaxcensor.analysis.search.spikes import has_spike
from jaxcensor.data.sample import Sample
from jaxcensor.engine.batch import LONE_CELLS, Kernel
from jaxcensor.estimators.classical.estimate import Estimate
from jaxcensor.estimators.classical.mle import End, climb, climb_with_course
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.starts import Anchor
from jaxcensor.numerics.solve.newton import MOST_STEPS, Climb
from jaxcensor.numerics.xla import Effort
from jaxcensor.status import Status

# One second difference may be well below the error that it samples.
_CAUTION = 30


@dataclass(frozen=True)
class Climber:
    """The program for one job. All its climbs share it, however many there are."""

    model: Model
    """With the job's precision and layout."""
    rows: int | None
    """What the samples are padded to, if they are."""
    planned: int
    effort: Effort = "tiled"
    widest: int | None = None
    """One sample's climbs differ widely in length, so they go in narrow tiles."""
    explained: bool = False
    """Whether each end keeps its course."""

    @staticmethod
    def of(model: Model, sample: Sample, starts: int = 1) -> Climber:
        """For a batch whose samples have about so many climbs each."""
        count, n = len(sample), sample.n
        model, rows = engine.suited(model, engine.layout_of(sample), count, n), engine.rows_for(count, n)
        if count * starts == 1 or n > LONE_CELLS:
            return Climber(model, rows, 1, engine.effort_for(model, n) if count == 1 else "tiled")
        model = replace(model, layout=model.layout._replace(evaluations=10))
        return Climber(
            model, None if rows == n and count > 1000 else rows, count * starts, widest=8 if count == 1 else None
        )

    @staticmethod
    def of_study(model: Model, n: int, planned: int) -> Climber:
        """For blocks of so many replications, whose rows and model the study has chosen."""
        return Climber(model, None, max(planned, 64 * (n <= LONE_CELLS)))

    def __post_init__(self) -> None:
        # A large batch leaves the care for far tails to a second program, which few batches need.
        if self.model.precision != "double" and self.model.layout.interval:
            object.__setattr__(self, "model", replace(self.model, layout=self.model.layout._replace(careful=False)))

    def careful(self) -> Climber:
        """For the few climbs that this one could not finish."""
        if self.model.layout.careful and self.model.precision != "single":
            return self
        return replace(self.exact(), planned=min(self.planned, 64))

    def exact(self) -> Climber:
        """In float64 throughout, with all care for the tails."""
        layout = self.model.layout._replace(careful=True)
        return replace(self, model=replace(self.model, precision="double", layout=layout))

    def run(self, kernel: Kernel, batch: Sample, which: np.ndarray, each: Any, shared: Any, state: int) -> Any:
        """`kernel(batch[which[i]], *each[i], model, *shared, round)` for every i, until it ends."""
        rows = engine.bare(batch)

        def prepare(part: Any) -> Any:
            which, *rest = part
            chosen = rows[slice(which[0], which[-1] + 1) if (np.diff(which) == 1).all() else which]
            return chosen if self.rows is None else engine.padded(chosen, self.rows), *rest

        return engine.run(
            kernel,
            (which, *each),
            (self.model.padded(self.rows or batch.n), *shared),
            cells=self.rows or batch.n,
            prepare=prepare,
            state=state,
            planned=self.planned,
            effort=self.effort,
            widest=self.widest,
        )

    def climb(self, sample: Sample, anchors: Anchor, starts: Any = np.nan, most_steps: int = MOST_STEPS) -> End:
        """The ends, with the axes (sample, anchor). `starts` broadcasts to (sample, anchor, parameter)."""
        shape, size = (len(sample), len(anchors.pull)), len(self.model.free)
        which = np.repeat(np.arange(shape[0]), shape[1])
        anchors = Anchor(*(np.broadcast_to(x, (shape[0], *x.shape)).reshape(len(which), *x.shape[1:]) for x in anchors))
        starts = np.broadcast_to(starts, (*shape, size)).reshape(-1, size)
        free = None if (can := corners.cornered(self.model)) is None else np.zeros_like(can)
        kernel = climb_with_course if self.explained else climb

        def climbs(index: Any, starts: np.ndarray, held: Any, steps: int) -> End:
            """`held` is a mask for them all, a projection for each, or None."""
            by, held = self, free if held is None else held
            if held is not None and held.ndim == 3:
                by = replace(self.exact(), planned=min(self.planned, 64))
            elif held is not None:
                held = np.broadcast_to(held, starts.shape)
            each = (Anchor(*(x[index] for x in anchors)), starts, held)
            return by.run(kernel, sample, which[index], each, (np.int32(steps),), Climb.length(size))

        ends = climbs(slice(None), starts, free, most_steps if free is None else min(most_steps, corners.FIRST_STEPS))
        if free is not None:
            corners.settle(climbs, self.model, sample, which, ends)
            if len(
                short := np.flatnonzero(
                    (ends.estimate.steps == corners.FIRST_STEPS) & (ends.estimate.status != Status.OK)
                )
            ):
                corners.replace_ends(ends, short, climbs(short, starts[short], free, most_steps))
                corners.settle(climbs, self.model, sample, which, ends)
        if len(endless := np.flatnonzero(ends.estimate.status == Status.UNBOUNDED)):
            spiked = has_spike(self.model, engine.bare(sample), which[endless], ends.estimate.u[endless])
            ends.estimate.status[endless[~spiked]] = Status.BOUNDARY
        if shape[1] > 1 and self.model.precision != "single":
            _discount_rounding(climbs, self.model, ends.estimate, shape)
        edges.settle_groups(climbs, self.model, engine.bare(sample), which, ends, most_steps)
        doubts.judge(self.model, engine.bare(sample), which, ends.estimate)
        edges.settle_modes(climbs, self.model, engine.bare(sample), which, ends, most_steps)
        return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), ends)


def _discount_rounding(climbs: corners.Climbs, model: Model, ends: Estimate, shape: tuple[int, int]) -> None:
    """Lower the height of each end that may beat its sample's peaks, by more than rounding could have added.

    Far out a formula may have few digits left, and a climb then seeks out its largest error. A second difference
    over a tiny step shows that error.
    """
    peak = np.where(ends.status == Status.OK, ends.loglik, -np.inf).reshape(shape).max(1).repeat(shape[1])
    unfinished = np.isin(ends.status, (Status.BOUNDARY, Status.NOT_CONVERGED)) & np.isfinite(ends.u).all(1)
    if not len(tried := np.flatnonzero(unfinished & (ends.loglik > peak))):
        return
    inner = np.array([name not in model.family.graphs.support for name in model.free])
    step = 1e-9 * np.cos(1 + np.arange(len(inner))) * inner
    aside = climbs(np.tile(tried, 2), np.vstack([ends.u[tried] * (1 + step), ends.u[tried] * (1 - step)]), None, 1)
    changes = aside.estimate.loglik.reshape(2, -1) - ends.loglik[tried]
    # One side may lie beyond the range of floats. A point with a value on neither side has its own by chance.
    known = np.isfinite(changes)
    error = np.where(known.any(0) | ~inner.all(), abs(np.where(known, changes, 0).sum(0)), 1)
    ends.loglik[tried] -= _CAUTION * error
