"""Any classical method that builds on the MLE, as a kernel.

A data set without a finite MLE gets the MLE's status from every such method.
"""

from __future__ import annotations

from jax import Array

from jaxcensor.estimators.classical.estimate import Inputs, interior, relabelled
from jaxcensor.estimators.methods import ClassicalMethod
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate


def loglik_at(likelihood: Likelihood, u: Array) -> Array:
    return likelihood.loglik(u)


def information_at(likelihood: Likelihood, u: Array) -> Array:
    return -likelihood.derivatives(u)[2]


def from_mle(likelihood: Likelihood, mle: Estimate | None, inputs: Inputs, *, method: ClassicalMethod) -> Estimate:
    """The method's estimate. A closed form needs no `mle`."""
    found = method.kernel(likelihood, mle and interior(mle), inputs)
    return relabelled(likelihood.model, found) if method.iterates else found
