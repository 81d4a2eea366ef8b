"""What the other classical methods cost, in MLEs: batches of Weibull samples, n = 100, middle censoring, one core."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import jaxcensor as jc
from benchmarks.families import family_of, truth_of
from benchmarks.harness import draw, figure, isolated, race
from jaxcensor.analysis.methods import CLASSICAL, having

_TARGETS = {
    "profile intervals, both parameters": "<= 15",
    "em": "<= 200",
    "mean_imputation": "<= 200",
    "bias_corrected": None,
    "newton_raphson": None,
}


def costs(replications: int) -> dict[str, Any]:
    """Seconds a sample. The MLE gets a batch large enough for its fastest path."""
    many = jc.Sample(*draw("middle", 5 * replications, 100))
    batch = many[:replications]
    fit, found = jc.fit(batch), {}
    jobs: dict[str, Any] = {"mle": lambda: jc.fit(many).stderr}
    for name in _TARGETS:
        if name.startswith("profile"):
            jobs[name] = lambda: found.update(ends=fit.interval(method="profile"))
            jobs["rstar"] = lambda: found.update(rstar=fit.interval(method="rstar"))
        else:
            jobs[name] = lambda name=name: found.update({name: jc.fit(batch, method=name).params["shape"]})
    times = race(jobs, rounds=3)
    np.testing.assert_allclose(found["em"], fit.params["shape"], rtol=1e-5)
    assert np.isfinite([*found["ends"]["shape"], *found["ends"]["scale"], found["mean_imputation"]]).all()
    for name, timing in times.items():
        timing["seconds"] /= len(many if name == "mle" else batch)
    return times


def ranked(family: str, replications: int) -> dict[str, Any]:
    """On complete samples, which every one of these methods takes."""
    warnings.simplefilter("ignore")
    batch = jc.simulate(family_of(family), truth_of(family), jc.designs.Complete(), 100, replications)
    names = ["mle", *having(CLASSICAL, "ranked")]
    return race({name: lambda name=name: jc.fit(batch, family_of(family), name).params for name in names}, rounds=3)


def goodness(resamples: int) -> dict[str, Any]:
    """Ours gives three tests at once, and SciPy one."""
    from scipy import stats

    t, found = np.random.default_rng(0).weibull(1.5, 100), {}
    options = {"known_params": {"loc": 0}, "n_mc_samples": resamples}
    jobs = {
        "jaxcensor": lambda: found.update(ours=jc.fit(jc.Sample(t, t)).goodness(resamples=resamples).ad),
        "scipy": lambda: found.update(theirs=stats.goodness_of_fit(stats.weibull_min, t, **options)),
    }
    times = race(jobs, rounds=2)
    np.testing.assert_allclose(found["ours"].statistic, found["theirs"].statistic, rtol=1e-3)
    np.testing.assert_allclose(found["ours"].p_value, found["theirs"].pvalue, atol=3 / resamples**0.5)
    return times


def measure(quick: bool = False) -> list[dict[str, Any]]:
    run = isolated(costs, 1000 if quick else 10_000)
    figures = [
        figure(name, run[name]["seconds"] / run["mle"]["seconds"], "MLEs", target, cores=1, mle=run["mle"], **run[name])
        for name, target in _TARGETS.items()
    ]
    ratio = run["rstar"]["seconds"] / run["profile intervals, both parameters"]["seconds"]
    figures.append(figure("r* intervals without a design", ratio, "profile intervals", "<= 3", **run["rstar"]))
    for family in ["weibull"] if quick else ["weibull", "power_lindley"]:
        run = isolated(ranked, family, 1000 if quick else 20_000)
        figures += [
            figure(f"{name}, {family}", run[name]["seconds"] / run["mle"]["seconds"], "MLEs", "<= 5", **run[name])
            for name in having(CLASSICAL, "ranked")
        ]
    run = isolated(goodness, 99 if quick else 999)
    ratio = run["scipy"]["seconds"] / run["jaxcensor"]["seconds"]
    return [*figures, figure("goodness, 100 rows", ratio, "x SciPy's goodness_of_fit", ">= 50", **run)]
