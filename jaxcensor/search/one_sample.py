"""The MLE of one sample, with all that its search showed: other peaks, limits, edges and rows at fault."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.errors import EstimationError
from jaxcensor.likelihood.data import Data, as_batch
from jaxcensor.likelihood.estimate import End, at_edge
from jaxcensor.likelihood.guide import DOUBTS, RUNAWAY
from jaxcensor.likelihood.model import Model
from jaxcensor.search import limits, strategies
from jaxcensor.search.climbs import Climber, count_of, some
from jaxcensor.search.strategies import SAME_HEIGHT, Found
from jaxcensor.status import Status

# A peak this near to the best lies inside its 95% likelihood region.
_NEARLY = 2.0


class Peak(NamedTuple):
    """A maximum of the likelihood."""

    params: dict[str, Any]
    loglik: float


class Search:
    """`found` has no batch axis. `notes` are what a user must be told of the estimate."""

    def __init__(
        self, model: Model, sample: Data, start: np.ndarray | None, search: str, objective: str | None = None
    ) -> None:
        self.model, self.guide, self.sample, self.objective = model, model.guide, sample, objective
        self.guide.require_possible(sample)
        batch, honoured = as_batch(sample), start is not None
        climber = Climber.of(model, batch, count_of(self.guide.anchors()) if search == "wide" else 1)
        climber = replace(climber, explained=True)
        if self.guide.locates:
            self.sample = (batch := strategies.located(climber, batch, start))[0]
        if search == "wide":
            ends = strategies.wide(climber, batch, start)
        else:
            # Without a second peak, the user's start can only be a way to the same place.
            starts = [start] if start is None or self.guide.one_peak(sample) else [start, None]
            ends = jax.tree.map(lambda *x: np.stack(x, 1), *(strategies.local(climber, batch, x) for x in starts))
        self.ends: End = some(ends, 0)
        self.chosen = int(strategies.choice(ends.estimate, honoured)[0])
        found = jax.tree.map(lambda x: np.asarray(x[0]), strategies.best_of(model, ends, honoured))
        self.found: Found = found._replace(data=self.sample)

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """Highest first."""
        climbs = self.ends.estimate
        found = strategies.distinct_peaks(climbs) or [self.chosen]
        return tuple(Peak(self.model.grouped(self._params(k)), float(climbs.loglik[k])) for k in found)

    @property
    def notes(self) -> list[str]:
        estimate, notes = self.found.estimate, []
        if self.found.caveat in DOUBTS:
            return [self.guide.doubt(self.sample, estimate, Status(int(self.found.caveat)))]
        if rounded := self._placed(self.guide.inaccuracy(self.sample, estimate.u)):
            notes.append(f"The estimate may be wrong. {rounded}")
        told, words = self.guide.edge_notes(self.sample, estimate)
        notes += words
        if (edge := at_edge(estimate) & ~told).any():
            params = self._params(self.chosen)
            there = {name: params[name] for name in np.compress(edge, list(self.model.free)).tolist()}
            ends = ", ".join(f"{name} = {value:.6g}" for name, value in there.items())
            notes.append(
                f"The maximum lies {self.guide.where(self.sample, there)}: {ends}. There is no standard error "
                "or Wald interval there, and those of the other parameters take it as known. Use profile "
                "intervals."
            )
        higher = strategies.above(self.model, self.ends.estimate, estimate.loglik)
        for doubt, (sound, unsound) in self.guide.passed_over.items():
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
        elif near := [
            peak for peak in others if peak.loglik > estimate.loglik - _NEARLY and self.guide.heights_compare
        ]:
            notes.append(
                f"The likelihood has {'another peak' if len(near) == 1 else 'other peaks'} of nearly the same height "
                f"as {estimate.loglik:.4f}: {'; '.join(map(_described, near[:3]))}. Intervals speak of one peak alone."
            )
        return list(map(self._worded, notes))

    def failure(self) -> EstimationError:
        """Why there is no estimate."""
        status = Status(int(self.found.estimate.status))
        if own := self.guide.failure(self.sample, status, True, not self.objective):
            return own
        if status in RUNAWAY:
            words, height = self._rise(np.isin(self.ends.estimate.status, RUNAWAY))
            return EstimationError(
                self._worded(f"No finite, unique estimate: {words}. {self.guide.way_out}"),
                status=status.label,
                loglik=None if self.objective else height,
            )
        assert self.ends.course is not None
        places = self.ends.course.beyond[self.chosen], self.ends.estimate.u[self.chosen]
        blamed = self._placed(self.guide.blame(self.sample, *places)) if status == Status.NOT_FINITE else None
        return EstimationError(self._worded(blamed or status.message), status=status.label)

    def _placed(self, words: str | None) -> str | None:
        """Another objective's terms are in an order of its own, so their numbers would mislead."""
        return words and (words.partition(": ")[2].capitalize() if self.objective else words)

    def _worded(self, words: str) -> str:
        if not self.objective:
            return words
        return re.sub("(log-)?likelihood", f"objective of {self.objective}", words).replace(
            " Use profile intervals.", ""
        )

    def _params(self, k: int) -> dict[str, float]:
        u = self.model.shown(self.ends.estimate.u[k], self.ends.estimate.cov[k])
        return {name: float(value) for name, value in self.model.natural(u).items()}

    def _rise(self, among: np.ndarray) -> tuple[str, float]:
        return limits.rise(self.model, self.sample, self.ends, among)


def _described(peak: Peak) -> str:
    return f"{peak.loglik:.4f} at {', '.join(f'{name} = {_short(value)}' for name, value in peak.params.items())}"


def _short(value: Any) -> str:
    return f"[{', '.join(map(_short, value))}]" if np.ndim(value) else f"{value:.6g}"
