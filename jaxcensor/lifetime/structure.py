"""What is being estimated: a family, its fixed parameters, and any regression on covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.checks import lengthened
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.family import Family
from jaxcensor.families.integrated import is_integrated, warn_if_misintegrated
from jaxcensor.likelihood.constraints import Constraint, real
from jaxcensor.likelihood.model import Model

Formulas = str | Mapping[Any, str]
"""One formula, or one for each of some parameters."""


@dataclass(frozen=True)
class Regression:
    """The columns with free coefficients, as `centre + basis @ factor` with an orthogonal basis of unit variance.

    The columns come in blocks, each with a linear predictor of its own. Bases of different blocks are not orthogonal.
    """

    basis: Any
    factor: Any
    inverse: Any
    """Of `factor`."""
    ones: Any
    """A column of ones in the basis of the `kind`'s block; zeros if its columns cannot make one."""
    offset: Any
    """(rows, blocks): the linear predictors from the fixed coefficients."""
    centre: Any
    """The means of the columns that move a free parameter, and else 0."""
    columns: tuple[str, ...]
    targets: tuple[str | None, ...]
    """For each column, the parameter whose unconstrained value it moves; or None if it acts as `kind` says."""
    kind: str | None
    """"aft" or "ph", if the first block is that."""
    pinned: str | None
    """The family's parameter that the intercept replaces. Its unconstrained value is 0."""
    encode: Callable[[Any], np.ndarray] | None = None
    """New rows of covariates to rows of `columns`. It does not enter kernels."""
    formulas: tuple[str, ...] = ()
    """One for each block."""

    @property
    def blocks(self) -> tuple[str | None, ...]:
        return tuple(dict.fromkeys(self.targets))

    def with_rows(self, rows: Any) -> Regression:
        """For other units, whose rows hold the basis and then the offsets."""
        return replace(self, basis=rows[..., : len(self.factor)], offset=rows[..., len(self.factor) :])


