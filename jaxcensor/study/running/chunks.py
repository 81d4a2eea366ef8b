"""Computes one chunk on one device: block by block, data are drawn, fitted and reduced without leaving it.

Each step is compiled by itself, so cells share the programs of the steps that they have in common.
A block is an array of (tiles, ..., tile): replications come last, where they fill the vector lanes.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.simulate import checked_sample
from jaxcensor.data.sample import Sample
from jaxcensor.engine.batch import over_block
from jaxcensor.engine.programs import execute
from jaxcensor.estimators import outcomes
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.estimators.performance import reduced
from jaxcensor.numerics.xla import own_settings
from jaxcensor.study.measures.totals import collect
from jaxcensor.study.running.job import Job, Source, Step
from jaxcensor.study.store.chunk import Chunk

_TILES_PER_BLOCK = 16
# A chunk's work in rows of an MLE (about half a second on a CPU), and the most estimates that it may hold.
_CHUNK_WORK, _CHUNK_ESTIMATES = 1 << 24, 1 << 21


def _power_of_two_below(x: float) -> int:
    return 1 << (max(int(x), 1).bit_length() - 1)


def chunk_size(job: Job) -> int:
    """How many replications make a chunk, unless the user says."""
    device = engine.devices()[0]
    work = _CHUNK_WORK * (1 if device.platform == "cpu" else 32) / (job.size * job.cost)
    least = min(engine.tile_width(job.size, device), 64)
    return max(least, _power_of_two_below(min(work, _CHUNK_ESTIMATES / len(job.true), 1 << 17)))


def block_shape(job: Job, chunk: int, device: Any) -> tuple[int, int]:
    """(tiles, tile). It takes few values, since each compiles again."""
    most = min(chunk, job.plan.replications)
    tile = engine.tile_width(job.size, device)
    while tile >= 8 * most:
        tile //= 8
    return (_TILES_PER_BLOCK if most >= 8 * _TILES_PER_BLOCK * tile else 1), tile


def _compiled(step: Step, job: Job, tile: int, device: Any) -> Any:
    width, shared = min(tile, engine.tile_width(job.size * step.breadth, device)), jax.device_put(step.shared)
    key = (over_block, step.kernel, step.static, width)
    return lambda blocks: execute(
        key, partial(over_block, step.kernel, dict(step.static), width), (blocks, shared), device, "tiled"
    )


def compute(job: Job, start: int, stop: int, chunk: int, keep: bool, device: Any) -> Chunk:
    """Replications `start` to `stop` of the job's cell."""
    shape = block_shape(job, chunk, device)
    blocks = []
    results: dict[int, Any] = {}

    def read(source: Source | None) -> Any:
        if source is None:
            return None
        return results[source[0]] if source[1] is None else results[source[0]][source[1]]

    with own_settings(), jax.default_device(device):
        programs = [_compiled(step, job, shape[1], device) for step in job.steps]
        for first in range(start, stop, shape[0] * shape[1]):
            index = results[-1] = first + np.arange(shape[0] * shape[1]).reshape(shape)
            for number, (step, run) in enumerate(zip(job.steps, programs, strict=True)):
                results[number] = run(tuple(map(read, step.inputs)))
            arguments = (list(map(read, job.outcomes)), results[0].shares, results[0].valid, index, job.true, stop)
            block = execute((reduced, keep), partial(reduced, keep=keep), arguments, device, "tuned")
            blocks.append(jax.tree.map(np.asarray, block))
    totals, kept = zip(*blocks, strict=True)
    records = Outcome(*(np.concatenate(x, -1)[:, : stop - start] for x in zip(*kept, strict=True))) if keep else None
    return Chunk(collect(totals), records)


def rebuild(job: Job, index: int) -> Sample:
    """One replication's sample, drawn by the program that the study runs."""
    device = engine.devices()[0]
    shape = block_shape(job, chunk_size(job), device)
    with own_settings(), jax.default_device(device):
        drawn = _compiled(job.steps[0], job, shape[1], device)((np.full(shape, index),))
    sample = jax.tree.map(lambda x: np.asarray(x)[0, :, 0], drawn.sample)
    return checked_sample(outcomes.unpadded(sample, n=job.cell.n) if job.pad else sample)
