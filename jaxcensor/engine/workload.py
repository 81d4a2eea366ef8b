"""Runs a kernel of a likelihood on one data set or on a batch, with the settings that the size of the job calls for."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxcensor.engine.batch import LONE_CELLS, Kernel, call_once, run
from jaxcensor.engine.settings import current
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.model import Execution, Model
from jaxcensor.numerics.xla import Effort

# From this many rows in all, a program of the exact size and a float32 first phase repay their compile time.
_LARGE = 1_000_000
# Unoptimised code compiles in a third of the time, and takes a few microseconds a row for an MLE.
_SMALL_ROWS, _SMALL_WORK = 256, 400_000


def padded_size(n: int) -> int:
    """A power of two up to 4,096; above that, one of eight sizes an octave."""
    if n <= 4096:
        return max(16, 1 << (n - 1).bit_length())
    grain = 1 << (n.bit_length() - 4)
    return -(-n // grain) * grain


@dataclass(frozen=True)
class Workload:
    """One job's programs. All its calls share them, however many data sets each has."""

    model: Model
    execution: Execution
    rows: int | None
    """What the data are padded to, if they are."""
    planned: int
    effort: Effort = "tiled"
    widest: int | None = None

    @staticmethod
    def of(model: Model, layout: Hashable, replications: int, n: int, cost: float = 1) -> Workload:
        """For so many data sets of `n` terms, and a kernel that takes the time of `cost` MLEs."""
        cells, size = n * model.breadth, padded_size(n) * model.breadth
        large = replications * cells * cost >= _LARGE and (replications > 1 or cells > LONE_CELLS)
        quick = replications == 1 and n <= _SMALL_ROWS and size * cost <= _SMALL_WORK
        many = replications >= 1000 and replications * n >= _LARGE
        precision: Any = "single" if current().precision == "float32" else "mixed" if many else "double"
        execution = model.suited(Execution(precision, 0 if quick else _evaluations(cost), layout=layout), not large)
        rows = padded_size(n) if model.pads and not (large and replications > 1) else None
        return Workload(
            model, execution, rows, replications, "tiled" if replications > 1 else "quick" if quick else model.effort
        )

    def executed(self, **changes: Any) -> Workload:
        """With other settings of its `Execution`."""
        return replace(self, execution=replace(self.execution, **changes))

    def costing(self, cost: float) -> Workload:
        """For a kernel that takes the time of so many MLEs."""
        return self.executed(evaluations=max(self.execution.evaluations, _evaluations(cost)))

    def map(
        self,
        kernel: Kernel,
        data: Data,
        each: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        static: Mapping[str, Any] | None = None,
        *,
        breadth: int = 1,
        which: np.ndarray | None = None,
        state: int = 0,
    ) -> Any:
        """`kernel(likelihood, *each, *shared, **static)`, as NumPy arrays.

        For a batch, `each` and the results have a leading axis: of its data sets, or of those that `which` names.
        `breadth` is how many values the kernel holds for each term at once, and `state` is as in `run`.
        """
        bare, n = data._bare(), self.rows or data.n
        common = (self.model.padded(n), self.execution, *shared)
        options = {"kernel": kernel, **(static or {})}

        def prepared(data: Data) -> Data:
            return data if self.rows is None else data._padded(self.rows)

        def chunk(part: tuple[np.ndarray, Any]) -> tuple[Data, Any]:
            which = part[0]
            return prepared(bare[slice(which[0], which[-1] + 1) if (np.diff(which) == 1).all() else which]), part[1]

        if not data.batched:
            return call_once(_bound, (prepared(bare), each, *common), options, self.effort)
        return run(
            _bound,
            (np.arange(len(data)) if which is None else which, jax.tree.map(np.asarray, each)),
            common,
            options,
            cells=n * breadth * self.model.breadth,
            prepare=chunk,
            state=state,
            planned=self.planned,
            effort=self.effort,
            widest=self.widest,
        )


def _evaluations(cost: float) -> int:
    return 10 if cost < 30 else 1000


def _bound(
    data: Data, each: Any, model: Model, execution: Execution, *shared: Any, kernel: Kernel, **static: Any
) -> Any:
    return kernel(model.bind(data, execution), *each, *shared, **static)


def workload_for(model: Model, data: Data, cost: float = 1) -> Workload:
    """For a kernel that runs once on each data set, and takes the time of `cost` MLEs."""
    work = Workload.of(model, model.layout_of(data), len(data) if data.batched else 1, data.n, cost)
    return replace(work, effort="tiled") if data.batched else work