@dataclass(frozen=True)
class Structure(Model):
    """The parts of a `LifetimeModel`. In `u` the family's free parameters come first, and then the coefficients."""

    family: Family
    fixed: dict[str, Any] = field(default_factory=dict)
    """Natural values."""
    regression: Regression | None = None
    distance: str | None = None
    """What is minimised in place of minus the log-likelihood. Rows then have plotting positions."""
    labelled: bool = False
    """Whether the rows name the family's competing modes as their causes."""
    axes: Any = None
    """For a spline: the matrix that takes its free coefficients to those of an orthogonal basis, and the inverse."""

    @property
    def parameters(self) -> dict[str, Constraint]:
        """Every reported parameter, fixed ones included."""
        own = {name: c for name, c in self.family.parameters.items() if name not in self.family.constants}
        if self.regression is None:
            return own
        own = {name: c for name, c in own.items() if name != self.regression.pinned}
        return own | dict.fromkeys(self.regression.columns, real)

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def ends(self) -> dict[str, int]:
        """The ends of the support."""
        return {
            end: side
            for side, end in enumerate(self.family.graphs.support)
            if isinstance(end, str) and end in self.free
        }

    def closed_ends(self, name: str) -> Sequence[float]:
        return self.family.closed_ends(name) if name in self.family.names else ()

    @property
    def own(self) -> int:
        """How many of the free parameters are the family's."""
        columns = () if self.regression is None else self.regression.columns
        return sum(name not in columns for name in self.free)

    @property
    def ancillary(self) -> tuple[str, ...]:
        """The family's parameters that have covariates of their own."""
        return () if self.regression is None else tuple(filter(None, self.regression.blocks))

    @property
    def accelerated(self) -> bool:
        return self.regression is not None and self.regression.kind == "aft"

    @property
    def spans(self) -> list[slice]:
        """Each block's places among the free coefficients."""
        assert self.regression is not None
        pairs = zip(self.regression.columns, self.regression.targets, strict=True)
        targets = [target for name, target in pairs if name not in self.fixed]
        ends = np.cumsum([targets.count(block) for block in self.regression.blocks]).tolist()
        return list(map(slice, [0, *ends], ends))

    @property
    def standardised(self) -> bool:
        """Whether the free parameters are just a location and a scale of log T."""
        return self.family.location_scale is not None and not self.fixed and self.regression is None

    @property
    def one_peak(self) -> bool:
        """Whether the likelihood of rows without truncation is known to have no second peak."""
        return self.family.one_peak or (self.family.location_scale is not None and not self.ancillary)

    def all_unconstrained(self, u: np.ndarray) -> np.ndarray:
        """On the host, without a regression: `u` with the fixed parameters put in, on its last axis."""
        values = {name: self.family.parameters[name].unconstrained(value) for name, value in self.fixed.items()}
        values |= dict(zip(self.free, np.moveaxis(u, -1, 0), strict=True))
        return np.stack(np.broadcast_arrays(*(values[name] for name in self.family.names)), -1)

    def check_integral(self, u: np.ndarray) -> None:
        """Warn if, without covariates, the family's density or hazard is misintegrated at `u`."""
        if self.regression is None and is_integrated(self.family) and np.isfinite(u).all():
            warn_if_misintegrated(self.family, self.all_unconstrained(u))

    def complete(self, own: Sequence[Array], dtype: Any) -> list[Array]:
        """All the family's unconstrained parameters, from its free ones."""
        values = dict(zip(list(self.free)[: self.own], own, strict=True))
        for name, c in self.family.parameters.items():
            if name in self.fixed and name not in values:
                values[name] = c.unconstrained(jnp.asarray(self.fixed[name])).astype(dtype)
        return [values.get(name, jnp.zeros((), dtype)) for name in self.family.names]

    def curve_at(self, own: Sequence[Array], predictors: Any, dtype: Any) -> Curve:
        """The distribution, from the family's free parameters and each block's linear predictor."""
        u = self.complete(own, dtype)
        if self.regression is None:
            return Curve(self.family, u)
        moves = {block: predictors[i] for i, block in enumerate(self.regression.blocks)}
        u = [x + moves[name] if name in moves else x for name, x in zip(self.family.names, u, strict=True)]
        return Curve(self.family, u, *(moves[None] if self.regression.kind == x else None for x in ("aft", "ph")))

    def predictors(self, u: Any, x: Any) -> list[Any]:
        """Each block's, for `x`, which has `regression.columns` on its last axis. NumPy or JAX arrays."""
        assert self.regression is not None
        params, found = self.natural(u), dict[str | None, Any]()
        for j, (name, target) in enumerate(zip(self.regression.columns, self.regression.targets, strict=True)):
            found[target] = found.get(target, 0) + params[name] * x[..., j]
        return list(found.values())

    def curve(self, u: Array, x: Array | None = None) -> Curve:
        """The distribution at `u`. In a regression, `x` is one row of `regression.columns`, or two for a rival's."""
        if x is not None and x.ndim == 2:
            return replace(self.curve(u, x[0]), rival=self.curve(u, x[1]))
        predictors = None if self.regression is None else self.predictors(u, x)
        return self.curve_at([u[i] for i in range(self.own)], predictors, u.dtype)

    def without_data(self) -> Self:
        return (
            self
            if self.regression is None
            else replace(self, regression=replace(self.regression, basis=None, offset=None))
        )

    def of_rows(self, index: np.ndarray) -> Self:
        """The model for some of the sample's rows."""
        if (regression := self.regression) is None:
            return self
        return replace(
            self, regression=replace(regression, basis=regression.basis[index], offset=regression.offset[index])
        )

    def padded(self, n: int) -> Self:
        if self.regression is None:
            return self
        basis, offset = (lengthened(x, n, 0, axis=0) for x in (self.regression.basis, self.regression.offset))
        return replace(self, regression=replace(self.regression, basis=basis, offset=offset))


jax.tree_util.register_dataclass(
    Regression,
    data_fields=["basis", "factor", "inverse", "ones", "offset", "centre"],
    meta_fields=["columns", "targets", "kind", "pinned"],
    drop_fields=["encode", "formulas"],
)
