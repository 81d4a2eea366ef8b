"""The seven models of docs/own-likelihood.md, with their simulators. own_likelihood.R has them too."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp

import jaxcensor as jc


@jc.model(shape=jc.positive, before=jc.positive, after=jc.positive)
def step_stress(data: Any, shape: Any, before: Any, after: Any) -> Any:
    t, change = data["time"], data["change"]
    exposure = jnp.minimum(t, change) / before + jnp.maximum(t - change, 0) / after
    log_hazard = jnp.log(shape / jnp.where(t > change, after, before)) + (shape - 1) * jnp.log(exposure)
    return data["failed"] * log_hazard - exposure**shape


@step_stress.simulator
def draw_steps(key: Any, n: Any, shape: Any, before: Any, after: Any, change: Any = 1.0, end: Any = 1.5) -> Any:
    life = before * jax.random.exponential(key, (n,)) ** (1 / shape)
    t = jnp.where(life > change, change + (life - change) * after / before, life)
    return {"time": jnp.minimum(t, end), "failed": t < end, "change": change}


@jc.model(shape=jc.positive, scale=jc.positive)
def records(data: Any, shape: Any, scale: Any) -> Any:
    z = data["record"] / scale
    return (jnp.log(shape / scale) + (shape - 1) * jnp.log(z)).sum() - z[-1] ** shape


@records.simulator
def draw_records(key: Any, n: Any, shape: Any, scale: Any) -> Any:
    return {"record": scale * jax.random.exponential(key, (n,)).cumsum() ** (1 / shape)}


@jc.model(shape=jc.positive, scale=jc.positive)
def ranked_set(data: Any, shape: Any, scale: Any) -> Any:
    life, x = jc.distribution("weibull", shape=shape, scale=scale), data["x"]
    return life.log_pdf(x) + data["below"] * jnp.log(life.cdf(x)) + data["above"] * life.log_survival(x)


@ranked_set.simulator
def draw_sets(key: Any, n: Any, shape: Any, scale: Any, size: Any = 3) -> Any:
    sets = jnp.sort(scale * jax.random.exponential(key, (n, size)) ** (1 / shape))
    below = jnp.arange(n) % size
    return {"x": sets[jnp.arange(n), below], "below": below, "above": size - 1 - below}


@jc.model(shape=jc.positive, rate=jc.vector(jc.positive, 3))
def shocks(data: Any, shape: Any, rate: Any) -> Any:
    x, y, (first, second, both) = data["x"], data["y"], rate
    early, late = jnp.minimum(x, y), jnp.maximum(x, y)
    rates = jnp.where(x < y, first * (second + both), second * (first + both))
    hazards = jnp.where(x == y, both, rates * shape * late ** (shape - 1)) * shape * early ** (shape - 1)
    return jnp.log(hazards) - first * x**shape - second * y**shape - both * late**shape


@shocks.simulator
def draw_shocks(key: Any, n: Any, shape: Any, rate: Any) -> Any:
    first, second, both = (jax.random.exponential(key, (3, n)) / rate[:, None]) ** (1 / shape)
    return {"x": jnp.minimum(first, both), "y": jnp.minimum(second, both)}


@jc.model(rate=jc.vector(jc.positive, 2), theta=jc.positive)
def risks(data: Any, rate: Any, theta: Any) -> Any:
    def survival(times: Any) -> Any:
        return (jnp.exp(theta * rate * times).sum(1) - 1) ** (-1 / theta)

    times = jnp.stack([data["time"], data["time"]], 1)
    return jnp.log(-jax.jvp(survival, [times], [jax.nn.one_hot(data["cause"], 2)])[1])


@risks.simulator
def draw_risks(key: Any, n: Any, rate: Any, theta: Any) -> Any:
    first, other = jax.random.exponential(key, (2, n))
    second = jnp.log1p(jnp.exp(theta * first) * jnp.expm1(other * theta / (1 + theta))) / theta
    times = jnp.stack([first, second], 1) / rate
    return {"time": times.min(1), "cause": times.argmin(1)}


@jc.model(shape=jc.positive, scale=jc.positive, variance=jc.positive)
def frailty(data: Any, shape: Any, scale: Any, variance: Any) -> Any:
    z, failed = data["time"] / scale, data["failed"]
    log_hazard = jnp.log(shape / scale) + (shape - 1) * jnp.log(z) + jnp.log1p(variance * (failed.cumsum(1) - failed))
    return (failed * log_hazard).sum(1) - (1 / variance + failed.sum(1)) * jnp.log1p(variance * (z**shape).sum(1))


@frailty.simulator
def draw_clusters(key: Any, n: Any, shape: Any, scale: Any, variance: Any, size: Any = 3, end: Any = 3.0) -> Any:
    shared, own = jax.random.split(key)
    factor = variance * jax.random.gamma(shared, 1 / variance, (n, 1))
    life = scale * (jax.random.exponential(own, (n, size)) / factor) ** (1 / shape)
    return {"time": jnp.minimum(life, end), "failed": life < end}


@jc.model(q=jc.unit_interval, shape=jc.positive)
def discrete_weibull(data: Any, q: Any, shape: Any) -> Any:
    this, following = data["count"] ** shape * jnp.log(q), (data["count"] + 1) ** shape * jnp.log(q)
    return this + jnp.log(-jnp.expm1(following - this))


@discrete_weibull.simulator
def draw_counts(key: Any, n: Any, q: Any, shape: Any) -> Any:
    return {"count": jnp.floor((jax.random.exponential(key, (n,)) / -jnp.log(q)) ** (1 / shape))}


TRUTHS: dict[str, dict[str, Any]] = {
    "step_stress": {"shape": 1.8, "before": 1.6, "after": 0.64},
    "records": {"shape": 2, "scale": 3},
    "ranked_set": {"shape": 1.5, "scale": 2},
    "shocks": {"shape": 1.5, "rate": [1, 2, 1]},
    "risks": {"rate": [1, 1.5], "theta": 2},
    "frailty": {"shape": 1.5, "scale": 2, "variance": 0.5},
    "discrete_weibull": {"q": 0.8, "shape": 1.4},
}
FIXED = {"risks": {"theta": 2}}
"""The data of competing risks say next to nothing of their dependence."""
