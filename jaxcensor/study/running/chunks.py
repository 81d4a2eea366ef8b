"""Computes one chunk on one device: block by block, data are drawn, fitted and reduced.

Each step is a program of its own, so cells share those of the steps that they have in common.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.search import strategies
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.simulate import checked_sample
from jaxcensor.data.sample import Sample
from jaxcensor.engine import progress
from jaxcensor.estimators import outcomes
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.study.measures.reduction import concatenated, reduce
from jaxcensor.study.measures.totals import collect
from jaxcensor.study.running.job import INDEX, Job, Source, Step
from jaxcensor.study.store.chunk import Chunk

# A chunk's work in rows of an MLE (about a second on a CPU), and the most estimates that it may hold.
_CHUNK_WORK, _CHUNK_ESTIMATES = 1 << 24, 1 << 21
# The rows that a CPU holds at once. An accelerator takes so many times the rows, and the work.
_BLOCK_ROWS, _ACCELERATED = 1 << 20, 32


def _power_of_two_below(x: float) -> int:
    return 1 << (max(int(x), 1).bit_length() - 1)


def chunk_size(job: Job, platform: str) -> int:
    """How many replications make a chunk on this kind of device, unless the user says."""
    work = _CHUNK_WORK * (1 if platform == "cpu" else _ACCELERATED) / (job.size * job.cost)
    least = 64 if job.size <= engine.LONE_CELLS else 1
    return max(least, _power_of_two_below(min(work, _CHUNK_ESTIMATES / len(job.true), 1 << 17)))


@contextmanager
def _alone_on(device: Any) -> Iterator[None]:
    """The study's own threads share the chunks, and its own bar shows the progress."""
    name = f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"
    with engine.using(name, threads=1), progress.showing(None):
        yield


def _planned(job: Job, device: Any) -> int:
    """The replications of a full block. They decide the programs' shapes, so the user's chunk does not."""
    rows = _BLOCK_ROWS * (1 if device.platform == "cpu" else _ACCELERATED)
    return min(_power_of_two_below(rows / job.size), job.plan.replications, chunk_size(job, device.platform))


def _mapped(step: Step, job: Job, inputs: tuple[Any, ...], planned: int) -> Any:
    assert step.kernel is not None
    cells = job.size * step.breadth
    return engine.run(step.kernel, inputs, step.shared, dict(step.static), cells=cells, planned=planned)


def compute(job: Job, start: int, stop: int, keep: bool, device: Any) -> Chunk:
    """Replications `start` to `stop` of the job's cell."""
    planned, missed = _planned(job, device), np.zeros(2, np.int64)
    results: dict[int, Any] = {}
    blocks, kept = [], []

    def read(source: Source | None) -> Any:
        if source is None:
            return None
        return results[source[0]] if source[1] is None else results[source[0]][source[1]]

    def perform(step: Step, first: bool) -> Any:
        inputs = tuple(map(read, step.inputs))
        if step.kernel is not None:
            return _mapped(step, job, inputs, planned)
        (model, begin), search = step.shared, dict(step.static)["search"]
        climber = Climber(model, None, max(planned, 64 * (job.size <= engine.LONE_CELLS)))
        found = strategies.find(climber, inputs[0], begin, search).estimate
        if first and search == "local":
            missed[:] += strategies.missed_maxima(climber, inputs[0], found)
        return found

    with _alone_on(device):
        for first in range(start, stop, planned):
            results[INDEX[0]] = np.arange(first, min(first + planned, stop))
            for number, step in enumerate(job.steps):
                results[number] = perform(step, first == 0)
            outcome = concatenated(list(map(read, job.outcomes)), results[0].valid)
            blocks.append(reduce(outcome, job.true, results[0].shares.T, results[0].valid))
            kept += [outcome] * keep
    records = Outcome(*(np.concatenate(x, -1) for x in zip(*kept, strict=True))) if keep else None
    return Chunk(collect(blocks), records, missed=missed)


def rebuild(job: Job, index: int) -> Sample:
    """One replication's sample, drawn by the program that the study runs."""
    device = engine.devices()[0]
    with _alone_on(device):
        sample = _mapped(job.steps[0], job, (np.array([index]),), _planned(job, device)).sample[0]
    return checked_sample(outcomes.unpadded(sample, n=job.cell.n) if job.pad else sample)
