"""What the Bayes kernels hand on: a posterior's state, and the answers taken from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes.losses import Loss
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.status import Status


class Probes(NamedTuple):
    """Points far out in the posterior, which show whether a tail rules an expectation."""

    u: Array
    log_mass: Array
    """Roughly the log posterior probability of each point's surroundings; -inf where the method reaches."""
    centre: Array
    limits: Array
    """The size of each element of `u` beyond which its parameter overflows."""


class WeightedDraws(NamedTuple):
    """Weighted points: importance draws, quadrature nodes or NUTS draws."""

    u: Any
    log_weight: Any
    """Normalised."""


class State(NamedTuple):
    """One sample's posterior. A pytree of arrays, whose shapes depend on the plan and the model alone."""

    status: Array
    body: Any
    """A `WeightedDraws`, or the method's own expansion."""
    probes: Probes
    diagnostics: dict[str, Array]


class Query(NamedTuple):
    """What a method's summary is asked."""

    f: Callable[[Array], Array]
    """`u` -> the estimands."""
    losses: Sequence[Loss]
    plan: Plan
    level: Any = None
    likelihood: Any = None
    prior: Any = None
    in_logs: Any = False
    """Whether each estimand is worked out from `u` itself, and so is right where a parameter overflows."""


class Answer(NamedTuple):
    """For m estimands and L losses. A status is the state's if that is bad, else the number's own."""

    estimate: Array
    """(L, m), as are `error` and `status`."""
    error: Array
    """The Monte Carlo error, or quadrature's error estimate. NaN for an expansion."""
    status: Array
    sd: Array
    """(m,), as are `sd_status` and `interval_status`."""
    sd_status: Array
    hpd: Array
    """(m, 2), as is `equal_tailed`. NaN without a level, and for an expansion."""
    equal_tailed: Array
    interval_status: Array


def doubtful(status: Any) -> Any:
    """Whether a status comes with a number, which is not to be trusted. Any other bad status comes with NaN."""
    return (status >= Status.TAIL_RULED) & (status < 50)


def first_fault(*faults: tuple[Any, Any]) -> Array:
    """The code of the first (condition, code) that holds, else `OK`."""
    status: Any = Status.OK
    for condition, code in reversed(faults):
        status = jnp.where(condition, code, status)
    return jnp.asarray(status, np.int32)


def without_intervals(estimates: list[tuple[Array, Array]], sd: Array, sd_status: Array) -> Answer:
    """An expansion's answer, from an (estimate, status) for each loss."""
    estimate = jnp.array([pair[0] for pair in estimates], sd.dtype).reshape(-1, len(sd))
    status = jnp.array([pair[1] for pair in estimates], np.int32).reshape(estimate.shape)
    ends = jnp.full((len(sd), 2), np.nan, sd.dtype)
    return Answer(estimate, jnp.full_like(estimate, np.nan), status, sd, sd_status, ends, ends, 0 * sd_status)
