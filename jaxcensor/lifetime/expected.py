"""Sums over the rows that a censoring design gives on average."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.layout import Layout
from jaxcensor.designs.expectation import (
    Expectation,
    Integrated,
    OrderedQuadrature,
    Quadrature,
    Scored,
    Simulated,
    in_one_pass,
    integrated,
    judged,
)
from jaxcensor.designs.outcomes import Law, Part
from jaxcensor.lifetime.likelihood import regression
from jaxcensor.lifetime.likelihood.rows import Rows, in_logs
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.model import Execution
from jaxcensor.likelihood.sums import ScoredTerms, Sums, total_influence
from jaxcensor.numerics.solve.linalg import cholesky, diagonal
from jaxcensor.numerics.solve.quadrature import ACCURACY, Mesh, summed

_TOLERANCE, _SPLITS = 2e-7, 300


def sums_under(model: Structure, expectation: Expectation, u: Array, adaptive: bool) -> Sums:
    if isinstance(expectation, Simulated):
        return Sums.of(_simulated(model, u, expectation))
    rule = _Rule(model, u, expectation)
    if adaptive:
        found, meshes = rule.refined()
        return Sums(partial(rule.total, meshes), found.information, ~(found.error <= ACCURACY))
    both = in_one_pass(expectation, rule.law, True)
    found, rows = judged(expectation, rule.law, both, _TOLERANCE), rule.table(jax.tree.map(lambda x: x[:1], both))

    def rules(f: Callable[[ScoredTerms], Array]) -> Array:
        return jax.vmap(lambda rows: f(rule.table(rows)))(both)

    return Sums(lambda f, _: f(rows), found.information, ~(found.error <= ACCURACY), rules)


def _simulated(model: Structure, u: Array, expectation: Simulated) -> ScoredTerms:
    how, drawn = Execution(layout=Layout(interval=expectation.has_intervals)), expectation.rows(model.curve(u))
    times, weight = Rows(drawn.lower, drawn.upper, drawn._entry, cutoff=drawn._cutoff), drawn.count
    # A row whose time has overflowed becomes one that says nothing.
    sound = (weight > 0) & (times.low < np.inf) & (times.high > 0)
    times = times._replace(low=jnp.where(sound, times.low, 0), high=jnp.where(sound, times.high, np.inf))
    rows, weight = in_logs(times, expectation.has_intervals), jnp.where(sound, weight, 0)
    values, scores = _scored(model, how, rows, u)
    return ScoredTerms(
        partial(_logliks, model, how, rows),
        values,
        weight,
        scores,
        total_influence(weight, scores, expectation.samples),
    )


def _logliks(model: Structure, how: Execution, rows: Rows, u: Array) -> Array:
    return regression.by_row(model, how, rows, u, None, 0)[()]


def _scored(model: Structure, how: Execution, rows: Rows, u: Array) -> tuple[Array, Array]:
    found = regression.by_row(model, how, rows, u, None, 1)
    return found[()], jnp.stack([found[i,] for i in range(len(u))], -1)


class _Rule:
    """The quadrature of a design at `u`. Its meshes are constants, so a derivative of a sum is the sum of them."""

    def __init__(self, model: Structure, u: Array, expectation: Quadrature) -> None:
        self.model, self.how, self.u = model, Execution(layout=Layout(interval=expectation.has_intervals)), u
        self.expectation = expectation
        self.law = self._law_at(u)

    def _law_at(self, u: Array) -> Law:
        # Rows in log time stay where they are as `u` moves. Those of an `OrderedQuadrature` design move with it.
        curve = self.model.curve(u if isinstance(self.expectation, OrderedQuadrature) else lax.stop_gradient(u))
        start, end = curve.log_ends(u[0])

        def scored(low: Array, high: Array) -> tuple[Array, Array]:
            return _scored(self.model, self.how, Rows(low, high), u)

        return Law(jnp, curve.log_cumhaz, jax.vmap(curve.log_time), (start, jnp.minimum(end, 1e4)), scored)

    def refined(self) -> tuple[Integrated, list[Mesh]]:
        law = self._law_at(lax.stop_gradient(self.u))
        return integrated(self.expectation, law, self.expectation.parts(law), len(self.u), _TOLERANCE, _SPLITS)

    def total(self, meshes: list[Mesh], f: Callable[[ScoredTerms], Any], like: Any) -> Any:
        def of_cell(part: Part, points: list[Array], weights: list[Array]) -> Any:
            return f(self.table(self.expectation.scored(self.law, part.rows(points, weights))))

        pairs = zip(self.expectation.parts(self.law), meshes, strict=True)
        found = [summed(partial(of_cell, part), mesh, part.nodes, like) for part, mesh in pairs]
        return jax.tree.map(lambda *terms: sum(terms), *found)

    def table(self, found: Scored) -> ScoredTerms:
        weight, values, size = found.rows.weight.ravel(), found.loglik.ravel(), len(self.u)
        low, high = (x.ravel() for x in jnp.broadcast_arrays(found.rows.low, found.rows.high))
        # A row that cannot occur becomes one that says nothing, lest it overflow.
        rows = Rows(jnp.where(weight != 0, low, -np.inf), jnp.where(weight != 0, high, np.inf))

        def logliks(u: Array) -> Array:
            each = _logliks(self.model, self.how, rows, u)
            return jnp.where((weight != 0) & (jnp.isfinite(each) | (weight > 1e-9)), each, values)

        return ScoredTerms(logliks, values, weight, found.scores.reshape(-1, size), found.influence.reshape(-1, size))


def information_error(model: Structure, expectation: Quadrature, u: Array) -> Array:
    """Of the information that `log_jeffreys` takes, as a share of it."""
    rule = _Rule(model, u, expectation)
    if expectation.adaptive:
        return rule.refined()[0].error
    return judged(expectation, rule.law, in_one_pass(expectation, rule.law, True), _TOLERANCE).error


def _log_root(u: Array, model: Structure, expectation: Quadrature) -> Array:
    rule = _Rule(model, u, expectation)
    if expectation.adaptive:
        information = rule.total(rule.refined()[1], lambda rows: rows.information, jnp.outer(u, u))
    else:
        information = rule.table(in_one_pass(expectation, rule.law, False)).information
    return jnp.log(diagonal(cholesky(information))).sum()


@jax.custom_jvp
def log_jeffreys(u: Array, model: Structure, expectation: Quadrature) -> Array:
    """Jeffreys's density of `u`: the root of the information's determinant."""
    return _log_root(u, model, expectation)


@log_jeffreys.defjvp
def _(primals: tuple[Array, Structure, Quadrature], tangents: tuple[Array, Any, Any]) -> tuple[Array, Array]:
    """NUTS takes derivatives in reverse, which a loop does not allow."""
    slope, value = jax.jacfwd(lambda u: (_log_root(u, *primals[1:]),) * 2, has_aux=True)(primals[0])
    return value, (slope * tangents[0]).sum()
