"""The functions of a curve that users ask for, each on a scale where a normal interval makes sense."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.curves import races
from jaxcensor.families.curves.curve import Curve
from jaxcensor.likelihood.constraints import array_module


@dataclass(frozen=True)
class Quantity:
    name: str
    link: Callable[[Curve, Array], Array]
    """(curve, `at`) -> the quantity on an unbounded scale."""
    aged: bool = False
    """Whether `at`, a time or a probability, has the unit's age beside it on a last axis. A mean's is its limit."""
    cause: str | None = None
    """The label of an incidence's mode."""

    def natural(self, x: Any, at: Any) -> Any:
        """Back from that scale, for NumPy or JAX arrays. It is monotone."""
        if self.name == "survival":
            return _exp(-_exp(x))
        if self.name in ("incidence", "stress_strength"):
            with np.errstate(invalid="ignore"):
                return _exp(-array_module(x).logaddexp(0, -x))
        if not self.aged:
            return _exp(x)
        time = at[..., 1] + _exp(x)
        return array_module(x).minimum(time, at[..., 0]) if self.name == "mean" else time

    @property
    def falling(self) -> bool:
        """Whether `natural` is decreasing."""
        return self.name == "survival"

    def range(self, at: np.ndarray) -> list[Any]:
        """The least and the greatest value that the quantity can have."""
        return [self.natural(np.float64(x), at) for x in (-np.inf, np.inf)[:: -1 if self.falling else 1]]

    def certain(self, at: Any) -> Any:
        """Where the value is the same for every parameter: S up to the age, and the quantiles at 0 and 1."""
        at, age = (at[..., 0], at[..., 1]) if self.aged else (at, 0)
        return (at <= age) & (self.name in ("survival", "incidence")) | ((at == 0) | (at == 1)) & (
            self.name == "quantile"
        )

    def label(self, at: Any) -> str:
        """As a study's estimand is written."""
        at, age = at if self.aged else (at, 0)
        parts = [f"{at:g}"] * (self.name not in ("mean", "stress_strength")) + [f"given={age:g}"] * bool(age)
        parts += [f"cause={self.cause}"] * (self.cause is not None)
        parts += [f"up_to={at:g}"] * bool(self.name == "mean" and self.aged and at < np.inf)
        return f"{self.name}({', '.join(parts)})" if parts else self.name

    def asked(self, at: Any, given: Any = None, up_to: Any = None) -> tuple[Quantity, np.ndarray]:
        """The quantity that answers a user's arguments, and its `at`; or a ValueError."""
        at = self._checked(at)
        if given is None and up_to is None:
            return self, at
        if (up_to is not None and self.name != "mean") or self.name not in (*_AGED, "hazard"):
            raise ValueError("survival, quantile, median and mean take given=, and mean up_to=.")
        age = np.asarray(0.0 if given is None else given, dtype=float)
        if not (valid := (age >= 0) & (age < np.inf)).all():
            raise ValueError(f"given is an age, a finite time from 0 up; got {age[~valid].flat[0]}.")
        if self.name == "mean":
            at = np.asarray(np.inf if up_to is None else up_to, dtype=float)
        try:
            at, age = np.broadcast_arrays(at, age)
        except ValueError:
            raise ValueError(f"given has shape {age.shape}, which does not broadcast with {at.shape}.") from None
        if self.name == "mean" and not (valid := at > age).all():
            raise ValueError(f"up_to must be a time above the age {age[~valid].flat[0]:g}, got {at[~valid].flat[0]}.")
        return _AGED.get(self.name, self), np.stack([at, age], -1) if self.name in _AGED else at

    def _checked(self, at: Any) -> np.ndarray:
        points = np.asarray(at, dtype=float)
        if self.name == "quantile":
            valid, wanted = (points >= 0) & (points <= 1), "probabilities from 0 to 1"
        elif self.name == "incidence":
            valid, wanted = points >= 0, "times from 0 up"
        else:
            valid, wanted = (points >= 0) & (points < np.inf), "finite times from 0 up"
        if not valid.all():
            raise ValueError(f"{self.name} needs {wanted}, got {points[~valid].flat[0]}.")
        return points


def _exp(x: Any) -> Any:
    with np.errstate(over="ignore"):
        return array_module(x).exp(x)


def _log_hazard(curve: Curve, t: Array) -> Array:
    y = jnp.log(t)
    return curve.log_rate(y) - y


def _log_quantile(curve: Curve, p: Array) -> Array:
    inside = (p > 0) & (p < 1)
    return jnp.where(inside, curve.log_quantile(jnp.where(inside, p, 0.5)), jnp.where(p > 0, np.inf, -np.inf))


def _log_gain(curve: Curve, at: Array) -> Array:
    """Of the cumulative hazard, from the age on."""
    spent, total = curve.spent(at[1]), curve.log_cumhaz_at(at[0])
    gain = jnp.where(spent > 0, total + jnp.log(jnp.maximum(1 - spent * jnp.exp(-total), 0)), total)
    return jnp.where(jnp.isnan(spent), np.nan, jnp.where(at[0] > at[1], gain, -np.inf))


def _log_wait(curve: Curve, at: Array) -> Array:
    """From the age to the quantile."""
    (p, age), spent = at, curve.spent(at[1])
    inside = (p > 0) & (p < 1)
    y = curve.log_time(jnp.log(spent - jnp.log1p(-jnp.where(inside, p, 0.5))))
    wait = y + jnp.log(jnp.maximum(1 - age * jnp.exp(-y), 0))
    return jnp.where(jnp.isnan(spent), np.nan, jnp.where(inside, wait, jnp.where(p > 0, np.inf, -np.inf)))


SURVIVAL = Quantity("survival", Curve.log_cumhaz_at)
HAZARD = Quantity("hazard", _log_hazard)
QUANTILE = Quantity("quantile", _log_quantile)
MEAN = Quantity("mean", lambda curve, _: curve.log_mean())
STRESS_STRENGTH = Quantity("stress_strength", races.log_odds_of_outliving)
QUANTITIES = {quantity.name: quantity for quantity in (SURVIVAL, HAZARD, QUANTILE, MEAN, STRESS_STRENGTH)}
_AGED = {
    "survival": Quantity("survival", _log_gain, True),
    "quantile": Quantity("quantile", _log_wait, True),
    "mean": Quantity("mean", lambda curve, at: curve.log_time_left(at[1], at[0]), True),
}


@cache
def incidence_of(mode: int, label: str) -> Quantity:
    """The share that has failed by one of the competing modes, which count from 0."""
    return Quantity("incidence", partial(races.log_odds_of_mode, mode=mode), cause=label)
