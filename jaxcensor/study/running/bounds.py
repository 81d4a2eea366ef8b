"""The Cramér-Rao bound on the variance of each estimand, in each cell."""

from __future__ import annotations

from functools import partial

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.planning.information import Truth, covariance_of
from jaxcensor.likelihood.data import Data
from jaxcensor.study.definition.plan import Plan
from jaxcensor.study.running import chunks
from jaxcensor.study.running.job import job_for

# A simulated information takes up to so many of the cell's own samples.
_SAMPLES = 2000


def bounds(plan: Plan) -> list[dict[str, float]]:
    """For the true family with all its parameters free. It is empty where the information does not exist."""
    if any(name in plan.family.graphs.support for name in getattr(plan.family, "names", ())):
        return [{} for _ in plan.cells]
    found, truths, wanted = [], {}, [e for e in plan.estimands if not e.simulated]
    if not wanted:
        return [{} for _ in plan.cells]
    for number, cell in enumerate(plan.cells):
        if (key := cell.u.tobytes()) not in truths:
            truth = Truth(cell.population, cell.truth)
            truths[key] = truth, truth.gradients(wanted)
        truth, slopes = truths[key]
        cov = covariance_of(truth.checked(cell.design, cell.n, partial(_drawn, plan, number))[0])
        variances = np.diag(slopes @ cov @ slopes.T) if np.isfinite(cov).all() else np.zeros(0)
        found.append({e.name: float(x) for e, x in zip(wanted, variances, strict=False)})
    return found


def _drawn(plan: Plan, number: int, count: int) -> Data:
    return chunks.drawn(job_for(plan, number, engine.current().precision), np.arange(min(count, _SAMPLES))).sample
