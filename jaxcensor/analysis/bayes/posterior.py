"""`jc.posterior`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcensor.analysis.bayes.diagnostics import describe_checks
from jaxcensor.analysis.bayes.geometry import Hints, geometry_of, is_needed
from jaxcensor.analysis.bayes.plans import finer_plan, plan_for, require_overlap, require_smooth
from jaxcensor.analysis.bayes.priors import prior_for, under_design
from jaxcensor.analysis.bayes.result import Posterior
from jaxcensor.analysis.bayes.runner import Runner
from jaxcensor.analysis.specify import FamilyOrModel, model_and_data
from jaxcensor.arguments import whole
from jaxcensor.engine import progress
from jaxcensor.engine.programs import always_compiled
from jaxcensor.errors import EstimationError, warn
from jaxcensor.estimators.bayes.landscape.surface import Known
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.families.splines import Spline
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.lifetime.search.edge_words import warn_of_unseen_modes
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimate import Estimate, at_edge
from jaxcensor.likelihood.model import Model
from jaxcensor.search.maximum import maximum_of, placed
from jaxcensor.search.one_sample import Search
from jaxcensor.search.strategies import PILOT, checked_search, distinct_peaks
from jaxcensor.status import Status, raise_unless_ok
from jaxcensor.user.jeffreys import surface_around
from jaxcensor.user.model import UserModel
from jaxcensor.user.simulation import Simulator

_PEAKS = 3
# Where Jeffreys's prior is inexact for more than this share of the samples, all take the slow quadrature.
_INEXACT = 0.1
# In rows of an MLE: work of which even the search for the modes is compiled.
_LONG = 10_000_000


def posterior(
    sample: Any,
    family: FamilyOrModel = "weibull",
    prior: Any = None,
    method: str = "importance",
    draws: int = 4000,
    seed: int = 0,
    *,
    formula: Formulas | None = None,
    fixed: Mapping[str, float] | None = None,
    effect: str | None = None,
    chains: int = 4,
    start: Mapping[str, float] | None = None,
    search: str | None = None,
    design: Any = None,
) -> Posterior:
    """The posterior of the parameters of a family or a `jc.model`, given one sample or each sample of a batch.

    `prior` maps parameters to `jc.gamma_prior`s, NumPyro distributions or text like "lognormal(0, 1)"; one left
    out gets a vague default, which the result's `prior` states. Or it is a function of a dictionary of parameters
    that gives their log density.
    Or it is "jeffreys", which needs the censoring `design`.
    `method` is "importance", "quadrature", "nuts", "tierney_kadane", "lindley" or "lindley_diagonal".
    "nuts" shares its `draws` among `chains`. `formula`, `fixed`, `effect`, `start` and `search` are as in `jc.fit`.
    One sample without a posterior raises `EstimationError`; in a batch it gets NaN and a `status`.
    """
    model, sample = model_and_data(family, sample, formula, fixed, effect)
    plan = plan_for(model, method, draws, chains)
    if sample.batched and plan.record.has_chains:
        raise ValueError("nuts takes one sample, such as batch[0]. For a batch use importance or quadrature.")
    chosen = prior_for(model, prior)
    if chosen.jeffreys is not None:
        chosen = under_design(
            chosen, None if design is None else model.expectation_for(sample, design, "Jeffreys's prior")
        )
    elif design is not None:
        raise ValueError('design is for prior="jeffreys". No other posterior depends on it.')
    checked = chosen, plan, whole("seed", seed, 0)
    first, search = model.checked_start(start), checked_search(search, model, sample)
    require_smooth(plan, model, checked[0])
    model.guide.require_possible(sample)
    if isinstance(model, LifetimeModel):
        if method == "lindley_diagonal":
            _warn_if_the_unit_matters(model)
        warn_of_unseen_modes(
            model, sample, prior if isinstance(prior, Mapping) else () if prior is None else model.free
        )
    if not sample.batched:
        require_overlap(model, sample, chosen)
    long = sample.batched and len(sample) * sample.n * plan.cost >= _LONG
    with progress.showing("posterior"), always_compiled(long):
        simulated = isinstance(chosen.jeffreys, Simulator)
        found = maximum_of(model, sample, first, search, strict=False) if plan.needs_mle or simulated else None
        mle, sample = (found.estimate, found.data) if found else (None, placed(model, sample, first))
        if mle is not None and isinstance(model, UserModel) and simulated:
            inside = (mle.status == Status.OK) & ~at_edge(mle).any(-1)
            chosen = replace(chosen, jeffreys=surface_around(model, chosen.jeffreys, mle.u[inside]))
            mle = mle if plan.needs_mle else None

        def run(prior: Prior) -> Runner:
            geometry = None
            if is_needed(plan, model, model.guide.straight_ridges(sample)):
                hints = _hints(model, sample, first, search) if mle is None else _at(mle)
                geometry = geometry_of(model, sample, prior, hints)
            runner = Runner(sample, model, prior, *checked[1:], Known(mle, geometry))
            if geometry is None or "error" not in runner.state.diagnostics:
                return runner
            finer = finer_plan(plan, model, prior, geometry.peak.smooth, runner.state.diagnostics["error"])
            return Runner(sample, model, prior, finer, checked[2], Known(mle, geometry)) if finer else runner

        runner = run(chosen)
        if (
            chosen.jeffreys is not None
            and not simulated
            and np.mean(runner.state.status == Status.INEXACT_INTEGRAL) > _INEXACT
        ):
            runner = run(replace(chosen, jeffreys=replace(chosen.jeffreys, adaptive=True)))
    if not sample.batched:
        _announce(runner)
    return Posterior(runner)


def _warn_if_the_unit_matters(model: LifetimeModel) -> None:
    """Leaving out cross terms gives other answers where a change of time unit mixes the parameters."""
    velocity, names = symmetry(model.family).velocity, model.family.names
    weights: Any = [] if velocity is None or model.accelerated else np.argwhere(velocity[:, 1:])
    mixed = ["gamma1"] if isinstance(model.family, Spline) else [names[j] for i, j in weights if i != j]
    if any(name in model.free for name in mixed):
        warn(f"With lindley_diagonal the estimates of {model.family.name} change with the time unit. Use lindley.")


def _hints(model: Model, sample: Data, start: np.ndarray | None, search: str) -> Hints | None:
    """The user's start, and the likelihood's highest peaks, which the posterior's modes lie near."""
    if sample.batched and search == "local" and not model.guide.one_peak(sample):
        # It warns if the likelihood's peaks are not all found from one start.
        maximum_of(model, sample[:PILOT], start, search)
    if search == "local" and start is None:
        return None
    places = np.full((*sample.shape[:-1], 1 + _PEAKS * (search == "wide"), len(model.free)), np.nan)
    places[..., 0, :] = np.nan if start is None else start
    for i in np.ndindex(sample.shape[:-1]) if search == "wide" else ():
        climbs = Search(model, sample[i[0]] if i else sample, None, search).ends.estimate
        peaks = distinct_peaks(climbs)[:_PEAKS]
        places[i][1 : 1 + len(peaks)] = np.where(at_edge(climbs)[peaks], np.nan, climbs.u[peaks])
    return Hints(places.reshape(-1, *places.shape[-2:]), start is not None)


def _at(mle: Estimate) -> Hints:
    u = np.where(at_edge(mle), np.nan, mle.u)
    return Hints(u.reshape(-1, 1, u.shape[-1]), True)


def _announce(runner: Runner) -> None:
    status, method = Status(int(runner.state.status)), runner.plan.method
    if Status.OK < status < Status.IMPROPER and status != Status.NEEDS_INTERIOR:
        raise EstimationError(
            f"{method} expands about the maximum likelihood estimate, and this sample has none ({status.label}). "
            "With a proper prior, importance, quadrature and nuts need no MLE.",
            status=status.label,
        )
    if status in (Status.IMPROPER, Status.NO_MODE, Status.NEEDS_INTERIOR, Status.NEEDS_SMOOTH):
        raise_unless_ok(status)
    if status != Status.OK:
        checks = "; ".join(filter(None, [status.label, describe_checks(runner)]))
        warn(f"The posterior by {method} is not to be trusted ({checks}). {status.message}")
