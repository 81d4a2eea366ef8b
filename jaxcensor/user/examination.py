"""The kernels of `jc.check_model`."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.model import Execution
from jaxcensor.numerics.calculus import jets
from jaxcensor.user.data import Dataset
from jaxcensor.user.model import UserModel


class Examined(NamedTuple):
    """One data set's log-likelihood at a point."""

    fault: Array
    """For the value and each of three derivatives, the first term in which it is not finite; or -1."""
    value: Array
    """Of the term `fault[0]`."""
    score: Array
    hessian: Array


def examined(data: Dataset, u: Array, model: UserModel) -> Examined:
    """A derivative that is not finite is so along any line on which all the parameters move."""
    likelihood, way = model.bind(data, Execution()), np.sqrt(np.arange(2.0, len(u) + 2))
    along = jnp.stack([x.ravel() for x in jets.expand(lambda s: likelihood.terms(u + s * way), jnp.zeros(1), 3)])
    wrong = ~jnp.isfinite(along)
    fault = jnp.where(wrong.any(1), wrong.argmax(1), -1)
    return Examined(fault, along[0, fault[0]], *likelihood.derivatives(u)[1:])


def scores_of_terms(u: Array, data: Dataset, model: UserModel) -> Array:
    return jets.expand(model.bind(data, Execution()).terms, u, 1)[1]
