"""The bootstrap of one sample: its resamples are drawn and refitted as batches."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import engine, hooks, text
from jaxcensor.analysis.classical.predict import without_rows
from jaxcensor.analysis.classical.request import Request
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.search.strategies import find
from jaxcensor.data.checks import row_error
from jaxcensor.data.sample import Sample
from jaxcensor.engine import progress
from jaxcensor.estimators.classical.kernels import from_mle, start_near
from jaxcensor.estimators.intervals.bootstrap import one_resample
from jaxcensor.estimators.methods import CLASSICAL
from jaxcensor.likelihood.model import Layout, Model
from jaxcensor.status import Status, labels, tally

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit

# Above this many units a row, a binomial for each row is cheaper than a pick for each unit.
_UNITS_PER_ROW = 32
_HELD_ROWS = 1 << 22


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The refits of one sample's resamples."""

    seed: int
    design: Any
    seconds: float
    """Wall-clock time, compilation included."""
    _model: Model
    _u: np.ndarray
    _status: np.ndarray
    _warm: tuple[int, float]
    """The refits after those that compiled the program, and their seconds."""

    @property
    def resamples(self) -> int:
        return len(self._u)

    @cached_property
    def params(self) -> dict[str, np.ndarray]:
        """Every resample's estimates, with NaN where it has none."""
        return self._model.natural(self._u)

    @cached_property
    def stderr(self) -> dict[str, float]:
        """The standard deviation of the estimates that exist."""
        ok = self._status == Status.OK
        with np.errstate(over="ignore", invalid="ignore"):
            spreads = {k: float(v[ok].std(ddof=1)) if ok.sum() > 1 else np.nan for k, v in self.params.items()}
        return spreads | dict.fromkeys(self._model.fixed, 0.0)

    @property
    def status(self) -> np.ndarray:
        """ "ok", or why a resample has no estimate."""
        return labels(self._status)

    @property
    def failures(self) -> dict[str, int]:
        """The resamples without an estimate, counted by cause."""
        return tally(self._status)

    @property
    def failed(self) -> int:
        """How many resamples have no estimate."""
        return sum(self.failures.values())

    def describe(self) -> str:
        """What was resampled, what failed and how long it took."""
        return hooks.summarise("fit_summary.bootstrap", self)

    def __repr__(self) -> str:
        return f"{self.describe()}\n\n{text.table(['parameter', 'bootstrap std error'], self.stderr.items())}"


def units_to_draw(fit: Fit, design: Any) -> int | None:
    """The `units` of `resampling.sampler`, after refusing what cannot be resampled."""
    sample = fit.sample
    if sample.weighted and (broken := sample.count != np.round(sample.count)).any():
        index = tuple(np.argwhere(broken)[0])
        raise row_error(index, f"the bootstrap draws whole units, but the count is {sample.count[index]:g}.")
    most = int(np.max(sample.units))
    if design is None:
        return most if most <= _UNITS_PER_ROW * sample.n else None
    for present, what in [
        (fit._model.regression is not None, "a formula"),
        (sample.truncated, "left truncation"),
        (np.min(sample.units) != most, "replications with unequal numbers of units"),
    ]:
        if present:
            raise ValueError(f"The parametric bootstrap cannot take {what}. Leave out the design to resample units.")
    if hasattr(design, "check"):
        design.check(most)
    return most


def resample(fit: Fit, request: Request) -> Bootstrap:
    """Draw and refit. Only the estimates are kept, and resample i depends on the seed and i alone."""
    if fit.sample.batched:
        raise ValueError("bootstrap() keeps every refit, so it takes one sample. For a batch use interval().")
    design, units = request.design, units_to_draw(fit, request.design)
    model, sample, rows = (
        fit._model,
        engine.bare(fit.sample),
        fit.sample.n if design is None or units is None else units,
    )
    layout = engine.layout_of(sample) if design is None else getattr(design, "layout", Layout())
    suited = engine.suited(model, layout, request.resamples, rows)
    size = engine.rows_for(request.resamples, rows)
    climber, start = Climber(suited, None if size == rows else size, request.resamples), start_near(model, fit._mle.u)
    if design is None and size != rows:
        # A small job is mostly compilation, so it shares its programs with samples of a similar size.
        sample, units, climber = (
            engine.padded(sample, size),
            units and engine.padded_size(units),
            replace(climber, model=suited.padded(size), rows=None),
        )
    shared = (without_rows(model), sample, fit._u, np.int64(request.seed), design)

    def refitted(index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drawn = engine.run(one_resample, (index,), shared, {"units": units}, cells=rows, planned=request.resamples)
        if design is None:
            lower, upper, entry = (np.broadcast_to(x, drawn.shape) for x in (sample.lower, sample.upper, sample.entry))
            drawn = Sample.unchecked(lower, upper, drawn, entry if sample.truncated else None)
        found = find(climber, drawn, start).estimate
        if fit.method != "mle":
            method = CLASSICAL[fit.method]
            options: dict[str, Any] = {
                "shared": (None, fit._inspection),
                "static": {"method": fit.method},
                "breadth": method.breadth,
            }
            found = engine.over_samples(from_mle, climber.model, drawn, each=(found,), cost=1 + method.cost, **options)
        return np.asarray(found.u), np.asarray(found.status, np.int8)

    # The first few are apart, so that the time of the rest is free of compiling.
    first, step = min(request.resamples, 256), max(_HELD_ROWS // rows, 256)
    index, began = np.arange(request.resamples, dtype=np.uint32), time.perf_counter()
    with progress.showing("bootstrap"):
        parts = [refitted(index[:first])]
        warmed = time.perf_counter()
        parts += [refitted(index[i : i + step]) for i in range(first, request.resamples, step)]
    ended, (u, status) = time.perf_counter(), map(np.concatenate, zip(*parts, strict=True))
    return Bootstrap(request.seed, design, ended - began, model, u, status, (request.resamples - first, ended - warmed))
