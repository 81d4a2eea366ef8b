"""Computes one chunk on one device: block by block, data are drawn, fitted and reduced.

Each step is a program of its own, so cells share those of the steps that they have in common.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.methods import CLASSICAL
from jaxcensor.engine import progress
from jaxcensor.engine.programs import settled
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.likelihood.data import Drawn
from jaxcensor.search import strategies
from jaxcensor.study.measures.reduction import concatenated, reduce
from jaxcensor.study.measures.totals import collect
from jaxcensor.study.running import drawing
from jaxcensor.study.running.job import INDEX, Job, Slot, Step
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


def _fitter(step: Step, planned: int) -> Fitter:
    assert step.work is not None
    return Fitter(step.work.model, replace(step.work, planned=planned))


def _perform(step: Step, job: Job, inputs: tuple[Any, ...], planned: int) -> Any:
    """All chunks run one program."""
    static, breadth = dict(step.static), step.breadth
    with settled(job.rows(step)):
        if step.work is None:
            return engine.run(step.kernel, inputs, step.shared, static, cells=job.size * breadth, planned=planned)
        fitter = _fitter(step, planned)
        if step.on_host:
            return step.kernel(fitter, *inputs, *step.shared, **static)
        return fitter.over(step.kernel, inputs[0], inputs[1:], step.shared, static, breadth=breadth, cost=step.cost)


def _missed(job: Job, read: Callable[[Any], Any], planned: int) -> np.ndarray:
    """How often a wide search of the first replications beat a local one, and how often it was tried."""
    missed = np.zeros(2, np.int64)
    for number, step in enumerate(job.steps):
        if step.static[:2] == (("method", CLASSICAL["mle"]), ("search", "local")):
            found = read((number, None))
            with settled(job.rows(step)):
                climber = _fitter(step, planned).climber(found.data)
                missed += strategies.missed_maxima(climber, found.data, found.estimate)
    return missed


def _read(job: Job, planned: int, results: dict[int, Any], source: Slot | None) -> Any:
    """A step's result, computed once. A recursive closure would hold the block in a reference cycle."""
    if source is None:
        return None
    if (number := source[0]) not in results:
        step = job.steps[number]
        results[number] = _perform(step, job, tuple(_read(job, planned, results, x) for x in step.inputs), planned)
    return results[number] if source[1] is None else results[number][source[1]]


def compute(job: Job, start: int, stop: int, keep: bool, device: Any, backwards: bool = False) -> Chunk:
    """Replications `start` to `stop` of the job's cell.

    Threads that take the estimators in opposite orders compile different programs, and do not wait for each other.
    """
    planned, missed = _planned(job, device), np.zeros(2, np.int64)
    blocks, kept, order = [], [], -1 if backwards else 1
    with _alone_on(device):
        for first in range(start, stop, planned):
            results: dict[int, Any] = {INDEX[0]: np.arange(first, min(first + planned, stop))}
            read = partial(_read, job, planned, results)
            outcome = concatenated(list(map(read, job.outcomes[::order]))[::order], results[0].valid)
            missed = _missed(job, read, planned) if first == 0 else missed
            true = job.true if job.new_unit is None else np.where(job.predicted, read(job.new_unit), job.true).T
            blocks.append(reduce(outcome, true, results[0].shares.T, results[0].valid, job.plan.pairs))
            kept += [outcome] * keep
    records = Outcome(*(np.concatenate(x, -1) for x in zip(*kept, strict=True))) if keep else None
    return Chunk(collect(blocks), records, missed=missed)


def drawn(job: Job, index: np.ndarray) -> Drawn:
    """Some replications' samples, by the program that the study runs."""
    device = engine.devices()[0]
    with _alone_on(device):
        return _perform(job.steps[0], job, (index, None)[: len(job.steps[0].inputs)], _planned(job, device))


def rebuild(job: Job, index: int) -> Any:
    """One replication's sample."""
    found = drawn(job, np.array([index]))
    sample = drawing.unpadded(found.sample[0], n=job.cell.n) if job.pad else found.sample[0]
    return job.cell.population.given(sample, found.covariates)
