"""The objectives of the methods that work on ordered failures. They are climbed as a likelihood is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxcensor import engine
from jaxcensor.data.checks import lengthened, row_error
from jaxcensor.data.ordering import MOST_UNITS, require_whole
from jaxcensor.data.ranks import counted_ranks, unit_ranks, usual_width
from jaxcensor.data.sample import COLUMNS, Sample
from jaxcensor.estimators.methods import ClassicalMethod
from jaxcensor.families.blends import Blend
from jaxcensor.lifetime.search.faults import require_inside_support
from jaxcensor.lifetime.structure import Structure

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


def _each_failure(method: ClassicalMethod, model: Structure) -> bool:
    """Whether no rule can sum over a tie: a quantile may leap from one component to the next."""
    return method.distance in ("time", "log_time") and isinstance(model.family, Blend)


def _failures(batch: Sample) -> int:
    return int((batch.count * (batch.upper < np.inf)).sum(-1).max())


def ranked_rows(method: ClassicalMethod, model: Structure, batch: Sample, rows: int) -> int:
    """About how many rows the method makes of a resample of so many. 0 if it is not one that ranks."""
    if not method.ranked:
        return 0
    return usual_width(rows, int(batch.units.max())) + (_failures(batch) if _each_failure(method, model) else 0)


def _far_in_tail(method: ClassicalMethod, batch: Sample) -> np.ndarray:
    """The samples that start from their MLE. From the usual start, F may be too small for its distance to change."""
    if method.distance != "probability" or not method.takes_censoring or batch.units.max() <= _RARE:
        return np.zeros(len(batch), bool)
    return np.asarray(_RARE * (batch.count * (batch.upper < np.inf)).sum(-1) < batch.units)


def _counted_rows(method: ClassicalMethod, model: Structure, batch: Sample) -> Sample:
    if (each := _each_failure(method, model)) and (failures := _failures(batch)) > MOST_UNITS:
        raise ValueError(
            f"The method {method.name} needs a quantile of {model.family.name} for each failure, and {failures:,} are "
            f"above the limit of {MOST_UNITS:,}. Use least_squares or mle."
        )
    rows = method.kernel(counted_ranks(batch, each))
    filled, width = zip(rows.tree_flatten()[0], COLUMNS.values(), strict=True), engine.padded_size(rows.n)
    return Sample.unchecked(*(None if x is None else lengthened(x, width, fill) for x, fill in filled))


def _rows(method: ClassicalMethod, model: Structure, batch: Sample, width: int = 0) -> Sample:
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


def require_rankable(method: ClassicalMethod, model: Structure, sample: Sample) -> None:
    """Refuse a user's sample that the method cannot take."""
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


class Objective(NamedTuple):
    """What a method climbs for each of a batch."""

    rows: Sample
    far: np.ndarray
    """The samples that should start from their MLE."""
    refused: np.ndarray
    """Those that the method cannot take, whose rows are stand-ins."""


def objective_of(method: ClassicalMethod, model: Structure, batch: Sample, width: int) -> Objective:
    """Samples of up to `width` units share one program."""
    refused = (_foreign(method, batch) | (batch.count != np.round(batch.count))).any(1)
    if refused.any():
        batch = Sample.unchecked(*np.where(refused[:, None], 1.0, [batch.lower, batch.upper, batch.count]))
    return Objective(_rows(method, model, batch, width), _far_in_tail(method, batch), refused)
