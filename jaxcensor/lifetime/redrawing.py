"""Samples drawn from fits under a censoring design, for a parametric bootstrap."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.data.ordering import MOST_UNITS
from jaxcensor.data.sample import Sample
from jaxcensor.designs.agreement import require_possible
from jaxcensor.designs.counted import counted
from jaxcensor.designs.observed import Observed
from jaxcensor.lifetime.curves import cumhaz
from jaxcensor.lifetime.sampling import simulated
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.data import Drawn


class UnderDesign:
    """A `Redrawing`. `masked` is the share of the failures whose cause stays unknown; None for the batch's own."""

    def __init__(
        self, model: Structure, design: Any, batch: Sample, u: np.ndarray, in_study: bool, masked: float | None
    ) -> None:
        self.model, self.u, units = model, u, int(np.max(batch.units))
        if not hasattr(design, "draw"):
            raise TypeError(f"design must be one of jc.designs with all its constants given, got {design!r}.")
        for present, what in [
            (model.regression is not None, "a formula"),
            (batch.truncated, "left truncation or cutoffs"),
            (np.min(batch.units) != units, "replications with unequal numbers of units"),
        ]:
            if present:
                raise ValueError(f"Samples drawn under a design cannot have {what}.")
        design.check(units)
        if not in_study:
            require_possible(batch, design)
        self.design, self.layout = design.now(units), design.layout
        if model.labelled and masked is None:
            masked = np.average(batch.cause == 0, weights=batch.count * (batch.upper < np.inf))
        self._masked = np.float64(masked) if model.labelled else None
        # Each failure in an interval has a cause of its own, so such rows cannot count several units.
        by_unit = in_study or (model.labelled and design.layout.interval)
        found = None if by_unit else counted(self.design, units, len(u), self._failed_by, engine.padded_size)
        if found is None and units > MOST_UNITS:
            raise ValueError(
                f"Samples under {design} are drawn unit by unit here, and {units:,} are above the limit of "
                f"{MOST_UNITS:,}."
            )
        self._own = found is not None or isinstance(design, Observed)
        """Whether the design's arrays have a row for each sample."""
        self._drawn_as: Any
        self._drawn_as, self.rows = found or (design.by_unit() if self._own else self.design, units)

    def _failed_by(self, times: np.ndarray) -> np.ndarray:
        return -np.expm1(-cumhaz(self.model, self.u, times))

    def draw(self, index: np.ndarray, words: np.ndarray, owner: np.ndarray, size: int, planned: int) -> Drawn:
        def prepare(part: tuple[np.ndarray, ...]) -> tuple[Any, ...]:
            own = [jax.tree.map(lambda x: x[part[2]], self._drawn_as)] if self._own else []
            return *part[:2], self.u[part[2]], *own

        shared = (*[self._drawn_as] * (not self._own), self.model, self._masked)
        options: dict[str, Any] = {"cells": size, "prepare": prepare, "planned": planned}
        drawn = engine.run(simulated, (index, words, owner), shared, {"units": self.rows}, **options)
        return Drawn(drawn, None, ((drawn.lower < np.inf) & (drawn.upper > 0)).all(1))
