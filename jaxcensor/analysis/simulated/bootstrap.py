"""The bootstrap of one sample, and bootstrap intervals for one or a batch."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor import engine, text
from jaxcensor.analysis.classical.request import Request
from jaxcensor.analysis.simulated.refits import Refits
from jaxcensor.engine import progress
from jaxcensor.estimators.intervals.bootstrap import Refitted, percentile
from jaxcensor.estimators.intervals.kernels import linked, linked_errors
from jaxcensor.estimators.methods import IntervalKind
from jaxcensor.likelihood.estimands import Estimand, Parameters
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.vectors import flattened
from jaxcensor.status import Status, labels, tally

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit

_HELD_COVARIANCES = 1 << 25
HELD_VALUES = 1 << 22
"""The targets are evaluated at so many pairs of a refit and a target at once."""


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The refits of one sample's resamples."""

    seed: int
    design: Any
    seconds: float
    """Wall-clock time, compilation included."""
    _model: Model
    _u: np.ndarray
    _status: np.ndarray
    _warm: tuple[int, float]
    """The refits after those that compiled the program, and their seconds."""
    _cov: np.ndarray | None = None

    @property
    def resamples(self) -> int:
        return len(self._u)

    @cached_property
    def params(self) -> dict[str, np.ndarray]:
        """Every resample's estimates, with NaN where it has none."""
        return self._model.grouped(self._values)

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return self._model.natural(self._model.shown(self._u, self._cov))

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """The standard deviation of the estimates that exist."""
        ok = self._status == Status.OK
        with np.errstate(over="ignore", invalid="ignore"):
            spreads = {k: float(v[ok].std(ddof=1)) if ok.sum() > 1 else np.nan for k, v in self._values.items()}
        return self._model.grouped(spreads | dict.fromkeys(self._model.held, 0.0))

    @property
    def status(self) -> np.ndarray:
        """ "ok", or why a resample has no estimate."""
        return labels(self._status)

    @property
    def failures(self) -> dict[str, int]:
        """The resamples without an estimate, counted by cause."""
        return tally(self._status)

    @property
    def failed(self) -> int:
        """How many resamples have no estimate."""
        return sum(self.failures.values())

    def describe(self) -> str:
        """What was resampled, what failed and how long it took."""
        source = "resamples of the units" if self.design is None else f"samples drawn under {self.design!r}"
        causes = ", ".join(f"{n:,} {name}" for name, n in self.failures.items())
        outcome = f"{self.failed:,} without an estimate and left out ({causes})" if causes else "all with an estimate"
        timing = f"The refits took {self.seconds:.2f} s, compilation included"
        count, seconds = self._warm
        if 2 * count > self.resamples:
            timing += f"; once compiled, {count:,} took {seconds:.2f} s ({count / seconds:,.0f} a second)"
        return f"{self.resamples:,} {source} (seed {self.seed}), {outcome}\n{timing}"

    def __repr__(self) -> str:
        rows = flattened("", self.stderr, self._model.vectors).items()
        return f"{self.describe()}\n\n{text.table(['parameter', 'bootstrap std error'], rows)}"


def resample(fit: Fit, request: Request, refits: Refits) -> Bootstrap:
    """Draw and refit. Only the estimates are kept."""
    if fit.sample.batched:
        raise ValueError("bootstrap() keeps every refit, so it takes one sample. For a batch use interval().")
    total = request.resamples
    kept = total * len(fit._u) ** 2 <= _HELD_COVARIANCES

    def refitted(flat: range) -> Any:
        return refits.part(
            np.zeros(1, int), flat, lambda _, __, x: (x.u, x.status.astype(np.int8), x.cov if kept else None)
        )

    # The first few are apart, so that the time of the rest is free of compiling.
    first, step, began = min(total, 256, refits.step), refits.step, time.perf_counter()
    with progress.showing("bootstrap"):
        parts = [refitted(range(first))]
        warmed = time.perf_counter()
        parts += [refitted(range(i, min(i + step, total))) for i in range(first, total, step)]
    ended, (u, status, cov) = time.perf_counter(), jax.tree.map(lambda *x: np.concatenate(x), *parts)
    return Bootstrap(
        request.seed, request.design, ended - began, fit._model, u, status, (total - first, ended - warmed), cov
    )


