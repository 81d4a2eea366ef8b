"""The steps of a study that make its data ready for a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.populations.lifetimes import LifetimePopulation, whitened_rows
from jaxcensor.data.sample import Sample
from jaxcensor.lifetime import sampling
from jaxcensor.lifetime.model import require_family
from jaxcensor.likelihood.data import Data, Drawn
from jaxcensor.numerics.recording import Recording
from jaxcensor.search import strategies
from jaxcensor.user.data import Dataset

# A pilot is the first of so many replications that hold no NaN.
_CANDIDATES = 64


def draw(
    fitter: Fitter, index: np.ndarray, source: sampling.Mechanism, *, population: LifetimePopulation, size: int
) -> Any:
    """The samples carry their covariates as the true model takes them. A formula is evaluated on the host."""
    assert fitter.work is not None
    planned = fitter.work.planned
    drawn = population.covariates(source.words, index, size, planned)
    rows = whitened_rows(population.model, drawn)
    found = engine.run(sampling.draw, (index, rows), (source,), {"size": size}, cells=size, planned=planned)
    return found._replace(sample=found.sample._with(_predictors=rows), covariates=drawn)


def for_another_model(fitter: Fitter, sample: Sample, drawn: Any) -> Sample:
    return sample._with(_predictors=whitened_rows(require_family(fitter.model, "A formula"), drawn))


def unpadded(sample: Sample, *, n: int) -> Sample:
    return jax.tree.map(lambda x: x[:n], sample._with(_count=None))


class Pilot:
    """Gives every replication of a cell the chart of its first few, so that no result depends on the chunks."""

    def __init__(self, draw: Callable[..., Drawn]) -> None:
        """`draw` runs the cell's own program."""
        self._draw, self._located = draw, dict[Fitter, Data]()

    def located(self, fitter: Fitter, data: Dataset) -> Data:
        data = replace(data, n=fitter.model.n)  # type: ignore[attr-defined]
        if fitter not in self._located:
            assert fitter.work is not None
            drawn = self._draw((np.arange(_CANDIDATES),), planned=fitter.work.planned)
            first = drawn.sample[np.resize(np.flatnonzero(drawn.valid), strategies.PILOT)]
            self._located[fitter] = strategies.located(fitter.climber(data), replace(first, n=data.n), None)
        return strategies.located(fitter.climber(data), data, None, self._located[fitter])


class Answering(NamedTuple):
    """A user's estimator, on the data as its user knows them."""

    recording: Recording

    def __call__(self, data: Sample | Dataset, drawn: object, key: Array) -> Any:
        return self.recording(data.arrays if isinstance(data, Dataset) else data._with(_predictors=None), drawn, key)
