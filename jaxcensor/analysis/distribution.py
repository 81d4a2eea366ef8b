"""`jc.distribution`: a family at given parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.families import resolve
from jaxcensor.families.curves import pointwise
from jaxcensor.families.family import Family


@dataclass(frozen=True, eq=False)
class Distribution:
    """Times and parameters broadcast. Traced values give JAX arrays at their own precision, and others float64."""

    family: Family
    params: Mapping[str, Any]

    def log_survival(self, t: Any) -> Any:
        return self._at(pointwise.log_survival, t)

    def survival(self, t: Any) -> Any:
        return self._at(pointwise.survival, t)

    def cdf(self, t: Any) -> Any:
        return self._at(pointwise.cdf, t)

    def log_pdf(self, t: Any) -> Any:
        return self._at(pointwise.log_pdf, t)

    def pdf(self, t: Any) -> Any:
        return self._at(pointwise.pdf, t)

    def hazard(self, t: Any) -> Any:
        return self._at(pointwise.hazard, t)

    def _at(self, curve: Callable[..., Array], t: Any) -> Any:
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((t, self.params))):
            return pointwise.evaluated(t, dict(self.params), curve=curve, family=self.family)
        t, params = np.asarray(t, float), {name: np.asarray(x, float) for name, x in self.params.items()}
        with jax.core.eval_context():
            return engine.call(pointwise.evaluated, t, params, curve=curve, family=self.family)[()]


def distribution(family: str | Family, /, **params: Any) -> Distribution:
    """A family at these parameters, which may be arrays or traced values: its `cdf`, `survival`, `pdf` and `hazard`."""
    family = resolve(family)
    family.require(params)
    traced = {name: x for name, x in params.items() if isinstance(x, jax.core.Tracer)}
    return Distribution(family, {x: traced[x] if x in traced else family.checked(x, params[x]) for x in family.names})
