"""Importance sampling from a Student t at the mode, which is refitted to the weighted draws if it fits badly."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes import pareto
from jaxcensor.estimators.bayes.landscape import probes
from jaxcensor.estimators.bayes.landscape.surface import Known, Surface, moments
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import State, WeightedDraws, first_fault
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics import streams
from jaxcensor.numerics.solve.linalg import cholesky
from jaxcensor.numerics.special import arrays as el
from jaxcensor.status import Status

_ROUNDS = 5
# Degrees of freedom of the first proposal and of refitted ones. Even, so that a chi-square is a sum of exponentials.
_FIRST_FREEDOM, _LATER_FREEDOM = 6, 4
_HEAVY_K = 0.7
# Effective shares of the draws. Weights that are nearly equal can have any k, and it then means nothing.
_EVEN, _GOOD, _FAIR, _POOR = 0.8, 0.7, 0.4, 0.05


class _Round(NamedTuple):
    number: Array
    centre: Array
    """Of the next proposal, as is `cov`."""
    cov: Array
    x: Array
    weighted: WeightedDraws
    ess: Array
    k: Array


def condition(likelihood: Likelihood, known: Known, prior: Prior, key: Array, plan: Plan) -> State:
    """Weighted draws. Each round draws afresh, so the last one's weights owe nothing to the fitting."""
    surface, draws = Surface(likelihood, prior), plan.draws
    peak = known.geometry.peak

    def sample(old: _Round) -> _Round:
        freedom = jnp.where(old.number == 0, _FIRST_FREEDOM, _LATER_FREEDOM)
        z, log_proposal = student(
            streams.key_at(jax.random.key_data(key), old.number.astype(np.int64)), draws, surface.size, freedom
        )
        root = cholesky(old.cov)
        x, (u, log_density) = old.centre + z @ root.T, surface.at_draws(old.centre, root, z)
        log_weight, k = pareto.smoothed(log_density - log_proposal)
        weight = jnp.exp(log_weight)
        ess = 1 / (weight @ weight)
        mean, cov = moments(x, weight)
        # Moments of a handful of draws would collapse the proposal.
        trust = ess / (ess + 2 * surface.size)
        centre, cov = old.centre + trust * (mean - old.centre), old.cov + trust * (cov - old.cov)
        return _Round(old.number + 1, centre, cov, x, WeightedDraws(u, log_weight), ess, k)

    def heavy(last: _Round) -> Array:
        return (last.k > _HEAVY_K) & (last.ess < _EVEN * draws)

    def unfinished(last: _Round) -> Array:
        poor = heavy(last) | (last.ess < jnp.where(last.number == 1, _GOOD, _FAIR) * draws)
        return (peak.status == Status.OK) & poor & (last.number < _ROUNDS)

    points, zero = jnp.zeros((draws, surface.size), peak.x.dtype), jnp.zeros((), peak.x.dtype)
    first = _Round(jnp.int32(0), peak.x, peak.cov, points, WeightedDraws(points, points[:, 0]), zero, zero)
    last = lax.while_loop(unfinished, sample, first)

    found, verdict = probes.thorough(surface, known.geometry, probes.inside(last.x, peak))
    status = first_fault(
        (peak.status != Status.OK, peak.status),
        (verdict == Status.IMPROPER, verdict),
        (heavy(last) | ~(last.ess > max(_POOR * draws, 30)), Status.DEGENERATE_WEIGHTS),
        (verdict != Status.OK, verdict),
    )
    return State(status, last.weighted, found, {"ess": last.ess, "pareto_k": last.k, "rounds": last.number})


def student(key: Array, draws: int, size: int, freedom: Array) -> tuple[Array, Array]:
    """Standard multivariate t draws and their log density. 32 random bits a number are ample, and half the work."""
    bits = streams.bits(key, (size + _FIRST_FREEDOM // 2, draws))
    uniform = (bits.astype(np.float64) + 0.5) / 2.0**32
    used = 2 * np.arange(_FIRST_FREEDOM // 2)[:, None] < freedom
    chi_square = -2 * el.log(jnp.where(used, uniform[size:], 1).prod(0))
    normal = _normals(uniform[:size])
    z = normal * lax.rsqrt(chi_square / freedom)
    return z.T, -(freedom + size) / 2 * el.log1p((z * z).sum(0) / freedom)


def _normals(uniform: Array) -> Array:
    """By the float32 inverse error function, which is cheap and good to 1e-7."""
    centred = jnp.clip((2 * uniform - 1).astype(np.float32), -1 + 2.0**-24, 1 - 2.0**-24)
    return np.sqrt(2) * lax.erf_inv(centred).astype(np.float64)
