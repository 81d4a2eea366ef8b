"""Computes one chunk on one device: block by block, data are drawn, fitted and reduced without leaving it.

Each step is compiled by itself, so cells share the programs of the steps that they have in common.
A block is an array of (tiles, ..., tile): replications come last, where they fill the vector lanes.
"""

from __future__ import annotations

import contextlib
import threading
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor import engine
from jaxcensor.data.sample import Sample
from jaxcensor.engine.compiling import compiler_options
from jaxcensor.study import kernels, measures
from jaxcensor.study.job import Job, Source, Step
from jaxcensor.study.measures import Outcome
from jaxcensor.study.simulation import checked_sample
from jaxcensor.study.store import Chunk

_TILES_PER_BLOCK = 16
# A chunk's work in rows of an MLE (about half a second on a CPU), and the most estimates that it may hold.
_CHUNK_WORK, _CHUNK_ESTIMATES = 1 << 24, 1 << 21

# Threads that meet a program at the same moment would each compile it.
_first_block = threading.Lock()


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


@lru_cache(maxsize=256)
def program(kernel: Any, static: tuple[tuple[str, Any], ...], width: int, options: Any) -> Any:
    """The jitted function of (blocks, shared) that runs a step on `width` replications at a time."""

    def tile(inputs: Any, shared: Any) -> Any:
        def one(inputs: Any) -> Any:
            return kernel(*inputs, *shared, **dict(static))

        if width == jax.tree.leaves(inputs)[0].shape[-1] > 1:
            return jax.vmap(one, -1, -1)(inputs)
        first = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), inputs)
        return jax.tree.map(
            lambda x: jnp.moveaxis(x, 0, -1), lax.map(one, first, batch_size=width if width > 1 else None)
        )

    return jax.jit(
        lambda blocks, shared: lax.map(partial(tile, shared=shared), blocks), compiler_options=dict(options or ())
    )


def _in_order(block: Array) -> Array:
    return jnp.moveaxis(block, 0, -2).reshape(*block.shape[1:-1], -1)


@partial(jax.jit, static_argnames="keep")
def reduced(outcomes: Any, shares: Array, valid: Array, index: Array, true: Array, stop: Array, keep: bool) -> Any:
    """A block's totals, and its outcomes if they are kept."""
    outcomes, shares, valid, index = jax.tree.map(_in_order, (outcomes, shares, valid, index))
    outcome = kernels.settled(outcomes, valid)
    return measures.reduce(outcome, true, shares, valid, index < stop), outcome if keep else None


def _compiled(step: Step, job: Job, tile: int, device: Any) -> Any:
    width = min(tile, engine.tile_width(job.size * step.breadth, device))
    return partial(
        program(step.kernel, step.static, width, compiler_options(device, "tiled")), shared=jax.device_put(step.shared)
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

    with jax.enable_x64(True), jax.default_device(device):
        programs = [_compiled(step, job, shape[1], device) for step in job.steps]
        for first in range(start, stop, shape[0] * shape[1]):
            index = results[-1] = first + np.arange(shape[0] * shape[1]).reshape(shape)
            with contextlib.nullcontext() if (shape, keep, device) in job.compiled else _first_block:
                for number, (step, run) in enumerate(zip(job.steps, programs, strict=True)):
                    results[number] = run(tuple(map(read, step.inputs)))
                outcomes = list(map(read, job.outcomes))
                block = reduced(outcomes, results[0].shares, results[0].valid, index, job.true, stop, keep)
                job.compiled.add((shape, keep, device))
            blocks.append(jax.tree.map(np.asarray, block))
    totals, kept = zip(*blocks, strict=True)
    records = Outcome(*(np.concatenate(x, -1)[:, : stop - start] for x in zip(*kept, strict=True))) if keep else None
    return Chunk(measures.collect(totals), records)


def rebuild(job: Job, index: int) -> Sample:
    """One replication's sample, drawn by the program that the study runs."""
    device = engine.devices()[0]
    shape = block_shape(job, chunk_size(job), device)
    with jax.enable_x64(True), jax.default_device(device):
        drawn = _compiled(job.steps[0], job, shape[1], device)((np.full(shape, index),))
    sample = jax.tree.map(lambda x: np.asarray(x)[0, :, 0], drawn.sample)
    return checked_sample(kernels.unpadded(sample, n=job.cell.n) if job.pad else sample)
