"""The MLE as the public functions get it: for one sample it raises and warns, and a batch gets statuses."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.engine.workload import Workload, workload_for
from jaxcensor.errors import warn
from jaxcensor.estimators.classical.mle import only_maximum
from jaxcensor.estimators.classical.optax_mle import maximum_by
from jaxcensor.likelihood.data import Data, as_batch
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.likelihood.model import Execution, Model
from jaxcensor.search import strategies
from jaxcensor.search.climbs import Climber, count_of
from jaxcensor.search.one_sample import Peak, Search
from jaxcensor.status import Status, raise_unless_ok


class Maximum(NamedTuple):
    estimate: Estimate
    caveat: Any
    data: Any
    """These three are as in `Found`."""
    notes: tuple[str, ...] = ()
    peaks: tuple[Peak, ...] | None = ()
    """None if the estimate is the only one."""


def maximum_of(
    model: Model,
    sample: Data,
    start: np.ndarray | None,
    search: str,
    optimiser: Any = None,
    strict: bool = True,
    objective: str | None = None,
) -> Maximum:
    """An Optax `optimiser` takes the place of Newton's method, from one start. Unless `strict`, nothing raises.

    `objective` names the method, if what is climbed is not the likelihood of the user's data.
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
            raise one.failure()
        found = Maximum(*one.found, tuple(one.notes), one.peaks)
    for note in found.notes:
        warn(note)
    return found


def _only_peak(model: Model, sample: Data, start: np.ndarray | None) -> Maximum | None:
    """The usual case of a likelihood with one peak, which needs nothing of a search. Most of its time would be that."""
    if not model.guide.concave(sample) or sample.n > engine.LONE_CELLS or engine.current().precision != "float64":
        return None
    n = engine.padded_size(sample.n)
    execution = model.suited(Execution(layout=model.layout_of(sample)), True)
    found = Workload(model, execution, n, 1, "repeated" if n <= 256 else "tuned").map(only_maximum, sample, (start,))
    size = len(model.free)
    u, cov, (loglik, status, steps) = found[:size], found[size:-3].reshape(size, size), found[-3:]
    if status != Status.OK:
        return None
    estimate: Any = (u, cov, np.asarray(loglik), np.asarray(status, np.int32), np.asarray(steps, np.int32))
    return Maximum(Estimate(*estimate), Status.OK, sample, (), None)


def _of_batch(model: Model, batch: Data, start: np.ndarray | None, search: str) -> Maximum:
    model.guide.require_possible(batch)
    # In a small batch, most of the climbs are those of the check on its first samples.
    widely = search == "wide" or (len(batch) < 64 and not model.guide.one_peak(batch))
    climber = Climber.of(model, batch, count_of(model.guide.anchors()) if widely else 1)
    found = strategies.find(climber, batch, start, search)
    missed, tried = (0, 0) if search == "wide" else strategies.missed_maxima(climber, found.data, found.estimate)
    return Maximum(*found, (missed_note(missed, tried),) if missed else ())


def missed_note(missed: int, tried: int, advice: str = 'Give search="wide"') -> str:
    return (
        f"A wide search found a higher maximum than the local one in {missed:,} of the first {tried:,} replications "
        f"({missed / tried:.0%}). {advice}, which is slower, or start values."
    )


def placed(model: Model, data: Data, start: np.ndarray | None) -> Data:
    """The data as kernels must take them, for work that needs no MLE."""
    if not model.guide.locates:
        return data
    climber = Climber.of(model, batch := as_batch(data), 1 if data.batched else count_of(model.guide.anchors()))
    return strategies.find(climber, batch, start).data if data.batched else strategies.located(climber, batch, start)[0]


def _by_optax(model: Model, sample: Data, start: np.ndarray | None, optimiser: object) -> Maximum:
    model.guide.require_possible(sample)
    sample = placed(model, sample, start)
    estimate = workload_for(model, sample, 2000).map(maximum_by, sample, (), (start,), {"optimiser": optimiser})
    batch, ends = as_batch(sample), jax.tree.map(lambda x: np.array(x if sample.batched else x[None]), estimate)
    model.guide.judge(batch, np.arange(len(batch)), ends)
    if sample.batched:
        return Maximum(*strategies.found_of(ends)[:2], sample)
    estimate, caveat, _ = jax.tree.map(lambda x: np.asarray(x[0]), strategies.found_of(ends))
    if (status := Status(int(estimate.status))) and (own := model.guide.failure(sample, status, False, True)):
        raise own
    raise_unless_ok(status)
    return Maximum(estimate, caveat, sample, (Status(int(caveat)).message,) if caveat else ())
