"""A user's log-likelihood, bound to one data set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.chart import Chart
from jaxcensor.likelihood.constraints import EDGE, real
from jaxcensor.likelihood.model import Execution
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.graph.condense import sealed
from jaxcensor.numerics.solve.linalg import times
from jaxcensor.user import hessians
from jaxcensor.user.data import Dataset, Frame

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel


# The numbers of parameters for which a Hessian is faster, and not too slow to compile, one pair at a time.
_BY_PAIRS = range(3, 7)


class Anchor(NamedTuple):
    offset: Any
    """In theta; or if it is `at_home`, from the frame's home and in its reach."""
    at_home: Any


@dataclass(frozen=True)
class LinearChart(Chart):
    frame: Frame

    def to_u(self, theta: Array) -> Array:
        return self.frame.origin + times(self.frame.axes, theta)

    def to_theta(self, u: Array) -> Array:
        return times(self.frame.inverse, u - self.frame.origin)


@dataclass(frozen=True)
class UserLikelihood(Likelihood):
    """Every derivative is taken forwards, in which mode the unused branch of a `jnp.where` cannot leak a NaN."""

    model: UserModel
    execution: Execution
    data: Dataset

    @property
    def chart(self) -> LinearChart:
        assert self.data.frame is not None
        return LinearChart(self.data.frame)

    @property
    def size(self) -> Array:
        return jnp.asarray(self.model.n, np.float64)

    @property
    def n(self) -> int:
        return self.model.n

    @property
    def weight(self) -> Array | None:
        return self.data._count

    @property
    def tolerance(self) -> Array:
        return self.chart.frame.tolerance

    def at_corner(self, u: Array, edges: Array) -> Array:
        return (edges & (abs(u) != EDGE)).any()

    def terms(self, u: Array) -> Array:
        return sealed(_terms)(u, self.model, self.data)

    def loglik(self, u: Array) -> Array:
        return _loglik(u, self.model, self.data)

    def derivatives(self, x: Array, to_u: Callable[[Array], Array] = lambda x: x, order: int = 2) -> list[Array]:
        model, data = self.model, self.data
        if self.execution.careful or order != 2:
            return jets.expand(lambda x: total(to_u(x), model, data), x, order)

        def inner(x: Array) -> Array:
            return _within(to_u(x), self.chart.frame.brinks, model)

        # Real parameters may share a narrow ridge, across which a Hessian in `u` would lose its digits.
        if len(x) in _BY_PAIRS and list(model.free.values()).count(real) < 2:
            by_pairs = sealed(lambda u, *rest: hessians.by_pairs(_hasty_terms(u, *rest), u))
            return jets.composed(by_pairs(inner(x), model, data), inner, x)
        hasty = sealed(lambda u, *rest: _hasty_terms(u, *rest)(list(u)).sum())
        return jets.expand(lambda x: hasty(inner(x), model, data), x, order)

    def start(self, anchor: Anchor | None = None, wanted: Array | bool = True) -> Array:
        chart = self.chart
        if anchor is None:
            return jnp.zeros_like(chart.frame.origin)
        return jnp.where(
            anchor.at_home, chart.to_theta(chart.frame.home + chart.frame.reach * anchor.offset), anchor.offset
        )


def _terms(u: Array, model: UserModel, data: Dataset) -> Array:
    assert model.recording is not None
    if data.frame is not None:
        u = _within(u, data.frame.brinks, model)
    return jnp.ravel(model.recording(data.arrays, model.grouped(model.natural(u)))).astype(u.dtype)


def _hasty_terms(like: Array, model: UserModel, data: Dataset) -> hessians.Terms:
    """Times their counts, as a function of each element of `u` apart."""

    def terms(u: list[Array]) -> Array:
        assert model.recording is not None
        values = model.fixed | {name: c.natural(x) for (name, c), x in zip(model.free.items(), u, strict=True)}
        values = {name: jnp.asarray(values[name]) for name in model.parameters}
        found = jnp.ravel(model.recording(data.arrays, model.grouped(values))).astype(like.dtype)
        return found if data._count is None else jnp.where(data._count > 0, data._count * found, 0)

    return hessians.without_powers(terms, like)


def _within(u: Array, brinks: Array, model: UserModel) -> Array:
    """A smooth clip, which moves a parameter in proportion to the square of the brink's share of it."""

    def clipped(x: Array, low: Array, high: Array) -> Array:
        return -jnp.logaddexp(-jnp.logaddexp(2 * x, 2 * low), -2 * high) / 2

    return jnp.stack([u[j] if c == real else clipped(u[j], *brinks[j]) for j, c in enumerate(model.free.values())])


def _sum(u: Array, model: UserModel, data: Dataset) -> Array:
    terms = _terms(u, model, data)
    return terms.sum() if data._count is None else jnp.where(data._count > 0, data._count * terms, 0).sum()


def total(u: Array, model: UserModel, data: Dataset) -> Array:
    return sealed(_sum)(u, model, data)


@jax.custom_jvp
def _loglik(u: Array, model: UserModel, data: Dataset) -> Array:
    return total(u, model, data)


@_loglik.defjvp
def _(primals: tuple[Array, UserModel, Dataset], tangents: tuple[Array, Any, Any]) -> tuple[Array, Array]:
    """For NUTS and Optax, which ask in reverse."""
    value, slope = jets.expand(lambda u: total(u, *primals[1:]), primals[0], 1)
    return value, (slope * tangents[0]).sum()
