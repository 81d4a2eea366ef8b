"""The MLE of one sample, with all that its search showed: other peaks, limits, edges and rows at fault."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.search import doubts, limits, strategies
from jaxcensor.analysis.search.anchors import wide_anchors
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.search.edge_words import edge_notes, unseen_refusal
from jaxcensor.analysis.search.faults import at_fault, no_failures, require_inside_support
from jaxcensor.analysis.search.strategies import SAME_HEIGHT, Found
from jaxcensor.data.sample import Sample
from jaxcensor.errors import EstimationError
from jaxcensor.estimators.classical.estimate import at_edge, shown
from jaxcensor.estimators.classical.mle import End
from jaxcensor.families import CATALOGUE
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status

# A peak this near to the best lies inside its 95% likelihood region.
_NEARLY = 2.0
_PASSED_OVER = {Status.COLLAPSED: ("no component has collapsed", "has"), Status.RISING: ("the curve falls", "rises")}
_WAY_OUT = "Try a simpler family, fix a parameter (--fixed, or fixed=) or give a prior (jaxcensor bayes)."


class Peak(NamedTuple):
    """A maximum of the likelihood."""

    params: dict[str, float]
    loglik: float


class Search:
    """`found` has no batch axis. `notes` are what a user must be told of the estimate."""

    def __init__(
        self, model: Model, sample: Sample, start: np.ndarray | None, search: str, objective: str | None = None
    ) -> None:
        self.model, self.sample, self.honoured, self.objective = model, sample, start is not None, objective
        require_inside_support(model, sample)
        self.batch = batch = jax.tree.map(lambda x: x[None], engine.bare(sample))
        if search == "wide":
            climber = Climber.of(model, batch, len(wide_anchors(model).pull))
            ends = strategies.wide(replace(climber, explained=True), batch, start)
        else:
            # Without a second peak, the user's start can only be a way to the same place.
            starts = [start] if start is None or strategies.has_one_peak(model, sample.truncated) else [start, None]
            climber = replace(Climber.of(model, batch), explained=True)
            ends = jax.tree.map(lambda *x: np.stack(x, 1), *(strategies.local(climber, batch, x) for x in starts))
        self.ends: End = jax.tree.map(lambda x: x[0], ends)
        self.chosen = int(strategies.choice(ends.estimate, self.honoured)[0])
        self.found: Found = jax.tree.map(lambda x: np.asarray(x[0]), strategies.best_of(model, ends, self.honoured))

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """Highest first."""
        climbs = self.ends.estimate
        found = strategies.distinct_peaks(climbs) or [self.chosen]
        return tuple(Peak(self._params(k), float(climbs.loglik[k])) for k in found)

    @property
    def notes(self) -> list[str]:
        estimate, notes = self.found.estimate, []
        if self.found.caveat in doubts.DOUBTS:
            return [doubts.explained(self.model, self.batch, estimate.u)]
        base = self.model.family.susceptible or self.model.family
        if CATALOGUE.get(base.name) != base and (rounded := self._at_fault(estimate.u)):
            notes.append(f"The estimate may be wrong. {rounded}")
        told, words = edge_notes(self.model, self.sample, estimate)
        notes += words
        if (edge := at_edge(estimate) & ~told).any():
            params = self._params(self.chosen)
            ends = ", ".join(f"{name} = {params[name]:.6g}" for name in np.compress(edge, list(self.model.free)))
            notes.append(
                f"The maximum lies {self._where(edge, params)}: {ends}. There is no standard error or Wald interval "
                "there, and those of the other parameters take it as known. Use profile intervals."
            )
        higher = strategies.above(self.model, self.ends.estimate, estimate.loglik)
        for doubt, (sound, unsound) in _PASSED_OVER.items():
            if (doubted := higher & (self.ends.estimate.status == doubt)).any():
                reached = self.ends.estimate.loglik[doubted].max()
                notes.append(
                    f"The estimate is the best peak at which {sound}, at {estimate.loglik:.4f}. "
                    f"With one that {unsound}, the log-likelihood reaches {reached:.4f}."
                )
                higher &= False
        if higher.any():
            kind = "local maximum" if at_edge(estimate).any() else "interior peak"
            notes.append(f"The estimate is the best {kind}, at {estimate.loglik:.4f}, but {self._rise(higher)[0]}.")
        others = [peak for peak in self.peaks if abs(peak.loglik - estimate.loglik) >= SAME_HEIGHT]
        if others and others[0].loglik > estimate.loglik:
            notes.append(
                f"The start leads to a lower peak, of log-likelihood {estimate.loglik:.4f}. The highest found is "
                f"{_described(others[0])}. Leave out the start to get that one."
            )
        elif near := [peak for peak in others if peak.loglik > estimate.loglik - _NEARLY and not self.model.distance]:
            notes.append(
                f"The likelihood has {'another peak' if len(near) == 1 else 'other peaks'} of nearly the same height "
                f"as {estimate.loglik:.4f}: {'; '.join(map(_described, near[:3]))}. Intervals speak of one peak alone."
            )
        return list(map(self._worded, notes))

    def failure(self) -> EstimationError:
        """Why there is no estimate."""
        status = Status(int(self.found.estimate.status))
        if status in strategies.RUNAWAY:
            words, height = self._rise(np.isin(self.ends.estimate.status, strategies.RUNAWAY))
            return EstimationError(
                self._worded(f"No finite, unique estimate: {words}. {_WAY_OUT}"),
                status=status.label,
                loglik=None if self.objective else height,
            )
        if (
            status == Status.ALL_RIGHT_CENSORED
            and not self.objective
            and (bounded := no_failures(self.model, self.sample))
        ):
            return bounded
        if status in (Status.NOT_FINITE, Status.NOT_CONVERGED) and (name := self._moved_threshold()):
            return EstimationError(
                f"No smooth maximum: the covariates move {name}, and the likelihood is highest where it meets several "
                "failures at once. Put the covariates on another parameter, or fit each group by itself.",
                status=status.label,
            )
        if status == Status.UNSEEN_MODE:
            return EstimationError(unseen_refusal(self.model, self.batch), status=status.label)
        assert self.ends.course is not None
        blamed = status == Status.NOT_FINITE and self._at_fault(
            self.ends.course.beyond[self.chosen], self.ends.estimate.u[self.chosen]
        )
        return EstimationError(self._worded(blamed or status.message), status=status.label)

    def _moved_threshold(self) -> str | None:
        """An end of the support that differs from row to row."""
        ends = [end for end in self.model.family.graphs.support if isinstance(end, str)]
        return next((end for end in ends if self.model.accelerated or end in self.model.ancillary), None)

    def _at_fault(self, *places: Any) -> str | None:
        """Another objective's rows are in order of time, so their numbers would mislead."""
        words = at_fault(self.model, self.sample, *places)
        return words and (words.partition(": ")[2].capitalize() if self.objective else words)

    def _worded(self, words: str) -> str:
        if not self.objective:
            return words
        return re.sub("(log-)?likelihood", f"objective of {self.objective}", words).replace(
            " Use profile intervals.", ""
        )

    def _where(self, edge: np.ndarray, params: dict[str, float]) -> str:
        first, last = self.sample.upper[self.sample.count > 0].min(), self.sample.lower[self.sample.count > 0].max()
        bounds = [params[x] for x in np.compress(edge, list(self.model.free)) if x in self.model.family.graphs.support]
        if self.model.regression is None and any(
            0 < x < np.inf and not np.isclose(x, [first, last]).any() for x in bounds
        ):
            return "on a corner of the likelihood, at an inspection time"
        return "at an end of the range"

    def _params(self, k: int) -> dict[str, float]:
        u = shown(self.model, self.ends.estimate.u[k], self.ends.estimate.cov[k])
        return {name: float(value) for name, value in self.model.natural(u).items()}

    def _rise(self, among: np.ndarray) -> tuple[str, float]:
        return limits.rise(self.model, self.sample, self.ends, among)


def _described(peak: Peak) -> str:
    return f"{peak.loglik:.4f} at {', '.join(f'{name} = {value:.6g}' for name, value in peak.params.items())}"
