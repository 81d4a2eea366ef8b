"""The bootstrap of one sample: its resamples are the engine's batch, drawn and refitted tile by tile."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import engine, hooks, text
from jaxcensor.analysis.classical.request import Request
from jaxcensor.data.checks import row_error
from jaxcensor.data.sample import Sample
from jaxcensor.estimators.intervals.bootstrap import one_refit
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status, labels, tally

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit

# Above this many units a row, a binomial for each row is cheaper than a pick for each unit.
_UNITS_PER_ROW = 32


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
    """The refits after the chunk that compiled the program, and their seconds."""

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
    """Draw and refit. Only the estimates reach the host, and resample i depends on the seed and i alone."""
    if fit.sample.batched:
        raise ValueError("bootstrap() keeps every refit, so it takes one sample. For a batch use interval().")
    design, units = request.design, units_to_draw(fit, request.design)
    rows = fit.sample.n if design is None or units is None else units
    model = engine.precision_for(fit._model, request.resamples, rows)
    sample = Sample.unchecked(*fit.sample.tree_flatten()[0])
    if design is None and request.resamples * rows < 1_000_000:
        # A small job is mostly compilation, so it shares its program with samples of a similar size.
        rows, units = engine.padded_size(rows), units and engine.padded_size(units)
        model, sample = model.padded(rows), engine.padded(sample, rows)
    chunks: list[tuple[int, float]] = []

    def clock(each: tuple[np.ndarray]) -> tuple[np.ndarray]:
        if len(chunks) < 2:
            chunks.append((len(each[0]), time.perf_counter()))
        return each

    began = time.perf_counter()
    u, status = engine.run(
        one_refit,
        (np.arange(request.resamples, dtype=np.uint32),),
        (model, sample, fit._u, fit._mle.u, np.int64(request.seed), design, fit._inspection),
        {"method": fit.method, "units": units},
        cells=rows,
        prepare=clock,
    )
    ended = time.perf_counter()
    warm = (max(request.resamples - chunks[0][0], 0), ended - chunks[-1][1])
    return Bootstrap(request.seed, design, ended - began, fit._model, u, status, warm)
