"""What `jc.simulate`, `jc.information` and studies ask of the source of their data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.likelihood.data import Drawn


class Population(ABC):
    table: Any = None
    """The covariates that units take in turn; or some that `function` drew."""
    function: Callable[..., Any] | None = None
    masked: float = 0.0

    @property
    @abstractmethod
    def model(self) -> Any:
        """The true one."""

    @abstractmethod
    def fitted(self, source: Any, fixed: Mapping[str, Any] | None = None) -> Any:
        """Any other model of these data."""

    @abstractmethod
    def ready(self, design: Any, params: Mapping[str, Any], n: int) -> Any:
        """A user's design as it computes now, checked against `n`."""

    @abstractmethod
    def sized(self, model: Any, design: Any, n: int) -> Any:
        """A model for data of size `n` under a design that is ready."""

    @abstractmethod
    def expectation(self, model: Any, design: Any, n: int) -> Any:
        """As `Model.expectation_for`; or None where there is none."""

    @abstractmethod
    def draw(self, design: Any, u: np.ndarray, n: int, words: np.ndarray, index: np.ndarray) -> Drawn:
        """These replications."""

    @abstractmethod
    def like(self, design: Any, u: np.ndarray, n: int) -> Any:
        """One replication as a user's estimator gets it, without its numbers."""

    @abstractmethod
    def given(self, drawn: Any, covariates: Any) -> Any:
        """Drawn data as their user gets them, checked."""

    def unconstrained(self, params: Mapping[str, Any], role: str = "params") -> np.ndarray:
        """The true `u`."""
        values = self.model.checked(role, params)
        if missing := [name for name in self.model.free if name not in values]:
            kind = "family" if isinstance(self.model, LifetimeModel) else "model"
            raise ValueError(f"The {self.model.name} {kind} needs a value for {', '.join(missing)}.")
        return np.array([c.unconstrained(values[name]) for name, c in self.model.free.items()])
