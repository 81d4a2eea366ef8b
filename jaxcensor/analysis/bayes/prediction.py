"""Bayes predictions of a lifetime and of a number of failures."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.classical.predict import Prediction
from jaxcensor.analysis.simulated.prediction import (
    Asked,
    Running,
    checked_times,
    columns_of,
    each_age,
    each_sample,
    of_counts,
)
from jaxcensor.errors import warn
from jaxcensor.estimators.bayes.state import WeightedDraws
from jaxcensor.lifetime.methods import predictive
from jaxcensor.lifetime.model import require_family
from jaxcensor.status import Status

if TYPE_CHECKING:
    from jaxcensor.analysis.bayes.result import Posterior


def _draws(post: Posterior) -> tuple[WeightedDraws, Any]:
    """With an axis of samples; and which of those get a number. In a batch one in doubt does not."""
    require_family(post._model, "A prediction")
    post._require_points("predictions")
    draws, status = WeightedDraws(post._of_draws("u"), post._of_draws("log_weight")), post._runner.state.status
    if post.sample.batched:
        return draws, status == Status.OK
    if status != Status.OK:
        warn(f"The prediction is not to be trusted ({Status(int(status)).label}). {Status(int(status)).message}")
    return WeightedDraws(draws.u[None], draws.log_weight[None]), np.ones(1, bool)


def lifetime(post: Posterior, asked: Asked, covariates: Any) -> Prediction:
    (draws, sound), (ages, shape) = _draws(post), each_age(asked.given, post.sample)
    x, order = columns_of(post._model, covariates), np.array([asked.rank, asked.among], float)
    shared = (post._model.without_data(), asked.shares, None if x is None else x[0], order if asked.among > 1 else None)
    found = engine.run(predictive.quantiles, (draws, ages), shared, cells=engine.LONE_CELLS + 1, effort="light")
    found = np.moveaxis(np.where(sound[:, None, None], found, np.nan), -1, 0)
    return asked.sided(found.reshape(3, *shape), ages.reshape(shape), np.inf)


def failures(post: Posterior, asked: Asked, by: Any, units: int | None, covariates: Any) -> Prediction:
    (draws, sound), times = _draws(post), checked_times("by", by)
    groups = each_sample(post._model, post.sample, units, covariates)
    found = np.full((3, len(groups), times.size), np.nan)
    for i in np.flatnonzero(sound):
        weight = np.exp(draws.log_weight[i])
        held = weight > 1e-9 / len(weight)
        for j, time in enumerate(times.ravel()):
            hazards = partial(Running.hazards, model=post._model, u=draws.u[i, held], by=time)
            found[:, i, j] = groups[i].counted(hazards, weight[held], asked, int(i))
    return of_counts(found, asked, groups, post.sample, times)
