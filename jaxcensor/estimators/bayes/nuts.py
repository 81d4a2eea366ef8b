"""NumPyro's No-U-Turn sampler, run inside a kernel so that it compiles once for a model."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes.landscape import probes
from jaxcensor.estimators.bayes.landscape.surface import Known, Surface
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import State, WeightedDraws, first_fault
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics.solve.linalg import cholesky
from jaxcensor.status import Status

WARMUP = 500
_R_HAT, _FEWEST = 1.03, 100
# No step size is small enough to cross a jump in the density without loss, so there the warm-up may not go below this.
_LEAST_STEP = 0.1
# The potential beyond a prior's wall: too high for a draw, and too low to count as a divergence.
_WALL = 500.0


def condition(likelihood: Likelihood, known: Known, prior: Prior, key: Array, plan: Plan) -> State:
    """Equally weighted draws, chain after chain. Each chain starts up to two standard deviations from the mode."""
    from numpyro.infer.hmc import hmc

    surface, draws, chains = Surface(likelihood, prior), plan.draws, plan.chains
    peak = known.geometry.peak
    root, length = cholesky(peak.cov), draws // chains

    rough = probes.is_rough(surface, peak)

    def potential(z: Array) -> Array:
        x = peak.x + root @ z
        u = surface.to_u(x)
        log_prior = surface.log_prior(u)
        found = peak.value - (likelihood.loglik(u) + log_prior + surface.log_volume(x))
        return jnp.where(rough & (log_prior == -np.inf), _WALL + z @ z / 2, found)

    begin, advance = hmc(potential, algo="NUTS")

    def chain(key: Array) -> tuple[Array, Array]:
        start_key, key = jax.random.split(key)
        start = jax.random.uniform(start_key, (surface.size,), root.dtype, -2, 2)
        start = jnp.where(abs(potential(start)) < jnp.where(rough, _WALL, np.inf), start, 0)
        state = begin(start, WARMUP, target_accept_prob=0.95, trajectory_length=None, rng_key=key)

        def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
            size = jnp.maximum(state.adapt_state.step_size, _LEAST_STEP * rough)
            state = advance(state._replace(adapt_state=state.adapt_state._replace(step_size=size)))
            return state, (state.z, state.diverging)

        z, diverging = lax.scan(step, state, length=WARMUP + length)[1]
        return z[WARMUP:], diverging[WARMUP:]

    z, diverging = lax.cond(
        peak.status == Status.OK,
        lambda: lax.map(chain, jax.random.split(key, chains)),
        lambda: (jnp.zeros((chains, length, surface.size), root.dtype), jnp.zeros((chains, length), bool)),
    )
    x = peak.x + z.reshape(draws, -1) @ root.T
    u = surface.each(surface.to_u, x)
    by_chain = u.T.reshape(-1, chains, length)
    r_hat, ess = jax.vmap(split_r_hat)(by_chain).max(), jax.vmap(effective_size)(by_chain).min()
    found, verdict = probes.thorough(surface, known.geometry, probes.inside(x, peak))
    status = first_fault(
        (peak.status != Status.OK, peak.status),
        (verdict == Status.IMPROPER, verdict),
        (diverging.any() | ~(r_hat < _R_HAT) | ~(ess > _FEWEST), Status.POOR_MIXING),
        (verdict != Status.OK, verdict),
    )
    diagnostics = {"ess": ess, "r_hat": r_hat, "divergences": diverging.sum(), "diverging": diverging}
    return State(status, WeightedDraws(u, jnp.full(draws, -np.log(draws))), found, diagnostics)


def split_r_hat(chains: Array) -> Array:
    """Gelman and Rubin's ratio, of (chains, draws) cut in halves."""
    half = chains.shape[1] // 2
    halves = jnp.concatenate([chains[:, :half], chains[:, -half:]])
    return jnp.sqrt((half - 1) / half + halves.mean(1).var(ddof=1) / halves.var(1, ddof=1).mean())


def effective_size(chains: Array) -> Array:
    """Of the mean of (chains, draws), by Geyer's initial monotone sequence. NumPyro's own does not trace."""
    length = chains.shape[1]
    spectrum = jnp.fft.rfft(chains - chains.mean(1, keepdims=True), 2 * length)
    covariance = jnp.fft.irfft(abs(spectrum) ** 2)[:, :length].mean(0) / length
    within, total = covariance[0] * length / (length - 1), covariance[0] + chains.mean(1).var(ddof=1)
    correlation = (1 - (within - covariance) / total).at[0].set(1)
    pairs = lax.cummin(jnp.maximum(correlation[: length // 2 * 2].reshape(-1, 2).sum(1), 0))
    return chains.size / jnp.maximum(2 * pairs.sum() - 1, 1 / np.log10(chains.size))
