"""The MLE as the public functions get it: for one sample it raises and warns, and a batch gets statuses."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.search import doubts, strategies
from jaxcensor.analysis.search.anchors import wide_anchors
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.search.edge_words import unseen_refusal
from jaxcensor.analysis.search.faults import require_inside_support
from jaxcensor.analysis.search.one_sample import Peak, Search
from jaxcensor.data.sample import Sample
from jaxcensor.errors import EstimationError, warn
from jaxcensor.estimators.classical.estimate import Estimate
from jaxcensor.estimators.classical.mle import only_maximum
from jaxcensor.estimators.classical.optax_mle import maximum_by
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status, raise_unless_ok


class Maximum(NamedTuple):
    estimate: Estimate
    caveat: Any
    notes: tuple[str, ...] = ()
    peaks: tuple[Peak, ...] | None = ()
    """None if the estimate is the only one."""


def maximum_of(
    model: Model,
    sample: Sample,
    start: np.ndarray | None,
    search: str,
    optimiser: Any = None,
    strict: bool = True,
    objective: str | None = None,
) -> Maximum:
    """An Optax `optimiser` takes the place of Newton's method, from one start. Unless `strict`, nothing raises.

    `objective` names the method, if the rows are not the data's own.
    """
    if optimiser is not None:
        found = _by_optax(model, sample, start, optimiser)
    elif sample.batched:
        found = _of_batch(model, sample, start, search)
    elif search == "local" and (plain := _only_peak(model, sample, start)):
        return plain
    else:
        one = Search(model, sample, start, search, objective)
        if one.found.estimate.status != Status.OK:
            if not strict:
                return Maximum(*one.found)
            _explain_separation(model, sample)
            raise one.failure()
        found = Maximum(*one.found, tuple(one.notes), one.peaks)
    for note in found.notes:
        warn(note)
    return found


def _only_peak(model: Model, sample: Sample, start: np.ndarray | None) -> Maximum | None:
    """The usual case of a likelihood with one peak, which needs nothing of a search. Most of its time would be that."""
    if model.family.location_scale is None or model.ancillary or sample.truncated or sample.n > engine.LONE_CELLS:
        return None
    if engine.current().precision != "float64":
        return None
    n = engine.padded_size(sample.n)
    arguments = (model.padded(n), engine.padded(sample, n), start)
    found = engine.call_once(only_maximum, arguments, {}, "repeated" if n <= 256 else "tuned")
    size = len(model.free)
    u, cov, (loglik, status, steps) = found[:size], found[size:-3].reshape(size, size), found[-3:]
    if status != Status.OK:
        return None
    estimate: Any = (u, cov, np.asarray(loglik), np.asarray(status, np.int32), np.asarray(steps, np.int32))
    return Maximum(Estimate(*estimate), Status.OK, (), None)


def _of_batch(model: Model, batch: Sample, start: np.ndarray | None, search: str) -> Maximum:
    require_inside_support(model, batch)
    # In a small batch, most of the climbs are those of the check on its first samples.
    widely = search == "wide" or (len(batch) < 64 and not strategies.has_one_peak(model, batch.truncated))
    climber = Climber.of(model, batch, len(wide_anchors(model).pull) if widely else 1)
    found = strategies.find(climber, batch, start, search)
    missed, tried = (0, 0) if search == "wide" else strategies.missed_maxima(climber, batch, found.estimate)
    return Maximum(*found, (missed_note(missed, tried),) if missed else ())


def missed_note(missed: int, tried: int, advice: str = 'Give search="wide"') -> str:
    return (
        f"A wide search found a higher maximum than the local one in {missed:,} of the first {tried:,} replications "
        f"({missed / tried:.0%}). {advice}, which is slower, or start values."
    )


def _by_optax(model: Model, sample: Sample, start: np.ndarray | None, optimiser: Any) -> Maximum:
    require_inside_support(model, sample)
    estimate = engine.over_samples(
        maximum_by, model, sample, shared=(start,), static={"optimiser": optimiser}, cost=2000
    )
    batch, ends = jax.tree.map(lambda x: np.array(x if sample.batched else x[None]), (engine.bare(sample), estimate))
    doubts.judge(model, batch, np.arange(len(batch)), ends)
    if sample.batched:
        return Maximum(*strategies.found_of(ends))
    estimate, caveat = jax.tree.map(lambda x: np.asarray(x[0]), strategies.found_of(ends))
    if estimate.status != Status.OK:
        _explain_separation(model, sample)
    if estimate.status == Status.UNSEEN_MODE:
        raise EstimationError(unseen_refusal(model, batch, by_optax=True), status=Status.UNSEEN_MODE.label)
    raise_unless_ok(estimate.status)
    return Maximum(estimate, caveat, (Status(int(caveat)).message,) if caveat else ())


def _explain_separation(model: Model, sample: Sample) -> None:
    if model.regression is not None:
        from jaxcensor.analysis.search.separation import explain

        explain(model, sample)
