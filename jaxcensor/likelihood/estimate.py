"""What a climb or a classical estimator finds."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcensor.likelihood.constraints import array_module
from jaxcensor.status import Status


class Estimate(NamedTuple):
    """What every classical estimator returns. Unless the status is `OK`, the numbers are NaN.

    The arrays are JAX's in a kernel, and NumPy's on the host.
    """

    u: Any
    cov: Any
    """Of `u`."""
    loglik: Any
    status: Any
    steps: Any
    trace: Array | None = None
    """The log-likelihood at the start and after each round, for a method that keeps it."""


def masked(result: Estimate) -> Estimate:
    """NaN in place of the numbers of a failed estimate, or of those in a batch."""
    xp, ok = array_module(result.u), result.status == Status.OK
    u, cov, loglik = (
        xp.where(xp.reshape(ok, xp.shape(ok) + (1,) * (x.ndim - xp.ndim(ok))), x, np.nan) for x in result[:3]
    )
    return result._replace(u=u, cov=cov, loglik=loglik)


def at_edge(estimate: Estimate) -> Any:
    """Whether each parameter lies at an end of its range. It then has no variance."""
    variance = estimate.cov.diagonal(0, -2, -1)
    return (variance != variance) & (estimate.status == Status.OK)[..., None]


class Course(NamedTuple):
    """What shows where a climb was going."""

    theta: Any
    heading: Any
    """Its latest direction, in theta."""
    cov: Any
    """Of theta."""
    slopes: Any
    """du/dtheta."""
    beyond: Any
    """The `u` of a full step further."""


class End(NamedTuple):
    """Where a climb ended. The estimate's numbers are kept, whatever its status."""

    estimate: Estimate
    course: Course | None


def replace_ends(ends: object, index: Any, others: object) -> None:
    """In place, in every array of a pytree."""
    for whole, part in zip(jax.tree.leaves(ends), jax.tree.leaves(others), strict=True):
        whole[index] = part
