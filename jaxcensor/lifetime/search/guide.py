"""What a family tells the search."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import EstimationError
from jaxcensor.families import CATALOGUE
from jaxcensor.families.blends import Blend
from jaxcensor.families.splines import Spline
from jaxcensor.lifetime.likelihood.starts import StartAnchor, usual_anchor
from jaxcensor.lifetime.search import corners, doubts, edge_words, edges, faults, separation
from jaxcensor.lifetime.search.anchors import wide_anchors
from jaxcensor.lifetime.search.spikes import has_spike
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.constraints import real
from jaxcensor.likelihood.data import as_batch
from jaxcensor.likelihood.estimate import End, Estimate, at_edge, replace_ends
from jaxcensor.likelihood.guide import FAILED, NUMERICAL, Climbs, Guide
from jaxcensor.likelihood.model import Execution, Model
from jaxcensor.status import Status

# A longer sample is explored on this many of its rows, with the extreme ones of so many replications among them.
_EXPLORED_ROWS, _EXTREMES = 1024, 10


class FamilyGuide(Guide):
    model: Structure
    passed_over: Mapping[Status, tuple[str, str]] = {
        Status.COLLAPSED: ("no component has collapsed", "has"),
        Status.RISING: ("the curve falls", "rises"),
    }
    way_out = "Try a simpler family, fix a parameter (--fixed, or fixed=) or give a prior (jaxcensor bayes)."

    def __init__(self, model: Structure) -> None:
        super().__init__(model)
        self.blend = isinstance(model.family, Blend)
        self.always_unbounded, self.standardised = self.blend, model.standardised

    def anchors(self) -> StartAnchor:
        return wide_anchors(self.model)

    def usual(self) -> StartAnchor:
        return StartAnchor(*(np.asarray(x)[None] for x in usual_anchor(self.model)))

    def first_starts(self, batch: Sample) -> int:
        """The usual start leads a blend or a truncated spline to a lower peak in up to a tenth of the samples."""
        if self.blend:
            return 1 if self.model.labelled else 8
        return 4 if isinstance(self.model.family, Spline) and not self.one_peak(batch) else 1

    @property
    def searched(self) -> int:
        return self.model.own

    def one_peak(self, data: Sample) -> bool:
        return not self.model.own or (self.model.one_peak and self._whole(data))

    def concave(self, data: Sample) -> bool:
        family = self.model.family
        of_log_time = family.location_scale is not None or (family.one_peak and len(family.names) == 1)
        return of_log_time and not self.model.ancillary and self._whole(data)

    def straight_ridges(self, data: Sample) -> bool:
        return self.standardised and self._whole(data)

    def _whole(self, data: Sample) -> bool:
        """Whether what is climbed is the likelihood of rows without truncation."""
        return not (data.truncated or self.model.distance)

    def start_near(self, u: np.ndarray) -> np.ndarray:
        """The data's own start is as good where there is one peak, and at an end of the support."""
        return np.full_like(u, np.nan) if self.standardised or self.model.ends else super().start_near(u)

    def part(self, batch: Sample) -> tuple[Model, Sample] | None:
        if batch.n <= 2 * _EXPLORED_ROWS:
            return None
        chosen = np.random.default_rng(0).choice(batch.n, _EXPLORED_ROWS, replace=False)
        extremes = [np.where(batch.count > 0, x, np.inf).argmin(1) for x in (batch.upper, -batch.lower)]
        chosen[: 2 * _EXTREMES] = np.resize(np.concatenate([x[:_EXTREMES] for x in extremes]), 2 * _EXTREMES)
        chosen = np.unique(chosen)
        return self.model.of_rows(chosen), jax.tree.map(lambda x: x[:, chosen], batch)

    def holds(self, execution: Execution) -> bool:
        """Where a maximum may lie on a corner."""
        return bool(self.model.ends) and execution.layout.interval and self.model.regression is None

    def climb(
        self, climbs: Climbs, batch: Sample, which: np.ndarray, starts: np.ndarray, steps: int, held: bool
    ) -> End:
        ends = climbs(slice(None), starts, None, min(steps, corners.FIRST_STEPS) if held else steps)
        found = ends.estimate
        if held:
            corners.settle(climbs, self.model, batch, which, ends)
            if len(short := np.flatnonzero((found.steps == corners.FIRST_STEPS) & (found.status != Status.OK))):
                replace_ends(ends, short, climbs(short, starts[short], None, steps))
                corners.settle(climbs, self.model, batch, which, ends)
        if len(endless := np.flatnonzero(found.status == Status.UNBOUNDED)):
            spikes = has_spike(self.model, batch, which[endless], found.u[endless], found.loglik[endless])
            found.status[endless[~spikes]] = Status.BOUNDARY
        return ends

    def review(self, climbs: Climbs, batch: Sample, which: np.ndarray, ends: End, steps: int) -> None:
        edges.settle_groups(climbs, self.model, batch, which, ends, steps)
        self.judge(batch, which, ends.estimate)
        edges.settle_modes(climbs, self.model, batch, which, ends, steps)

    def judge(self, batch: Sample, which: np.ndarray, ends: Estimate) -> None:
        doubts.judge(self.model, batch, which, ends)

    def suspect(self, batch: Sample, ends: Estimate) -> np.ndarray:
        again = np.isin(ends.status, (*FAILED, Status.COLLAPSED, Status.UNSEEN_MODE) if self.blend else ())
        if self.model.labelled:
            # A mode that was given no hazard may have a peak among the failures of unknown cause.
            again |= at_edge(ends).any(1) & ((batch.cause == 0) & (batch.upper < np.inf)).any(1)
        return again

    def require_possible(self, data: Sample) -> None:
        faults.require_inside_support(self.model, data)

    def bounds(self, data: Sample) -> dict[str, np.ndarray]:
        present, model = data.count > 0, self.model
        return {
            name: np.where(present, data.lower, 0).max(-1) if side else np.where(present, data.upper, np.inf).min(-1)
            for name, side in model.ends.items()
            if not (model.accelerated or name in model.ancillary)
        }

    @property
    def heights_compare(self) -> bool:
        return not self.model.distance

    def doubt(self, data: Sample, estimate: Estimate, doubt: Status) -> str:
        return doubts.explained(self.model, as_batch(data), estimate.u)

    def inaccuracy(self, data: Sample, u: np.ndarray) -> str | None:
        base = self.model.family.susceptible or self.model.family
        return None if CATALOGUE.get(base.name) == base else self.blame(data, u)

    def blame(self, data: Sample, *places: np.ndarray) -> str | None:
        return faults.at_fault(self.model, data, *places)

    def edge_notes(self, data: Sample, estimate: Estimate) -> tuple[np.ndarray, list[str]]:
        return edge_words.edge_notes(self.model, data, estimate)

    def where(self, data: Sample, values: Mapping[str, float]) -> str:
        extremes = [data.upper[data.count > 0].min(), data.lower[data.count > 0].max()]
        inner = [
            0 < x < np.inf and not np.isclose(x, extremes).any() for k, x in values.items() if k in self.model.ends
        ]
        if self.model.regression is None and any(inner):
            return "on a corner of the likelihood, at an inspection time"
        return super().where(data, values)

    def failure(self, data: Sample, status: Status, by_newton: bool, plain: bool) -> EstimationError | None:
        model = self.model
        if separated := separation.explained(model, data):
            return separated
        if status == Status.UNSEEN_MODE:
            return EstimationError(edge_words.unseen_refusal(model, as_batch(data), not by_newton), status=status.label)
        if status == Status.ALL_RIGHT_CENSORED and plain and by_newton:
            return faults.no_failures(model, data)
        ends = [end for end in model.family.graphs.support if isinstance(end, str)]
        moved = [end for end in ends if model.accelerated or end in model.ancillary]
        if status in NUMERICAL and moved and by_newton:
            return EstimationError(
                f"No smooth maximum: the covariates move {moved[0]}, and the likelihood is highest where it meets "
                "several failures at once. Put the covariates on another parameter, or fit each group by itself.",
                status=status.label,
            )
        return None

    def motion(self, name: str, upwards: bool) -> str:
        return edge_words.motion(self.model, name, upwards)

    def may_vanish(self, name: str) -> bool:
        return self.model.family.parameters.get(name) == real

    def consequences(self, data: Sample, change: np.ndarray) -> list[str]:
        return edge_words.in_groups(self.model, data, change)
