"""The points of a fitted curve, as an estimand."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.families.curves.quantities import Quantity
from jaxcensor.likelihood.estimands import Estimand
from jaxcensor.likelihood.model import Model
from jaxcensor.numerics.calculus.lanes import over_points


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CurvePoints(Estimand):
    """Survival, hazard, a quantile or a mean, at times or probabilities that are each paired with covariates."""

    quantity: Quantity = field(metadata={"static": True})
    at: Any
    x: Any = None
    """In a regression, a row of its columns for each; or two, for a question about two units."""

    apart = True

    def __len__(self) -> int:
        return len(self.at)

    def links(self, model: Any, u: Array) -> Array:
        return over_points(lambda point: self.quantity.link(model.curve(u, point[1]), point[0]), (self.at, self.x))

    def link(self, model: Any, u: Array, i: Array | int) -> Array:
        at, x = jax.tree.map(lambda x: jnp.asarray(x, u.dtype)[i], (self.at, self.x))
        return self.quantity.link(model.curve(u, x), at)

    def naturals(self, model: Model, x: Any) -> Any:
        return self.quantity.natural(x, self.at)

    def value(self, model: Model, u: Array, i: Array) -> Array:
        return self.quantity.natural(self.link(model, u, i), jnp.asarray(self.at)[i])

    @property
    def falling(self) -> bool:
        return self.quantity.falling

    @property
    def in_logs(self) -> bool:
        return True

    def parts(self, most: int) -> list[Estimand]:
        return [self.taken(slice(i, i + most)) for i in range(0, len(self), most)]

    def taken(self, index: slice | np.ndarray) -> CurvePoints:
        return jax.tree.map(lambda x: x[index], self)

    def padded(self, least: int = 16) -> CurvePoints:
        """With the last point repeated up to one of a few sizes, so that few programs are compiled."""
        count = len(self)
        size = 1 if count == 1 else min(engine.padded_size(count), max(least, 1 << (count - 1).bit_length()))
        return self.taken(np.minimum(np.arange(size), count - 1))
