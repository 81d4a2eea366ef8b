"""Sums over a data set's own terms, or over those that a design gives on average: what second-order methods need."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcensor.likelihood.bound import Likelihood


class ScoredTerms(NamedTuple):
    """Some terms of a log-likelihood, with their scores."""

    logliks: Callable[[Array], Array]
    """`u` -> each term's log-likelihood."""
    values: Array
    """The same, at the estimate."""
    weight: Array
    scores: Array
    """(terms, parameters), in `u`, as is `influence`: the derivative of the weight, as the true parameters move."""
    influence: Array

    @property
    def information(self) -> Array:
        found = (self.influence[:, :, None] * self.scores[:, None, :]).sum(0)
        return (found + found.T) / 2


class Sums(NamedTuple):
    total: Callable[[Callable[[ScoredTerms], Any], Any], Any]
    """(a sum over some terms, a pytree of its shape) -> the sum over them all."""
    information: Array
    inexact: Any = False
    """Whether a quadrature has missed its accuracy."""
    rules: Callable[[Callable[[ScoredTerms], Array]], Array] | None = None
    """If the quadrature took one pass: a sum by the rule of `total`, and by the one that checks it."""

    def with_error(self, f: Callable[[ScoredTerms], Array], like: Array) -> tuple[Array, Array]:
        """As `total`, and its error where a pass that resolves the information may not resolve `f`."""
        if self.rules is None:
            return self.total(f, like), jnp.zeros_like(like)
        gauss, lobatto = self.rules(f)
        return gauss, (gauss - lobatto) / 2

    @staticmethod
    def of(terms: ScoredTerms) -> Sums:
        return Sums(lambda f, _: f(terms), terms.information)


def sums_for(likelihood: Likelihood, u: Array, expectation: object, adaptive: bool) -> Sums:
    """At the estimate `u`. Without an expectation the data's own terms stand in, which must be independent."""
    if expectation is not None:
        return likelihood.model.sums(expectation, u, adaptive)
    weight = jnp.ones(likelihood.n, u.dtype) if likelihood.weight is None else likelihood.weight

    def logliks(u: Array) -> Array:
        return jnp.where(weight > 0, likelihood.terms(u), 0)

    scores = jax.jacfwd(logliks)(u)
    return Sums.of(ScoredTerms(logliks, logliks(u), weight, scores, weight[:, None] * scores))


def total_influence(weight: Array, scores: Array, count: int) -> Array:
    """For the terms of `count` simulated data sets, laid end to end, whose weights have been divided by that."""
    each = weight.reshape(count, -1, 1)
    totals = (each * scores.reshape(*each.shape[:2], -1)).sum(1, keepdims=True) * count
    return (each * (totals - totals.mean(0))).reshape(scores.shape)
