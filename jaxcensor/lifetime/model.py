"""A family of lifetimes as a `Model`: each question of the interface, and the module that answers it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcensor.data.layout import Layout, layout_of
from jaxcensor.data.sample import Sample
from jaxcensor.designs.expectation import Expectation, Quadrature
from jaxcensor.families.blends import modes_of
from jaxcensor.families.splines import Spline
from jaxcensor.lifetime import ends, expected, priors
from jaxcensor.lifetime.expectations import expectation_for
from jaxcensor.lifetime.likelihood import labels
from jaxcensor.lifetime.likelihood.censored import Censored
from jaxcensor.lifetime.redrawing import UnderDesign
from jaxcensor.lifetime.search.guide import FamilyGuide
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.model import DefaultPrior, Execution, Model
from jaxcensor.likelihood.sums import Sums
from jaxcensor.numerics.xla import Effort


@dataclass(frozen=True)
class LifetimeModel(Structure):
    """Build it with `specify`."""

    pads = True

    def bind(self, data: Sample, execution: Execution) -> Censored:
        return Censored.of(self, data, execution)

    @cached_property
    def guide(self) -> FamilyGuide:
        return FamilyGuide(self)

    def describe(self, data: Sample) -> list[str]:
        """The family and any regression; and a spline's knots, or which causes competing modes are."""
        line = f"Family {self.name}"
        if (regression := self.regression) is not None:
            whole = "accelerated failure time" if regression.kind == "aft" else "proportional hazards"
            pairs = zip(regression.blocks, regression.formulas, strict=True)
            line += "".join(f", {target or whole} in {formula}" for target, formula in pairs)
        if isinstance(family := self.family.shown(self.fixed), Spline):
            return [line, f"Knots at {', '.join(f'{knot:.6g}' for knot in family.knots)}"]
        pairs = zip(modes := modes_of(family), data.causes or (), strict=False)
        if named := [f"mode {mode} is {label}" for mode, label in pairs if mode != label]:
            return [line, f"Causes: {', '.join(named)}"]
        return [line, *["No failure's cause is known"] * bool(modes and not self.labelled)]

    @property
    def attainable(self) -> np.ndarray:
        return ends.attainable(self)

    @property
    def has_joint_edges(self) -> bool:
        return bool(ends.attainable_by_groups(self))

    @property
    def relabel(self) -> Callable[[Array], Array] | None:
        return partial(labels.in_order, self) if labels.twins(self) else None

    def shown(self, u: Any, cov: Any) -> Any:
        return ends.shown(self, u, cov)

    def default_prior(self, name: str) -> DefaultPrior:
        words = priors.described(self, name, super().default_prior(name).words)
        return DefaultPrior(words, priors.default_kind(self, name) != "flat")

    def admits(self, u: Array) -> Array | None:
        return priors.admits(self, u)

    def expectation_for(self, data: Sample, design: object, method: str) -> Expectation | None:
        return expectation_for(self, data, design, method)

    def sums(self, expectation: Expectation, u: Array, adaptive: bool) -> Sums:
        return expected.sums_under(self, expectation, u, adaptive)

    def log_jeffreys(self, expectation: Quadrature, u: Array) -> Array:
        return expected.log_jeffreys(u, self, expectation)

    def information_error(self, expectation: Quadrature, u: Array) -> Array:
        return expected.information_error(self, expectation, u)

    def redrawing(
        self, design: object, batch: Sample, u: np.ndarray, in_study: bool, masked: float | None
    ) -> UnderDesign:
        return UnderDesign(self, design, batch, u, in_study, masked)

    @property
    def effort(self) -> Effort:
        return "tuned" if self.regression is None else "light"

    def layout_of(self, data: Sample) -> Layout:
        return layout_of(data)

    def suited(self, wanted: Execution, small: bool) -> Execution:
        layout = Layout(interval=wanted.layout.interval) if small else wanted.layout
        unmixed = wanted.precision == "mixed" and self.regression is not None
        return replace(wanted, precision="double" if unmixed else wanted.precision, layout=layout)

    def hasty(self, execution: Execution) -> Execution:
        """An interval far in the left tail, or one that is nearly a point, is left to a program that few need."""
        return replace(execution, careful=execution.precision == "double" or not execution.layout.interval)


jax.tree_util.register_dataclass(
    LifetimeModel, data_fields=["fixed", "regression", "axes"], meta_fields=["family", "distance", "labelled"]
)


def require_family(model: Model, what: str) -> LifetimeModel:
    """The model itself, or an error for one that has no lifetime distribution."""
    if not isinstance(model, LifetimeModel):
        raise ValueError(f"{what} needs a family of lifetimes, and {model.name} is a jc.model.")
    return model
