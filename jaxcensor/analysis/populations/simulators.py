"""A `jc.model` with its simulator, as the source of simulated data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.populations.population import Population
from jaxcensor.likelihood.data import Drawn
from jaxcensor.numerics.recording import Recording
from jaxcensor.user.data import Batch, Dataset
from jaxcensor.user.definition import ModelFunction
from jaxcensor.user.model import UserModel
from jaxcensor.user.simulation import Simulator, SimulatorSettings, drawn_at


class SimulatorPopulation(Population):
    def __init__(self, definition: ModelFunction) -> None:
        self.definition = definition
        self._recorded: dict[tuple[Any, ...], Any] = {}
        """What was asked for once stays as it was then, so that a study keeps its functions."""

    @cached_property
    def model(self) -> UserModel:
        return UserModel.of(self.definition)

    def fitted(self, source: object, fixed: Mapping[str, Any] | None = None) -> UserModel:
        if not isinstance(source, ModelFunction):
            raise TypeError(f"A jc.model's data are fitted by a jc.model, not by {source!r}.")
        return UserModel.of(source, fixed)

    def ready(self, design: object, params: Mapping[str, Any], n: int) -> Simulator:
        settings = (
            design if isinstance(design, SimulatorSettings) else SimulatorSettings({} if design is None else design)
        )
        return Simulator.of(self.model, settings, n, "Drawing data")

    def sized(self, model: UserModel, design: Simulator, n: int) -> UserModel:
        if model.definition is self.definition:
            return design.fitted(model)
        if (key := (model.definition, design)) not in self._recorded:
            self._recorded[key] = model.for_shapes(design.recording.traced.shapes)
        return replace(self._recorded[key], fixed=model.fixed)

    def expectation(self, model: UserModel, design: Simulator, n: int) -> Simulator:
        """Under the fitted model's own simulator, at the design's settings."""
        if model.definition is self.definition:
            return design
        if (key := (model.definition, design, n)) not in self._recorded:
            self._recorded[key] = Simulator.of(model, design.settings, n, "An estimator that takes the design")
        return self._recorded[key]

    @property
    def recordings(self) -> dict[object, Recording]:
        return {key: each.recording for key, each in self._recorded.items()}

    def draw(self, design: Simulator, u: np.ndarray, n: int, words: np.ndarray, index: np.ndarray) -> Drawn:
        model = design.fitted(self.model)
        return engine.run(drawn_at, (index,), (words, u, model, design), cells=model.n * model.breadth)

    def like(self, design: Simulator, u: np.ndarray, n: int) -> dict[str, Any]:
        return dict(design.recording.traced.shapes)

    def given(self, drawn: Dataset, covariates: None) -> Batch | dict[str, np.ndarray]:
        return Batch(drawn.arrays) if drawn.batched else dict(drawn.arrays)
