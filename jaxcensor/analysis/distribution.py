"""`jc.distribution`: a family at given parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor import engine
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.likelihood.curve import Curve


@dataclass(frozen=True, eq=False)
class Distribution:
    """Times and parameters broadcast. Traced values give JAX arrays at their own precision, and others float64."""

    family: Family
    params: Mapping[str, Any]

    def log_survival(self, t: Any) -> Any:
        return self._at(_log_survival, t)

    def survival(self, t: Any) -> Any:
        return self._at(_survival, t)

    def cdf(self, t: Any) -> Any:
        return self._at(_cdf, t)

    def log_pdf(self, t: Any) -> Any:
        return self._at(_log_pdf, t)

    def pdf(self, t: Any) -> Any:
        return self._at(_pdf, t)

    def hazard(self, t: Any) -> Any:
        return self._at(_hazard, t)

    def _at(self, curve: Callable[..., Array], t: Any) -> Any:
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((t, self.params))):
            return _evaluated(t, dict(self.params), curve=curve, family=self.family)
        t, params = np.asarray(t, float), {name: np.asarray(x, float) for name, x in self.params.items()}
        with jax.core.eval_context():
            return engine.call(_evaluated, t, params, curve=curve, family=self.family)[()]


def distribution(family: str | Family, /, **params: Any) -> Distribution:
    """A family at these parameters, which may be arrays or traced values: its `cdf`, `survival`, `pdf` and `hazard`."""
    family = resolve(family)
    family.require(params)
    traced = {name: x for name, x in params.items() if isinstance(x, jax.core.Tracer)}
    return Distribution(family, {x: traced[x] if x in traced else family.checked(x, params[x]) for x in family.names})


def _evaluated(t: Any, params: dict[str, Any], *, curve: Callable[..., Array], family: Family) -> Array:
    t, *u = (jnp.asarray(x) for x in (t, *family.unconstrained(params)))
    dtype = jnp.result_type(float, t, *u)
    return curve(Curve(family, [x.astype(dtype) for x in u]), t.astype(dtype))


def _log_survival(curve: Curve, t: Array) -> Array:
    return curve.family.log_survival_at(t, curve.u)


def _survival(curve: Curve, t: Array) -> Array:
    return jnp.exp(_log_survival(curve, t))


def _cdf(curve: Curve, t: Array) -> Array:
    return 0.0 - jnp.expm1(_log_survival(curve, t))


def _per_time(of_log_time: Callable[[Array], Array], t: Array) -> Array:
    """The logarithm of a density or a hazard of T, from that of log T. At 0 it is the limit from above."""
    y = jnp.log(jnp.where((t > 0) & (t < np.inf), t, 1))
    first, second = (of_log_time(jnp.full_like(y, x)) - x for x in (-80.0, -70.0))
    at_zero = jnp.where(first - second > 1e-3, np.inf, jnp.where(second - first > 1e-3, -np.inf, first))
    outside = jnp.where(t == 0, jax.lax.stop_gradient(at_zero), jnp.where(jnp.isnan(t), np.nan, -np.inf))
    return jnp.where((t > 0) & (t < np.inf), of_log_time(y) - y, outside)


def _log_pdf(curve: Curve, t: Array) -> Array:
    return _per_time(curve.log_pdf, t)


def _pdf(curve: Curve, t: Array) -> Array:
    return jnp.exp(_log_pdf(curve, t))


def _hazard(curve: Curve, t: Array) -> Array:
    return jnp.where(t == np.inf, np.nan, jnp.exp(_per_time(curve.log_rate, t)))
