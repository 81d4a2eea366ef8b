"""A user's function as a `Model`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.errors import DataError
from jaxcensor.likelihood.constraints import Constraint
from jaxcensor.likelihood.data import Redrawing
from jaxcensor.likelihood.model import Execution, Model
from jaxcensor.likelihood.sums import Sums
from jaxcensor.likelihood.vectors import elements
from jaxcensor.numerics.fingerprint import branches_on
from jaxcensor.numerics.recording import Recording
from jaxcensor.user import simulation
from jaxcensor.user.data import Batch, Dataset, arrays_of, shapes_in
from jaxcensor.user.definition import ModelFunction, Vector
from jaxcensor.user.guide import UserGuide
from jaxcensor.user.jeffreys import JeffreysSurface
from jaxcensor.user.likelihood import UserLikelihood
from jaxcensor.user.tracing import NamedArrays, last_line, recorded


@dataclass(frozen=True, eq=False)
class UserModel(Model):
    """Build it with `of`, and then `for_data` or `for_shapes`: a trace holds for one set of shapes."""

    title: str
    ranges: tuple[tuple[str, Constraint | Vector], ...]
    fixed: dict[str, Any] = field(default_factory=dict)
    recording: Recording | None = None
    n: int = 0
    """Its terms; if it gives one number, the length of the longest axis that it reads."""
    definition: Any = None
    """The `ModelFunction`. It does not enter kernels."""

    reversible = False

    @staticmethod
    def of(definition: ModelFunction, fixed: Mapping[str, Any] | None = None) -> UserModel:
        model = UserModel(definition.name, tuple(definition.ranges.items()), definition=definition)
        model = replace(model, fixed=model.checked("fixed", fixed or {}))
        if not model.free:
            raise ValueError("Every parameter is fixed, so there is nothing to estimate.")
        return model

    def for_shapes(self, arrays: Mapping[str, Any], texts: Iterable[str] = ()) -> UserModel:
        """With the function as it computes now, on data like these."""
        function, names, unusable = self.definition.function, list(arrays), tuple(texts)

        def adapted(given: dict[str, Array], params: dict[str, Array]) -> Array:
            data = NamedArrays((name, given[name]) for name in names)
            data.texts = unusable
            result = function(data, **params)
            if result is None or isinstance(result, Mapping | tuple):
                raise TypeError(f"it must return the log-likelihood's terms or their sum, not {type(result).__name__}")
            return jnp.asarray(result)

        like = {name: jax.ShapeDtypeStruct(x.shape, x.dtype) for name, x in arrays.items()}
        params = {
            name: jax.ShapeDtypeStruct(x.shape, np.float64)
            for name, x in self.grouped(dict.fromkeys(self.parameters, np.float64(0))).items()
        }
        recording = recorded(adapted, [like, params], function, shapes_in(like | params))
        shape, read = recording.traced.shapes.shape, [x.shape for name, x in like.items() if recording.reads[0][name]]
        if len(shape) > 1 and shape not in read:
            raise ValueError(
                f"{last_line(function)}: it returns shape {shape}, from {shapes_in(like | params)}. Return a term "
                "for each independent unit, or one number: sum over the other axes, or mend a shape that broadcast."
            )
        if not read:
            raise ValueError(
                f"{last_line(function)}: it reads none of its data. Take every array from its first argument."
            )
        n = math.prod(shape) if shape else max(max(each, default=1) for each in read)
        return replace(self, recording=recording, n=n)

    def for_data(self, data: object) -> tuple[UserModel, Dataset]:
        """The same for a user's data or batch, and those as kernels take them."""
        data = Batch(data.arrays) if isinstance(data, Dataset) and data.batched else data
        arrays, texts = (data.data, {}) if isinstance(data, Batch) else arrays_of(data)
        model = self.for_shapes(data[0] if isinstance(data, Batch) else arrays, texts)
        for name in model.complete_entries:
            if arrays[name].dtype.kind == "f" and (missing := np.isnan(arrays[name])).any():
                raise DataError(
                    f"{name}{np.argwhere(missing)[0].tolist()} is NaN (missing), and {self.name} reads it. Remove that "
                    "unit, or put a harmless number there and mask its term, or test for it with jnp.isnan."
                )
        rank = arrays[min(arrays)].ndim - isinstance(data, Batch)
        return model, Dataset(arrays, model.n, rank, texts=texts)

    @property
    def entries(self) -> list[str]:
        """Those of the data that it reads."""
        assert self.recording is not None
        return [name for name, read in self.recording.reads[0].items() if read]

    @property
    def complete_entries(self) -> list[str]:
        """Those that may not hold a NaN."""
        assert self.recording is not None
        return [] if self.recording.traced.tests_for_nan else self.entries

    @cached_property
    def may_have_corners(self) -> bool:
        """Whether its function branches on a parameter."""
        assert self.recording is not None
        data, params = (len(jax.tree.leaves(x)) for x in self.recording.reads)
        return branches_on(self.recording.traced.closed.jaxpr, [False] * data + [True] * params)

    @property
    def name(self) -> str:
        return self.title

    @cached_property
    def parameters(self) -> dict[str, Constraint]:
        found: dict[str, Constraint] = {}
        for name, each in self.ranges:
            found |= (
                dict.fromkeys(elements(name, each.size), each.constraint) if isinstance(each, Vector) else {name: each}
            )
        return found

    @property
    def vectors(self) -> dict[str, int]:
        return {name: each.size for name, each in self.ranges if isinstance(each, Vector)}

    def bind(self, data: Dataset, execution: Execution) -> UserLikelihood:
        return UserLikelihood(self, execution, data)

    @cached_property
    def guide(self) -> UserGuide:
        return UserGuide(self)

    def describe(self, data: Dataset) -> list[str]:
        return [f"Model {self.name}"]

    def closed_ends(self, name: str) -> Sequence[float]:
        return [end for end in (self.parameters[name].low, self.parameters[name].high) if math.isfinite(end)]

    @property
    def attainable(self) -> np.ndarray:
        return np.isfinite([(c.low, c.high) for c in self.free.values()])

    @property
    def has_terms(self) -> bool:
        return self.recording is not None and self.recording.traced.shapes.size > 1

    def require_terms(self, method: str) -> None:
        if not self.has_terms:
            simulated = (
                ""
                if "sandwich" in method or "bca" in method
                else (
                    f" Or add a simulator (@{self.name}.simulator) and give its settings, "
                    f"as in design={{'n': {self.n}}}."
                )
            )
            raise ValueError(
                f"{method} needs a term for each independent unit, and {self.name} returns one number. Return the "
                f"terms without summing them.{simulated}"
            )

    def expectation_for(self, data: Dataset, design: object, method: str) -> simulation.Simulator | None:
        if design is None:
            self.require_terms(method)
            return None
        return simulation.like_the_data(self, data, design, method)

    def sums(self, expectation: simulation.Simulator, u: Array, adaptive: bool) -> Sums:
        return simulation.sums(self, expectation, u)

    def log_jeffreys(self, expectation: JeffreysSurface, u: Array) -> Array:
        return expectation.log_density(u)

    def information_error(self, expectation: JeffreysSurface, u: Array) -> Array:
        """Within its reach the surface has been checked already."""
        return jnp.where(expectation.covers(u), 0, np.inf)

    def redrawing(
        self, design: object, batch: Dataset, u: np.ndarray, in_study: bool, masked: float | None
    ) -> Redrawing:
        simulator = (
            design
            if isinstance(design, simulation.Simulator)
            else simulation.like_the_data(self, batch, design, "A parametric bootstrap")
        )
        return simulation.BySimulator(simulator.fitted(self), simulator, u, batch.frame)

    @cached_property
    def breadth(self) -> int:
        """Its Hessian has a value for each pair of parameters."""
        assert self.recording is not None
        return max(self.recording.traced.largest // self.n, 1) * max(len(self.free) ** 2 // 16, 1)

    def suited(self, wanted: Execution, small: bool) -> Execution:
        """A trace has one precision."""
        return replace(wanted, precision="mixed" if wanted.precision == "mixed" else "double", evaluations=0)

    def hasty(self, execution: Execution) -> Execution:
        return replace(execution, careful=execution.precision != "mixed")

    def without_data(self) -> UserModel:
        return replace(self, recording=None, n=0)


jax.tree_util.register_dataclass(
    UserModel, data_fields=["fixed"], meta_fields=["title", "ranges", "recording", "n"], drop_fields=["definition"]
)
