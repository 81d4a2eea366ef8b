"""Bayes methods on batches of Weibull samples, n = 100, middle censoring, against the MLE and NumPyro's NUTS."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcensor as jc
from benchmarks.harness import draw, figure, isolated, race

_PRIOR = (2.0, 1.0)
_CHAINS = 10
_NAMES = {"weibull": ("shape", "scale"), "burr12": ("shape", "scale", "power")}


def _posterior(batch: jc.Sample, method: str, family: str = "weibull") -> Any:
    prior = dict.fromkeys(_NAMES[family], jc.gamma_prior(*_PRIOR))
    return jc.posterior(batch, family, prior, method, draws=1000).assess()


def lindley(replications: int) -> dict[str, Any]:
    """Both start from NumPy arrays, and end in estimates with their standard errors or deviations."""
    ends = draw("middle", replications, 100)
    jobs = {"mle": lambda: jc.fit(jc.Sample(*ends)).stderr, "lindley": lambda: _posterior(jc.Sample(*ends), "lindley")}
    return race(jobs, rounds=10)


def _nuts(family: str) -> Any:
    """The model as a NumPyro user would write it, with the whole run compiled as one function of the data."""
    import numpyro
    from numpyro.distributions import Gamma
    from numpyro.infer import MCMC, NUTS

    def model(lower: Any, upper: Any) -> None:
        shape, scale, *power = (numpyro.sample(name, Gamma(*_PRIOR)) for name in _NAMES[family])
        before, after = (lower / scale) ** shape, (upper / scale) ** shape
        hazard = shape * before / lower
        if power:
            hazard, before, after = (
                power[0] * hazard / (1 + before),
                *(power[0] * jnp.log1p(x) for x in (before, after)),
            )
        numpyro.factor("data", (jnp.log(jnp.where(lower == upper, hazard, -jnp.expm1(before - after))) - before).sum())

    def run(key: Any, lower: Any, upper: Any) -> Any:
        sampler = MCMC(NUTS(model), num_warmup=500, num_samples=1000, progress_bar=False)
        sampler.run(key, lower, upper)
        return sampler.get_samples()["shape"].mean()

    return jax.jit(run)


def samplers(family: str, replications: int) -> dict[str, Any]:
    lower, upper = draw("middle", replications, 100)
    batch, nuts, found = jc.Sample(lower, upper), _nuts(family), {}

    def chains() -> None:
        with jax.enable_x64(True):
            found["nuts"] = np.array([nuts(jax.random.key(i), lower[i], upper[i]) for i in range(_CHAINS)])

    jobs = {"importance": lambda: found.update(ours=_posterior(batch, "importance", family)), "nuts": chains}
    times = race(jobs, rounds=2)
    gap = abs(found["ours"].value["shape"][:_CHAINS] - found["nuts"]) / found["ours"].sd["shape"][:_CHAINS]
    if not gap.max() < 0.25:
        raise RuntimeError(f"Importance sampling and NUTS differ by {gap.max():.2f} posterior standard deviations.")
    for name, count in {"importance": replications, "nuts": _CHAINS}.items():
        times[name]["rate"] = count / times[name]["seconds"]
    return times


def measure(quick: bool = False) -> list[dict[str, Any]]:
    a = isolated(lindley, 10_000 if quick else 50_000)
    cost = a["lindley"]["seconds"] / a["mle"]["seconds"]
    figures = [figure("lindley", cost, "MLEs", "<= 2.5", cores=1, **a["lindley"])]
    for family in _NAMES:
        b = isolated(samplers, family, 200 if quick else 1000)
        ratio = b["importance"]["rate"] / b["nuts"]["rate"]
        figures.append(figure(f"importance against NUTS, {family}", ratio, "x", ">= 200", **b))
    return figures