def _require_room(kind: IntervalKind, resamples: int, parameters: int) -> None:
    if kind.studentised and resamples * parameters**2 > _HELD_COVARIANCES:
        raise ValueError(f"{kind.name} keeps each refit's covariance, and these are too many. Take fewer resamples.")


def _targets(model: Model, estimand: Estimand, u: Any, cov: Any) -> tuple[np.ndarray, Any]:
    """The estimand on its link scale at rows of `u`, and with their covariances its standard errors."""
    if isinstance(estimand, Parameters):
        places = estimand.places(model)
        return u[:, places], None if cov is None else np.sqrt(cov.diagonal(0, 1, 2)[:, places])
    over = partial(engine.run, shared=(model.without_data(), estimand), cells=len(estimand), planned=4096)
    return np.where(np.isnan(u).any(1)[:, None], np.nan, over(linked, (u,))), None if cov is None else over(
        linked_errors, (u, cov)
    )


def ends_from(
    kind: IntervalKind, level: float, model: Model, estimand: Estimand, estimate: Any, refitted: Any, skew: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Ends and the shares below them, as (samples, 2, targets).

    The estimates' `u` and covariance have an axis of samples, and the refits' those of samples and resamples.
    """
    _require_room(kind, *refitted[0].shape[1:])
    count, size = refitted[0].shape[:2]
    u, cov = (
        np.concatenate([b.swapaxes(0, 1).reshape(-1, *a.shape[1:]), a]) if wanted else None
        for a, b, wanted in zip(estimate, refitted, (True, kind.studentised), strict=True)
    )
    parts, done = [], 0
    # A power of two, so that the parts are of few sizes.
    for part in estimand.parts(1 << (HELD_VALUES // size | 1).bit_length() - 1):
        values, errors = jax.tree.map(lambda x: x.reshape(size + 1, count, -1), _targets(model, part, u, cov))
        spreads, own = (
            (None, None) if errors is None else (errors[:-1], errors[-1]),
            slice(done, done := done + len(part)),
        )
        found = Refitted(values[:-1], spreads[0], values[-1], spreads[1], None if skew is None else skew[:, own], level)
        parts.append(np.stack(kind.kernel(found)))
        if (endless := found.centre == np.inf).any():
            # An infinite estimate has no bias or standard error to correct for.
            parts[-1] = np.where(endless, np.stack(percentile(found)), parts[-1])
    ends, shares = np.concatenate(parts, -1).swapaxes(1, 2)
    return ends, shares


def batch_ends(
    refits: Refits, kind: IntervalKind, level: float, estimand: Estimand, cov: np.ndarray, skew: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The ends for each data set, on the link scale, and how many of its resamples have no estimate."""
    model, count = refits.model, len(estimand)
    ends, failed = np.full((len(refits.u), 2, count), np.nan), np.zeros(len(refits.u), int)
    _require_room(kind, refits.resamples, refits.u.shape[1])
    step = max(HELD_VALUES // (refits.resamples * count), 1)

    def kept(_: Any, __: Any, x: Estimate) -> Any:
        return model.shown(x.u, x.cov) if isinstance(estimand, Parameters) else x.u, x.cov if kind.studentised else None

    for group, found in refits.groups(kept):
        failed[group] = np.isnan(found[0]).all(2).sum(1)
        for part in (slice(i, i + step) for i in range(0, len(group), step)):
            which, refitted = group[part], jax.tree.map(lambda x, part=part: x[part], found)
            estimate, own = (refits.u[which], cov[which]), None if skew is None else skew[which]
            ends[which] = ends_from(kind, level, model, estimand, estimate, refitted, own)[0]
    return ends, failed
