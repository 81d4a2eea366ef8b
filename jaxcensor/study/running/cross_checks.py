"""Holds a study's Bayes estimates, on the first replications of each cell, to those that NUTS gives."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from jaxcensor import engine
from jaxcensor.analysis.bayes.geometry import geometry_of
from jaxcensor.analysis.bayes.plans import plan_for
from jaxcensor.analysis.populations.lifetimes import whitened_rows
from jaxcensor.analysis.wanted import estimand_of
from jaxcensor.engine.programs import always_compiled
from jaxcensor.engine.workload import workload_for
from jaxcensor.errors import ApproximationWarning
from jaxcensor.estimators.bayes.state import Answer
from jaxcensor.estimators.outcomes import by_nuts
from jaxcensor.numerics import streams
from jaxcensor.search.maximum import placed
from jaxcensor.status import Status
from jaxcensor.study.definition.estimators import Bayes
from jaxcensor.study.definition.plan import Estimator, Plan
from jaxcensor.study.running import chunks
from jaxcensor.study.running.job import Job, job_for, posteriors
from jaxcensor.text import shown
from jaxcensor.user.model import UserModel

if TYPE_CHECKING:
    import pandas as pd

# Two estimates agree within this many Monte Carlo errors. An expansion, which is not exact, may be further off
# by this share of the posterior's standard deviation.
_ERRORS, _SLACK = 4.0, 0.1


def cross_checks(plan: Plan, count: int, progress: bool) -> pd.DataFrame:
    """A row for each cell, each of its first `count` replications, Bayes estimator and estimand."""
    import pandas as pd

    rows = []
    place = {output: i for i, output in enumerate(plan.outputs)}
    for number in tqdm(range(len(plan.cells)), "NUTS", unit="cell", disable=not progress, delay=1):
        job = job_for(plan, number, engine.current().precision)
        where = {"cell": number, "truth": shown(job.cell.truth), "design": job.cell.label, "n": job.cell.n}
        found: Any = chunks.compute(job, 0, count, True, engine.devices()[0]).records
        for index, group in itertools.product(range(count), posteriors(plan).values()):
            if found.status[0, index] == Status.INVALID_SAMPLE:
                continue
            answer, draws = _answer(job, index, group)
            for (i, estimator), (j, estimand) in itertools.product(enumerate(group), enumerate(group[0].estimands)):
                if estimand.simulated:
                    continue
                value = found.value[place[estimator.name, estimand.name], index]
                nuts, error, own = answer.estimate[i, j], answer.error[i, j], estimator.options["plan"]
                # Importance sampling's error is taken to be that of NUTS with as many draws.
                allowed = _ERRORS * error * np.sqrt(1 + (draws / own.draws if own.random else 0))
                allowed += 0 if own.draws else _SLACK * answer.sd[j]
                sound = answer.status[i, j] == Status.OK and np.isfinite([value, allowed]).all()
                rows.append(
                    where
                    | {"replication": index, "estimator": estimator.name, "estimand": estimand.name}
                    | {"estimate": value, "nuts": nuts, "nuts_mcse": error, "allowed": allowed}
                    | {"nuts_status": Status(int(answer.status[i, j])).label}
                    | {"agrees": abs(value - nuts) <= allowed if sound else None}
                )
    frame = pd.DataFrame(rows, columns=list(rows[0]) if rows else ["estimator", "agrees"]).astype({"agrees": "boolean"})
    if len(apart := frame[~frame["agrees"].fillna(True)]):
        warnings.warn(
            f"{len(apart):,} of {len(frame):,} estimates that were checked disagree with NUTS, from: "
            f"{', '.join(apart['estimator'].unique())}. See the result's cross_checks.",
            ApproximationWarning,
            stacklevel=4,
        )
    return frame


def _answer(job: Job, index: int, group: list[Estimator]) -> tuple[Answer, int]:
    """What NUTS gives for each of the group's estimators, and its number of draws."""
    first, sample = group[0], chunks.rebuild(job, index)
    nuts, model = plan_for(first.model, "nuts"), job.cell.population.sized(first.model, job.cell.design, job.size)
    drawn = chunks.drawn(job, np.array([index]))
    if isinstance(model, UserModel):
        sample = placed(model, replace(drawn.sample[0], n=model.n), None)
    else:
        rows = whitened_rows(model, drawn.covariates)
        # NUTS is slow to compile, so cells that share the study's programs share its program too.
        sample = (sample if rows is None else sample._with(_predictors=rows[0]))._padded(max(job.size, sample.n))
    losses = [member.given.loss for member in group if isinstance(member.given, Bayes)]
    shared = (first.prior_in(job.cell), losses, streams.root(job.plan.seed, job.cell.stream, "nuts"), np.int64(index))
    each = (geometry_of(model, sample, first.prior_in(job.cell)), estimand_of(first.estimands))
    with always_compiled():
        found = workload_for(model, sample, nuts.cost).map(by_nuts, sample, each, shared, {"plan": nuts})
    return found, nuts.draws
