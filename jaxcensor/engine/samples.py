"""Runs a kernel of (model, sample) on one sample or on a batch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcensor.data.checks import lengthened
from jaxcensor.data.sample import Sample
from jaxcensor.engine.batch import Kernel, call_once, run
from jaxcensor.engine.settings import current
from jaxcensor.likelihood.model import Model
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


def padded(sample: Sample, n: int) -> Sample:
    """The sample without covariates, with rows from 0 to infinity and of count 0 added to make `n`."""
    lower, upper, count = (
        lengthened(x, n, fill) for x, fill in [(sample.lower, 0), (sample.upper, np.inf), (sample.count, 0)]
    )
    return Sample.unchecked(lower, upper, count, lengthened(sample.entry, n, 0) if sample.truncated else None)


def precision_for(model: Model, replications: int, n: int) -> Model:
    """The model, set to the precision that the settings and the size of the job call for."""
    if current().precision == "float32":
        return replace(model, precision="single")
    large = replications >= 1000 and replications * n >= _LARGE and model.regression is None
    return replace(model, precision="mixed" if large else "double")


def _with_model_first(
    sample: Sample, each: tuple[Any, ...], model: Model, *shared: Any, kernel: Kernel, **static: Any
) -> Any:
    return kernel(model, sample, *each, *shared, **static)


def over_samples(
    kernel: Kernel,
    model: Model,
    sample: Sample,
    *,
    each: tuple[Any, ...] = (),
    shared: tuple[Any, ...] = (),
    static: Mapping[str, Any] | None = None,
    breadth: int = 1,
    cost: float = 1,
) -> Any:
    """`kernel(model, sample, *each, *shared, **static)`, as NumPy arrays.

    For a batch, `each` and the results have a leading axis of replications. `breadth` is how many values
    the kernel holds per row at once (draws, nodes), and `cost` roughly its time in MLEs.
    """
    replications = len(sample) if sample.batched else 1
    model = precision_for(model, replications, sample.n)
    n = padded_size(sample.n)
    if not sample.batched:
        small = n <= _SMALL_ROWS and n * cost <= _SMALL_WORK
        effort: Effort = "quick" if small else "tuned" if model.regression is None else "light"
        return call_once(kernel, (model.padded(n), padded(sample, n), *each, *shared), static or {}, effort)
    exact = replications * sample.n * cost >= _LARGE
    n = sample.n if exact else n
    return run(
        _with_model_first,
        (Sample.unchecked(*sample.tree_flatten()[0]), jax.tree.map(np.asarray, each)),
        (model.padded(n), *shared),
        {"kernel": kernel, **(static or {})},
        cells=n * breadth,
        prepare=lambda part: part if exact else (padded(part[0], n), part[1]),
    )
