"""Draws resamples for each sample of a batch, and refits them as batches by the same method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.classical.predict import without_rows
from jaxcensor.analysis.classical.ranked import find_ranked, ranked_rows
from jaxcensor.analysis.planning import retry
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.search.strategies import find
from jaxcensor.analysis.simulated.curves import cumhaz
from jaxcensor.data.checks import lengthened
from jaxcensor.data.ordering import MOST_UNITS, require_whole
from jaxcensor.data.sample import Sample
from jaxcensor.designs import streams
from jaxcensor.designs.counted import counted
from jaxcensor.designs.observed import Observed
from jaxcensor.engine import progress
from jaxcensor.estimators.classical.estimate import Estimate, masked
from jaxcensor.estimators.classical.kernels import from_mle, start_near
from jaxcensor.estimators.intervals import resampling
from jaxcensor.estimators.methods import CLASSICAL
from jaxcensor.likelihood.model import Layout, Model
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


class _Drawing(NamedTuple):
    design: Any
    rows: int
    own: bool
    """Whether the design's arrays have a row for each sample."""


@dataclass(frozen=True, eq=False)
class Refits:
    """Resample j of sample i depends on `words[i]` and j alone."""

    model: Model
    method: str
    batch: Sample
    u: np.ndarray
    """Each sample's estimate. One with NaN is not resampled."""
    words: np.ndarray
    resamples: int
    design: Any = None
    """Without one the units are resampled."""
    known: Any = None
    planned: int | None = None
    """The samples of the whole job, which decide its programs."""
    clusters: np.ndarray | None = None
    """Each row's, if those are resampled whole."""
    masked: float | None = None
    """The share of the failures whose cause a design leaves unknown, unless it is to be the batch's."""

    def __post_init__(self) -> None:
        require_whole(self.batch, "the bootstrap")
        if self.design is None:
            return
        for present, what in [
            (self.model.regression is not None, "a formula"),
            (self.batch.truncated, "left truncation or cutoffs"),
            (self.clusters is not None, "clusters"),
            (np.min(self.batch.units) != self._units, "replications with unequal numbers of units"),
        ]:
            if present:
                raise ValueError(f"Samples drawn under a design cannot have {what}.")
        if hasattr(self.design, "check"):
            self.design.check(self._units)
            object.__setattr__(self, "design", self.design.now(self._units))

    def groups(self, measure: Measure) -> Iterator[tuple[np.ndarray, Any]]:
        """Some of the samples that have an estimate, and what `measure` gives as (samples, resamples, ...)."""
        usable, step = np.flatnonzero(~np.isnan(self.u).any(1)), self.step
        size = max(step // self.resamples, 1)
        for which in (usable[i : i + size] for i in range(0, len(usable), size)):
            flat = range(len(which) * self.resamples)
            parts = [self.part(which, flat[i : i + step], measure) for i in flat[::step]]
            shape = (len(which), self.resamples)
            yield which, jax.tree.map(lambda *x, shape=shape: np.concatenate(x).reshape(shape + x[0].shape[1:]), *parts)

    def part(self, which: np.ndarray, flat: range, measure: Measure) -> Any:
        """Of the resamples of these samples, laid end to end."""
        place, index = np.divmod(np.arange(flat.start, flat.stop), self.resamples)
        with progress.showing("resamples"):
            drawn = self.draw(which[place], index)
            return measure(which[place], drawn, self._refit(which[place], drawn))

    @cached_property
    def _units(self) -> int:
        return int(np.max(self.batch.units))

    @property
    def rows(self) -> int:
        return self.batch.n if self.design is None else self._drawing.rows

    @property
    def step(self) -> int:
        """How many resamples are held at once."""
        return max(_HELD_ROWS // max(self.rows, ranked_rows(self.method, self.model, self.batch, self.rows)), 2)

    @cached_property
    def _drawing(self) -> _Drawing:
        design, units = self.design, self._units
        # A study's programs must not depend on its samples; and each failure in an interval has a cause of its own.
        if not (self.planned or (self.model.labelled and design.layout.interval)):
            rows = counted(design, units, len(self.u), self._failed_by, engine.padded_size)
            if rows is not None:
                return _Drawing(*rows, True)
        if units > MOST_UNITS:
            raise ValueError(
                f"Samples under {design} are drawn unit by unit here, and {units:,} are above the limit of "
                f"{MOST_UNITS:,}."
            )
        own = isinstance(design, Observed)
        return _Drawing(design.by_unit() if own else design, units, own)

    def _failed_by(self, times: np.ndarray) -> np.ndarray:
        return -np.expm1(-cumhaz(self.model, self.u, times))

    @property
    def _total(self) -> int:
        return (self.planned or len(self.batch)) * self.resamples

    @cached_property
    def _climber(self) -> Climber:
        layout = engine.layout_of(self.batch) if self.design is None else getattr(self.design, "layout", Layout())
        if self.planned and self.design is None:
            # The kinds of row in a block must not decide the program.
            layout = self.model.layout
        model, size = engine.suited(self.model, layout, self._total, self.rows), engine.rows_for(self._total, self.rows)
        return Climber(model, None if size == self.rows else size, self._total)

    @cached_property
    def _masked(self) -> Any:
        if not self.model.labelled:
            return None
        failed = self.batch.count * (self.batch.upper < np.inf)
        return np.float64(np.average(self.batch.cause == 0, weights=failed) if self.masked is None else self.masked)

    def draw(self, owner: np.ndarray, index: np.ndarray) -> Sample:
        batch, design, size = self.batch, self.design, self._climber.rows or self.rows
        shared: tuple[Any, ...] = ()

        def prepare(part: Any) -> Any:
            own, rest = part[1], []
            if design is not None:
                rest = [self.u[own]]
                rest += [jax.tree.map(lambda x: x[own], self._drawing.design)] if self._drawing.own else []
            elif batch.weighted and self.clusters is None:
                rest = [lengthened(batch.count[own], size, 0)]
            return part[0], self.words[own], *rest

        if design is not None:
            kernel: Any = resampling.simulated
            shared = (*[design] * (not self._drawing.own), without_rows(self.model), self._masked)
            static: dict[str, Any] = {"units": self.rows}
        elif self.clusters is not None:
            kernel, shared, static = resampling.picked, (np.int64(self.clusters.max() + 1),), {"size": size}
        elif batch.weighted:
            few = self._units <= _UNITS_PER_ROW * batch.n
            kernel, static = resampling.recounted, {"units": engine.padded_size(self._units) if few else None}
        else:
            kernel, shared, static = resampling.picked, (np.int64(batch.n),), {"size": size}
        drawn = engine.run(kernel, (index, owner), shared, static, cells=size, prepare=prepare, planned=self._total)
        if design is not None:
            return drawn
        rows = batch[owner] if len(batch) > 1 else batch
        rows = jax.tree.map(lambda x: np.broadcast_to(x, (len(owner), *x.shape[1:])), rows)
        return rows._with(_count=drawn[:, : batch.n] if self.clusters is None else drawn[:, self.clusters] * rows.count)

    def _refit(self, owner: np.ndarray, drawn: Sample) -> Estimate:
        method, start = CLASSICAL[self.method], start_near(self.model, self.u[owner])
        if method.ranked:
            found = find_ranked(self._climber, drawn, start, method=self.method, width=self._units).estimate
        else:
            found = find(self._climber, drawn, start).estimate
        if self.method != "mle" and not method.ranked:
            options: dict[str, Any] = {"shared": (None, self.known), "static": {"method": self.method}}
            found = retry.over_samples(
                from_mle,
                self._climber.model,
                drawn,
                each=(found,),
                breadth=method.breadth,
                cost=1 + method.cost,
                **options,
            )._replace(trace=None)
        if self.design is None or (valid := ((drawn.lower < np.inf) & (drawn.upper > 0)).all(1)).all():
            return found
        return masked(found._replace(status=np.where(valid, found.status, Status.INVALID_SAMPLE)))
