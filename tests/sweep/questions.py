"""What the sweep asks, what is refused, and the cases that cover every pair.

An answer is a list of arrays, each of numbers in one unit, as they would be with a time unit of 1.
"""

import itertools
import os
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import jaxcensor as jc
from jaxcensor.analysis import methods
from tests.sweep.models import FEATURES, KINDS, SEED, Setting

RESAMPLES = {"resamples": 400}


class Question(NamedTuple):
    ask: Callable
    group: str
    """The questions of a group share compiled programs, so they are put to the same models."""
    censoring: str = "mixed"
    random: bool = False
    """If so, it draws other numbers for rows in another order. Each array of its answer then holds an interval."""


def fitted(setting, method="mle", **options):
    return jc.fit(setting.sample, setting.family, method, **setting.options, **options)


@cache
def mle(setting):
    return fitted(setting)


def estimate(method, setting):
    fit = fitted(setting, method)
    return setting.in_first_unit(fit.params) + setting.in_first_unit(
        {k: x for k, x in fit.stderr.items() if k != "Intercept"}
    )


def bounds(setting, found):
    return setting.in_first_unit({name: np.stack(ends, -1) for name, ends in found.items()})


def interval(method, setting):
    return bounds(
        setting, mle(setting).interval(0.9, method, **RESAMPLES if methods.INTERVALS[method].resampled else {})
    )


def posterior(method, setting):
    found = jc.posterior(setting.sample, setting.family, None, method, 1200, **setting.options)
    if not methods.BAYES[method].has_points:
        return setting.in_first_unit(found.estimate())
    ends = found.interval(0.9, "equal_tailed")
    return bounds(setting, {name: (x, *ends[name]) for name, x in found.estimate().items() if name in ends})


def prediction(name, power, arguments, setting):
    """`power` is that of the time unit in the answer."""
    first, options = arguments(setting.unit)
    row = {} if name in ("stress_strength", "predict_failures") else setting.unit_row
    return [np.stack(tuple(getattr(mle(setting), name)(*first, **options, **row)), -1) / setting.unit**power]


def information(setting):
    design = jc.designs.Middle(1 / setting.unit, 2 / setting.unit)
    design = {"end": setting.unit} if setting.kind == "model" else design
    errors = np.sqrt(np.diag(np.linalg.inv(jc.information(setting.family, setting.truth, design, 50))))
    return setting.in_first_unit(dict(zip(setting.truth, errors, strict=True)))


def best_plan(setting):
    design = jc.designs.Grouped([x * setting.unit for x in (0.05, 0.6, 1.1, 1.5)])
    plan = jc.optimal_design(setting.family, setting.truth, design, 50, "median", duration=2 * setting.unit)
    return [np.array(x) / setting.unit**2 for x in (plan.value, plan.given_value)]


def _estimator(name, method):
    if method.closed_form:
        censoring = {"guo_mean": "complete, exponential", "guo_grouped": "grouped"}.get(name, "current status")
        return Question(partial(estimate, name), "closed forms", censoring)
    if method.ranked:
        return Question(partial(estimate, name), "ranked", "right" if method.takes_censoring else "complete")
    return Question(partial(estimate, name), name)


_PREDICTIONS = {
    "survival": (0, lambda unit: ([0.8 * unit], {})),
    "hazard": (-1, lambda unit: ([0.8 * unit], {})),
    "quantile": (1, lambda unit: ([0.3], {})),
    "mean": (1, lambda unit: ([], {"up_to": 2 * unit})),
    "incidence": (0, lambda unit: ([0.8 * unit, 2], {})),
    "stress_strength": (0, lambda unit: ([{"x": [1.0]}, {"x": [0.0]}], {})),
    "predict_lifetime": (1, lambda unit: ([0.4], RESAMPLES)),
    "predict_failures": (0, lambda unit: ([3.5 * unit], RESAMPLES)),
}

