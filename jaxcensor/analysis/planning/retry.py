"""Runs a kernel with its quick quadrature, and again with the adaptive one for the samples that need it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.data.sample import Sample
from jaxcensor.designs.expectation import Quadrature
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status


def mended(found: Any, run: Callable[[np.ndarray, tuple[Any, ...]], Any], shared: tuple[Any, ...]) -> Any:
    """A batch's results, with `run(indices, shared)` in place of those whose integrals were inexact.

    The last of `shared` is the design's expectation. A method that integrates without one gets True there.
    """
    inexact = np.asarray(getattr(found, "status", Status.OK)) == Status.INEXACT_INTEGRAL
    if not inexact.any() or not shared or not isinstance(last := shared[-1], Quadrature | None):
        return found
    which = np.flatnonzero(inexact.reshape(len(inexact), -1).any(1))

    def placed(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        whole = np.array(whole)
        whole[which] = part
        return whole

    again = run(which, (*shared[:-1], np.True_ if last is None else replace(last, adaptive=True)))
    return jax.tree.map(placed, found, again)


def over_samples(
    kernel: Callable[..., Any], model: Model, sample: Sample, *, each: Any, shared: tuple[Any, ...], **options: Any
) -> Any:
    """As `engine.over_samples`, and `mended`."""

    def run(which: Any, shared: tuple[Any, ...]) -> Any:
        if sample.batched:
            part = jax.tree.map(lambda x: x[which], each)
            return engine.over_samples(kernel, model, sample[which], each=part, shared=shared, **options)
        found = engine.over_samples(kernel, model, sample, each=each, shared=shared, **options)
        return jax.tree.map(lambda x: np.asarray(x)[None], found)

    if sample.batched:
        return mended(engine.over_samples(kernel, model, sample, each=each, shared=shared, **options), run, shared)
    return jax.tree.map(lambda x: x[0, ...], mended(run(None, shared), run, shared))
