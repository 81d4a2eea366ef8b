"""What the other classical methods cost, in MLEs: batches of Weibull samples, n = 100, middle censoring, one core."""

from __future__ import annotations

from typing import Any

import numpy as np

import jaxcensor as jc
from benchmarks.harness import draw, figure, isolated, race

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
        else:
            jobs[name] = lambda name=name: found.update({name: jc.fit(batch, method=name).params["shape"]})
    times = race(jobs, rounds=3)
    np.testing.assert_allclose(found["em"], fit.params["shape"], rtol=1e-5)
    assert np.isfinite([*found["ends"]["shape"], *found["ends"]["scale"], found["mean_imputation"]]).all()
    for name, timing in times.items():
        timing["seconds"] /= len(many if name == "mle" else batch)
    return times


def measure(quick: bool = False) -> list[dict[str, Any]]:
    run = isolated(costs, 1000 if quick else 10_000)
    return [
        figure(name, run[name]["seconds"] / run["mle"]["seconds"], "MLEs", target, cores=1, mle=run["mle"], **run[name])
        for name, target in _TARGETS.items()
    ]