QUESTIONS = {
    **{name: _estimator(name, method) for name, method in methods.CLASSICAL.items()},
    **{
        name: Question(partial(interval, name), "resampled" if kind.resampled else name, random=kind.resampled)
        for name, kind in methods.INTERVALS.items()
    },
    **{name: Question(partial(posterior, name), "bayes", random=x.random) for name, x in methods.BAYES.items()},
    **{
        name: Question(partial(prediction, name, *how), "resampled" if drawn else name, random=drawn)
        for name, how in _PREDICTIONS.items()
        for drawn in [name.startswith("predict")]
    },
}
PLANS = {"information": Question(information, "plan"), "optimal_design": Question(best_plan, "plan")}
"""They take no data, and so no feature."""


def refusal(kind, feature, question):
    """The error must have one of these phrases. With none, there must be an answer."""
    method = methods.CLASSICAL.get(question)
    closed, ranked = (bool(method and getattr(method, x)) for x in ("closed_form", "ranked"))
    truncated, labelled = feature in ("entry", "cutoff"), (kind, feature) == ("competing", "causes")
    free = len(KINDS[kind].truth) + (feature == "covariates") - (feature == "fixed")
    regular = question in ("median_unbiased", "rstar", *PLANS)
    of_lifetimes = question in (*_PREDICTIONS, "optimal_design") or bool(method and method.for_families)
    rules = [
        (kind == "model" and feature == "covariates", "formula is for a family"),
        (kind == "model" and of_lifetimes, "needs a family"),
        (closed and (kind, feature) == ("catalogue", "fixed"), "parameter 'shape'"),
        (truncated and (closed or ranked or question == "mean_imputation"), "left truncation"),
        (feature == "covariates" and ranked, "no formula"),
        (labelled and (ranked or question == "mean_imputation"), "causes of failure"),
        (closed and kind != "catalogue", "for the exponential family"),
        (closed and feature == "covariates", "a formula"),
        (kind == "cure" and question == "mean_imputation", "cure fraction"),
        (kind == "threshold" and regular and feature != "fixed", "threshold is an end"),
        (question == "quadrature" and free > 3, "up to three free parameters"),
        (question == "incidence" and kind != "competing", "competing"),
        (question == "stress_strength" and feature != "covariates", "no formula"),
        (question == "optimal_design" and kind == "competing", "competing modes"),
    ]
    return [words for applies, words in rules if applies]


class Case(NamedTuple):
    kind: str
    feature: str
    question: str

    @property
    def asked(self):
        return (QUESTIONS | PLANS)[self.question]

    @property
    def setting(self):
        return Setting(self.kind, self.feature, self.asked.censoring)

    def __str__(self):
        return "-".join(self)


def _turn(question):
    return list(dict.fromkeys(each.group for each in (QUESTIONS | PLANS).values())).index(question.group) + SEED


def _covering(name):
    """Models that give the question each kind and each feature, with an answer wherever the pair can have one."""
    turn = _turn(QUESTIONS[name])
    # A Latin square comes first, whose diagonals give the groups all the pairs of a kind and a feature.
    order = sorted(
        itertools.product(enumerate(KINDS), enumerate(FEATURES)),
        key=lambda x: (x[1][0] - x[0][0] - turn) % len(FEATURES),
    )
    models, left = [(kind, feature) for (_, kind), (_, feature) in order], {*KINDS, *FEATURES}
    for answered in (True, False):
        for new in (2, 1):
            for model in models:
                if (not refusal(*model, name)) == answered and len(left.intersection(model)) >= new:
                    left -= set(model)
                    yield Case(*model, name)


CASES = [case for name in QUESTIONS for case in _covering(name)]
_ANSWERED = {case[:2] for case in CASES if not refusal(*case)}
CASES += [Case(*x, "mle") for x in itertools.product(KINDS, FEATURES) if x not in _ANSWERED and not refusal(*x, "mle")]
CASES += [Case(kind, "none", name) for name in PLANS for kind in KINDS]


def _first_answered(name):
    turn, kinds = _turn((QUESTIONS | PLANS)[name]), list(KINDS)
    answered = [case for case in CASES if case.question == name and not refusal(*case)]
    return min(answered, key=lambda case: (kinds.index(case.kind) - turn - 2) % len(kinds))


REPEATED = set(CASES if os.environ.get("JAXCENSOR_SWEEP") == "whole" else map(_first_answered, QUESTIONS | PLANS))
"""The cases that further processes repeat: compiled, from a warm cache, and as a batch without one."""
