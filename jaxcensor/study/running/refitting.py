"""The steps of a study that refit resamples of each replication. They run on the host, a block at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.simulated import goodness, prediction
from jaxcensor.analysis.simulated.bootstrap import batch_ends
from jaxcensor.analysis.simulated.refits import Refits
from jaxcensor.analysis.simulated.statistics import TITLES
from jaxcensor.analysis.wanted import Wanted
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.intervals.kernels import skewness
from jaxcensor.estimators.methods import ClassicalMethod, IntervalKind
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimands import Unlinked
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.numerics import streams
from jaxcensor.status import Status


class Recipe(NamedTuple):
    method: ClassicalMethod
    resamples: int
    design: Any
    replications: int
    level: float
    masked: float

    def refits(
        self, fitter: Fitter, data: Data, fit: Estimate, index: np.ndarray, words: np.ndarray, inputs: Inputs
    ) -> Refits:
        assert fitter.work is not None
        study, keys = replace(fitter.work, planned=self.replications), streams.folded(words, index)
        return Refits(
            fitter.model, self.method, data, fit.u, keys, self.resamples, self.design, inputs, None, study, self.masked
        )


def bootstrapped(fitter: Fitter, plain: Outcome, top: Any, *inputs: Any, recipe: Recipe, kind: IntervalKind) -> Outcome:
    """The outcome with bootstrap intervals in place of its own. The inputs are `Recipe.refits`'s, and the estimand."""
    refits, fit, estimand = recipe.refits(fitter, *inputs[:-1]), inputs[1], inputs[-1]
    skew = None if top is None else fitter.over(skewness, refits.batch, (top,), (estimand,))
    estimand = Unlinked(estimand) if kind.natural_scale else estimand
    ends = estimand.naturals(fitter.model, batch_ends(refits, kind, recipe.level, estimand, fit.cov, skew)[0])
    lost = np.isnan(ends).any(1) & np.isin(plain.status, (Status.OK, Status.EDGE, Status.NO_BOUND))
    status = np.where(lost, Status.RESAMPLES_FAILED, np.where(plain.status == Status.NO_BOUND, Status.OK, plain.status))
    return plain._replace(low=ends.min(1), high=ends.max(1), status=status)


def simulated(fitter: Fitter, *inputs: Any, recipe: Recipe, wanted: tuple[Wanted, ...]) -> Outcome:
    """Predictions and p-values. A test's interval holds its true value, a half, unless the test rejects."""
    refits, fit, found = recipe.refits(fitter, *inputs), inputs[1], {}
    if any(estimand.quantity for estimand in wanted):
        asked, ages = prediction.Asked(recipe.level, "both"), np.zeros((len(fit.u), 1))
        found["new_unit"] = prediction.calibrated_lifetimes(refits, asked, ages)[0][..., 0]
    if not all(estimand.quantity for estimand in wanted):
        for name, p in zip(TITLES, goodness.p_values(refits)[1].T, strict=True):
            found[name] = np.stack([p, 0 * p, 1.0 * (p > 1 - recipe.level + 1e-12)])
    value, low, high = np.stack([found[str(estimand.simulated)] for estimand in wanted], -1)
    status = np.where(
        np.isnan(value) & (fit.status == Status.OK)[:, None], Status.RESAMPLES_FAILED, fit.status[:, None]
    )
    return Outcome(value, value * np.nan, low, high, status)
