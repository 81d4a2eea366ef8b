"""Fits by the methods that work on ordered failures: their rows go through the search as a likelihood's do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.search import strategies
from jaxcensor.analysis.search.climbs import Climber
from jaxcensor.analysis.search.faults import require_inside_support
from jaxcensor.analysis.search.maximum import Maximum, maximum_of
from jaxcensor.data.checks import lengthened, row_error
from jaxcensor.data.ordering import MOST_UNITS, require_whole
from jaxcensor.data.ranks import counted_ranks, unit_ranks, usual_width
from jaxcensor.data.sample import COLUMNS, Sample
from jaxcensor.estimators.classical.estimate import masked
from jaxcensor.estimators.methods import CLASSICAL, ClassicalMethod
from jaxcensor.families.blends import Blend
from jaxcensor.likelihood.model import Layout, Model
from jaxcensor.status import Status

# So many units are put in order at once, which keeps them in the cache.
_BLOCK = 1 << 15
# Up to this many units a row, each has a rank of its own.
_FEW = 4
# Failures are rare where there are more units than this for each.
_RARE = 1000


def _foreign(method: ClassicalMethod, sample: Sample) -> np.ndarray:
    """The rows that are censored in a way that the method cannot take."""
    foreign = sample.lower != sample.upper
    foreign &= (sample.upper < np.inf) | (not method.takes_censoring)
    return foreign & (sample.count > 0) if sample.weighted else foreign


def _each_failure(method: ClassicalMethod, model: Model) -> bool:
    """Whether no rule can sum over a tie: a quantile may leap from one component to the next."""
    return method.distance in ("time", "log_time") and isinstance(model.family, Blend)


def _failures(batch: Sample) -> int:
    return int((batch.count * (batch.upper < np.inf)).sum(-1).max())


def ranked_rows(method: str, model: Model, batch: Sample, rows: int) -> int:
    """About how many rows the method makes of a resample of so many. 0 if it is not one that ranks."""
    if not (chosen := CLASSICAL[method]).ranked:
        return 0
    return usual_width(rows, int(batch.units.max())) + (_failures(batch) if _each_failure(chosen, model) else 0)


def _far_in_tail(method: ClassicalMethod, batch: Sample) -> np.ndarray:
    """The samples that start from their MLE. From the usual start, F may be too small for its distance to change."""
    if method.distance != "probability" or not method.takes_censoring or batch.units.max() <= _RARE:
        return np.zeros(len(batch), bool)
    return np.asarray(_RARE * (batch.count * (batch.upper < np.inf)).sum(-1) < batch.units)


def _counted_rows(method: ClassicalMethod, model: Model, batch: Sample) -> Sample:
    if (each := _each_failure(method, model)) and (failures := _failures(batch)) > MOST_UNITS:
        raise ValueError(
            f"The method {method.name} needs a quantile of {model.family.name} for each failure, and {failures:,} are "
            f"above the limit of {MOST_UNITS:,}. Use least_squares or mle."
        )
    rows = method.kernel(counted_ranks(batch, each))
    filled, width = zip(rows.tree_flatten()[0], COLUMNS.values(), strict=True), engine.padded_size(rows.n)
    return Sample.unchecked(*(None if x is None else lengthened(x, width, fill) for x, fill in filled))


def _rows(method: ClassicalMethod, model: Model, batch: Sample, width: int = 0) -> Sample:
    """The rows to fit. Samples of up to `width` units share one program, or a few if their rows count many."""
    units = max(width, int(batch.units.max()) if batch.weighted else 0)
    if batch.weighted and units > min(_FEW * batch.n, MOST_UNITS):
        return _counted_rows(method, model, batch)
    step, columns = max(_BLOCK // batch.n, 1), list[np.ndarray | None]()
    for start in range(0, len(batch), step):
        part = method.kernel(unit_ranks(batch[start : start + step], units)).tree_flatten()[0]
        columns = columns or [None if x is None else np.empty((len(batch), x.shape[1])) for x in part]
        for whole, x in zip(columns, part, strict=True):
            if whole is not None:
                whole[start : start + step] = x
    return Sample.unchecked(*columns)


def fit_ranked(
    method: ClassicalMethod, model: Model, sample: Sample, start: np.ndarray | None, search: str | None
) -> Maximum:
    """For `jc.fit`, which refuses what the method cannot take. The log-likelihood is the objective's value."""
    require_whole(sample, f"the method {method.name}")
    require_inside_support(model, sample)
    if (foreign := _foreign(method, sample)).any():
        index = tuple(np.argwhere(foreign)[0])
        takes = "exact and right-censored times" if method.takes_censoring else "a complete sample"
        others = "mle" if sample.upper[index] < np.inf else "mle, spacings or least_squares"
        raise row_error(
            index,
            f"it lies from {sample.lower[index]:g} to {sample.upper[index]:g}, and the method {method.name} takes "
            f"only {takes}. Use {others}.",
        )
    bare = engine.bare(sample)
    batch = bare if sample.batched else Sample.unchecked(*np.atleast_2d(bare.lower, bare.upper, bare.count))
    rows = _rows(method, model, batch)
    if start is None and (far := _far_in_tail(method, batch)).any():
        near = np.where(far[:, None], strategies.find(Climber.of(model, batch), batch, None).estimate.u, np.nan)
        start = near if sample.batched else near[0]
    model, rows = replace(model, distance=method.distance), rows if sample.batched else rows[0]
    return maximum_of(model, rows, start, strategies.checked_search(search, model, rows), objective=method.name)


def find_ranked(
    climber: Climber, batch: Sample, start: np.ndarray | None, *, method: str, search: str = "local", width: int = 0
) -> strategies.Found:
    """For simulated samples of up to `width` units. One that the method cannot take gets a status."""
    chosen, width = CLASSICAL[method], max(width, batch.n)
    refused = (_foreign(chosen, batch) | (batch.count != np.round(batch.count))).any(1)
    if refused.any():
        times = np.where(refused[:, None], 1.0, [batch.lower, batch.upper, batch.count])
        batch = Sample.unchecked(*times)
    rows = _rows(chosen, climber.model, batch, width)
    if (far := _far_in_tail(chosen, batch)).any():
        near = strategies.find(climber, batch, start).estimate.u
        start = np.where(far[:, None], near, np.nan if start is None else start)
    layout = Layout(interval=not chosen.distance, evaluations=10)
    model = replace(climber.model, distance=chosen.distance, layout=layout)
    size = None if climber.rows is None else engine.padded_size(rows.n)
    found = strategies.find(replace(climber, model=model, rows=size), rows, start, search)
    status = np.where(refused, Status.WRONG_CENSORING, found.estimate.status).astype(np.int32)
    return found._replace(estimate=masked(found.estimate._replace(status=status)))
