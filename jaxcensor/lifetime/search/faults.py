"""What to say when the rows themselves are why there is no estimate."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from jaxcensor.data.checks import row_error
from jaxcensor.data.sample import Sample
from jaxcensor.errors import EstimationError
from jaxcensor.families.definition import WHOLE
from jaxcensor.families.reading import look
from jaxcensor.lifetime.structure import Structure
from jaxcensor.status import Status

_UNDEFINED = "it is NaN, or its curve rises. Check each parameter's range and the support, with jc.check_family"
_LATE = (
    'its CDF has rounded to 1. Write S(t) without subtracting from 1, with returns="survival" or "log_survival", '
    "or give the density"
)
_EARLY = (
    'its probability has rounded to 0. Write the CDF without a subtraction, with expm1 and log1p and returns="cdf", '
    "or give the density"
)


def require_inside_support(model: Structure, sample: Sample) -> None:
    """Refuse a row that the family makes impossible whatever its free parameters."""
    family = model.family
    if family.graphs.support == WHOLE or model.accelerated:
        return
    low, high = (
        (whole if end in model.ancillary else float(model.fixed.get(end, whole))) if isinstance(end, str) else end
        for end, whole in zip(family.graphs.support, WHOLE, strict=True)
    )
    exact = sample.lower == sample.upper
    late = np.where(exact, sample.lower > high, sample.lower >= high) & (
        (family.susceptible is None) | (sample.upper < np.inf)
    )
    if (outside := (np.where(exact, sample.upper < low, sample.upper <= low) | late) & (sample.count > 0)).any():
        index = tuple(np.argwhere(outside)[0])
        time = sample.lower[index] if late[index] else sample.upper[index]
        raise row_error(
            index,
            f"the time {time:g} lies outside the support of {family.name}, from {low:g} to {high:g}. "
            "Rescale the times, or choose another family.",
        )


def at_fault(model: Structure, sample: Sample, *places: Any) -> str | None:
    """The first row at which the formula has no digits left at one of these values of `u`, and how to mend that."""
    if model.regression is not None:
        return None
    curves, exact = model.family.graphs.curves, sample.lower == sample.upper
    for u in (model.all_unconstrained(place) for place in places if np.isfinite(place).all()):
        with np.errstate(all="ignore"):
            ends = np.log([sample.lower, sample.upper])
            graphs = [curves.cumhaz, curves.log_cumhaz, curves.log_pdf]
            cumhaz, level, log_pdf = look(graphs, np.where(np.isfinite(ends), ends, 0), u)
            before, after = np.where(sample.lower > 0, cumhaz[0], 0), np.where(sample.upper < np.inf, cumhaz[1], np.inf)
            # Far in the left tail the density of log T is about the CDF, unless the CDF is rounding noise.
            early = np.where(after < 1e-9, log_pdf[1] - level[1] > -10, after > before)
            early &= np.isfinite(level[1]) | (after > 1e-9)
            sound = np.where(exact, np.isfinite(log_pdf[0]), early)
            sound &= (before < np.inf) | (exact & (model.family.graphs.support[1] != np.inf))
        if len(wrong := np.flatnonzero(~sound & (sample.count > 0))):
            i = wrong[0]
            undefined = np.isnan(before[i] + (log_pdf[0, i] if exact[i] else after[i]))
            cause = _LATE if before[i] > 20 else _UNDEFINED if undefined else _EARLY
            pairs = zip(model.family.parameters.items(), u, strict=True)
            values = ", ".join(f"{name} = {c.natural(x):.4g}" for (name, c), x in pairs)
            time = f"t = {sample.lower[i]:g}" if exact[i] else f"from {sample.lower[i]:g} to {sample.upper[i]:g}"
            words = f"the formula of {model.family.name} cannot be evaluated here ({time}) with {values}: {cause}."
            return str(row_error((i,), words))
    return None


class NoFailures(EstimationError):
    """No unit failed, so the one free parameter has no estimate. It has a confidence bound on one side."""

    def __init__(self, model: Structure, sample: Sample) -> None:
        (self.parameter,), self._model, self._sample = model.free, model, sample
        self.side = "lower" if self._excess(-1.0, 0) > self._excess(1.0, 0) else "upper"
        super().__init__(self.describe(0.95), status=Status.ALL_RIGHT_CENSORED.label, loglik=0.0)

    def bound(self, level: float = 0.95, method: str = "exact") -> float:
        """The value at which seeing no failure has probability 1 - level; or with "profile", the likelihood ratio's."""
        from scipy.optimize import brentq
        from scipy.special import ndtri

        excess = partial(self._excess, wanted=-math.log1p(-level) if method == "exact" else ndtri(level) ** 2 / 2)
        reach = next((x for x in 2.0 ** np.arange(10) if excess(-x) * excess(x) < 0), None)
        return (
            math.nan
            if reach is None
            else float(self._model.free[self.parameter].natural(np.float64(brentq(excess, -reach, reach, xtol=1e-14))))
        )

    def ends(self, level: float = 0.95, method: str = "exact") -> tuple[float, float]:
        """The bound and the other end of the parameter's range, as an interval."""
        constraint, bound = self._model.free[self.parameter], self.bound(level, method)
        return (bound, constraint.high) if self.side == "lower" else (constraint.low, bound)

    def describe(self, level: float) -> str:
        return (
            "No finite estimate: all units are still running (every row is right-censored). With "
            f"{100 * level:g}% confidence {self.parameter} is {'above' if self.side == 'lower' else 'below'} "
            f"{self.bound(level):.7g}: that is the exact {self.side} bound. For an estimate give a proper prior "
            "(jaxcensor bayes, or jc.posterior)."
        )

    def _excess(self, u: float, wanted: float) -> float:
        """The expected number of failures, less that wanted."""
        sample, times = self._sample, np.array([self._sample.lower, self._sample.entry])
        cumhaz = look(
            [self._model.family.graphs.curves.cumhaz],
            np.log(np.where(times > 0, times, 1)),
            self._model.all_unconstrained(np.array([u])),
        )[0]
        cumhaz = np.where(times > 0, cumhaz, 0)
        return float(np.fmin(sample.count @ (cumhaz[0] - cumhaz[1]), 1e100)) - wanted

    def __reduce__(self) -> tuple[type, tuple[Structure, Sample]]:
        return NoFailures, (self._model, self._sample)


def no_failures(model: Structure, sample: Sample) -> NoFailures | None:
    """The error with a bound, where the model has one."""
    if model.regression is not None or len(model.free) > 1 or sample._cutoff is not None:
        return None
    error = NoFailures(model, sample)
    return None if math.isnan(error.bound()) else error
