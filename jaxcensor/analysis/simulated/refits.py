"""Draws resamples for each sample of a batch, and refits them as batches by the same method."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.data.checks import lengthened
from jaxcensor.data.ordering import require_whole
from jaxcensor.data.sample import Sample
from jaxcensor.engine import progress
from jaxcensor.engine.workload import Workload
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.intervals import resampling
from jaxcensor.estimators.methods import ClassicalMethod
from jaxcensor.lifetime.methods.ranked import ranked_rows
from jaxcensor.likelihood.data import Data, Drawn, Redrawing
from jaxcensor.likelihood.estimate import Estimate, masked
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics import streams
from jaxcensor.status import Status

# Above this many units a row, a binomial for each row is cheaper than a pick for each unit.
_UNITS_PER_ROW = 32
_HELD_ROWS = 1 << 21

Measure = Callable[[np.ndarray, Sample, Estimate], Any]
"""(each resample's sample, the resamples, their estimates) -> arrays with a row for each resample."""


def words_of(seed: int, count: int | None) -> np.ndarray:
    """The random streams of one sample, or of each of a batch. They are apart from `jc.simulate`'s."""
    root = streams.folded(np.array(divmod(seed, 1 << 32), np.uint32), 0xB007)
    return root if count is None else streams.folded(root, np.arange(count))


@dataclass(frozen=True)
class _Recounting:
    """A `Redrawing` of the units themselves, or of whole clusters: the same terms with new counts."""

    model: Model
    batch: Data
    clusters: np.ndarray | None
    layout: Hashable
    design = None

    @property
    def rows(self) -> int:
        return self.batch.n

    def draw(self, index: np.ndarray, words: np.ndarray, owner: np.ndarray, size: int, planned: int) -> Drawn:
        batch, options = self.batch, dict[str, Any](cells=size, planned=planned)
        if batch.weighted and self.clusters is None:
            units = int(np.max(batch.units))
            static = {"units": engine.padded_size(units) if units <= _UNITS_PER_ROW * batch.n else None}
            options["prepare"] = lambda part: (*part[:2], lengthened(batch.count[part[2]], size, 0))
            drawn = engine.run(resampling.recounted, (index, words, owner), (), static, **options)
        else:
            count = np.int64(batch.n if self.clusters is None else self.clusters.max() + 1)
            drawn = engine.run(resampling.picked, (index, words), (count,), {"size": size}, **options)
        rows = batch[owner] if len(batch) > 1 else batch
        rows = jax.tree.map(lambda x: np.broadcast_to(x, (len(owner), *x.shape[1:])), rows)
        counts = drawn[:, : batch.n] if self.clusters is None else drawn[:, self.clusters] * rows.count
        return Drawn(rows._recounted(counts), None, np.True_)


@dataclass(frozen=True, eq=False)
class Refits:
    """Resample j of data set i depends on `words[i]` and j alone."""

    model: Any
    method: ClassicalMethod
    batch: Any
    u: np.ndarray
    """Each data set's estimate. One with NaN is not resampled."""
    words: np.ndarray
    resamples: int
    design: Any = None
    """Without one the units are resampled."""
    inputs: Inputs = field(default_factory=Inputs)
    clusters: np.ndarray | None = None
    """Each term's, if those are resampled whole."""
    study: Workload | None = None
    """A study's, planned for all its replications. That decides the programs, whatever a block's data are."""
    masked: float | None = None
    """The share of the failures whose cause a design leaves unknown, unless it is to be the batch's."""

    @cached_property
    def drawing(self) -> Redrawing:
        if self.batch.weighted:
            require_whole(self.batch, "the bootstrap")
        if self.design is None:
            self.model.require_terms("The bootstrap")
            layout = self.model.layout_of(self.batch) if self.study is None else self.study.execution.layout
            return _Recounting(self.model, self.batch, self.clusters, layout)
        if self.clusters is not None:
            raise ValueError("Samples drawn under a design cannot have clusters.")
        return self.model.redrawing(self.design, self.batch, self.u, self.study is not None, self.masked)

    def groups(self, measure: Measure) -> Iterator[tuple[np.ndarray, Any]]:
        """Some of the data sets that have an estimate, and what `measure` gives as (data sets, resamples, ...)."""
        usable, step = np.flatnonzero(~np.isnan(self.u).any(1)), self.step
        size = max(step // self.resamples, 1)
        for which in (usable[i : i + size] for i in range(0, len(usable), size)):
            flat = range(len(which) * self.resamples)
            parts = [self.part(which, flat[i : i + step], measure) for i in flat[::step]]
            shape = (len(which), self.resamples)
            yield which, jax.tree.map(lambda *x, shape=shape: np.concatenate(x).reshape(shape + x[0].shape[1:]), *parts)

    def part(self, which: np.ndarray, flat: range, measure: Measure) -> Any:
        """Of the resamples of these data sets, laid end to end."""
        place, index = np.divmod(np.arange(flat.start, flat.stop), self.resamples)
        with progress.showing("resamples"):
            owner, work = which[place], self._work
            drawn, start = self.draw(owner, index), self.model.guide.start_near(self.u[owner])
            width = int(np.max(self.batch.units))
            found = Fitter(work.model, work).estimate(
                drawn.sample, None, start, self.inputs, method=self.method, width=width
            )
            estimate = found.estimate._replace(trace=None)
            if not drawn.valid.all():
                estimate = masked(
                    estimate._replace(status=np.where(drawn.valid, estimate.status, Status.INVALID_SAMPLE))
                )
            return measure(owner, drawn.sample, estimate)

    def draw(self, owner: np.ndarray, index: np.ndarray) -> Drawn:
        return self.drawing.draw(
            index, self.words[owner], owner, self._work.rows or self.drawing.rows, self._work.planned
        )

    @property
    def step(self) -> int:
        """How many resamples are held at once."""
        rows = self.drawing.rows
        return max(
            _HELD_ROWS // max(rows * self.model.breadth, ranked_rows(self.method, self.model, self.batch, rows)), 2
        )

    @cached_property
    def _work(self) -> Workload:
        drawing, total = self.drawing, (self.study.planned if self.study else len(self.batch)) * self.resamples
        work = Workload.of(drawing.model, drawing.layout, total, drawing.rows)
        return replace(work, rows=None) if work.rows == drawing.rows else work
