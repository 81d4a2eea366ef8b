"""What makes a row valid, and the message for one that is not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxcensor.engine.settings import cores
from jaxcensor.errors import DataError

# Cells copied and checked at a time, so that the check reads them from the cache.
_BLOCK = 1 << 15


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Float64 memory that starts on a cache line, which XLA on a CPU reads in place and does not copy."""
    size = math.prod(shape)
    spare = np.empty(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def lengthened(column: np.ndarray, n: int, fill: float, axis: int = -1) -> np.ndarray:
    """An aligned copy with `n` entries along `axis`, the new ones being `fill`."""
    shape = list(column.shape)
    old, shape[axis] = shape[axis], n
    longer = aligned_empty(tuple(shape))
    view = longer.swapaxes(0, axis)
    view[:old], view[old:] = column.swapaxes(0, axis), fill
    return longer


def row_error(index: tuple[int, ...], cause: str) -> DataError:
    """An error that names a row, given as (row,) or (replication, row)."""
    *replication, row = (int(i) for i in index)
    place = f"row {row + 1} (index {row})"
    if replication:
        place = f"replication {replication[0] + 1} (index {replication[0]}), {place}"
    return DataError(f"{place}: {cause}", row=row, cause=cause)


def as_numbers(name: str, values: Any) -> np.ndarray:
    """`values` as float64, or an error that names the first cell that is no number."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"The replications of {name} have unequal lengths. Pad them with count 0.") from None
    if array.dtype.kind in "mMc":
        raise DataError(f"{name} holds {array.dtype} values. Give times as real numbers, in any one unit.")
    try:
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        for index, cell in np.ndenumerate(np.atleast_1d(array).astype(object)):
            try:
                float(cell)
            except (TypeError, ValueError):
                raise row_error(index, f"{name} ({cell!r}) is not a number.") from None
        raise


def common_shape(columns: dict[str, Any]) -> tuple[int, ...]:
    """The shape of the sample: (n,) or (replications, n). A count, an entry or a cutoff may be one number."""
    shapes = {k: v.shape for k, v in columns.items() if v.ndim or k not in ("count", "entry", "cutoff")}
    for name, shape in shapes.items():
        if len(shape) not in (1, 2):
            raise DataError(f"{name} has shape {shape}. Give (n,) for a sample or (replications, n) for a batch.")
    lengths = {shape[-1] for shape in shapes.values()}
    if len(lengths) > 1:
        told = ", ".join(f"{name} has {shape[-1]} rows" for name, shape in shapes.items())
        raise row_error((min(lengths),), f"the columns have unequal lengths: {told}.")
    if len({shape[0] for shape in shapes.values() if len(shape) == 2}) > 1:
        told = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise DataError(f"The columns have unequal numbers of replications: {told}.")
    shape = max(shapes.values(), key=len)
    if 0 in shape:
        raise DataError("The sample has no rows.")
    return shape


def checked_copy(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Read-only copies of the columns, all of one shape, after every row has been checked."""
    shape = common_shape(columns)
    given = {name: np.broadcast_to(values, shape) for name, values in columns.items()}
    kept = {name: aligned_empty(shape) for name in given}
    step = max(1, _BLOCK // shape[1]) if len(shape) == 2 else _BLOCK

    def copy_valid(starts: range) -> bool:
        for start in starts:
            block = {name: values[start : start + step] for name, values in kept.items()}
            for name, values in block.items():
                values[...] = given[name][start : start + step]
            if not _valid(**block).all():
                return False
        return True

    starts = range(0, shape[0], step)
    threads = min(cores(), len(starts) // 16)
    if threads > 1:
        share = -(-len(starts) // threads)
        with ThreadPoolExecutor(threads) as pool:
            valid = all(pool.map(copy_valid, [starts[i * share : (i + 1) * share] for i in range(threads)]))
    else:
        valid = copy_valid(starts)
    if not valid:
        index = np.unravel_index(np.argmin(_valid(**given)), shape)
        raise row_error(tuple(map(int, index)), _fault(**{k: float(v[index]) for k, v in given.items()}))
    if "count" in kept and not (filled := kept["count"].any(axis=-1)).all():
        where = f" in replication index {np.argmin(filled)}" if len(shape) == 2 else ""
        raise DataError(f"The sample has no rows: every count is 0{where}.")
    for values in kept.values():
        values.flags.writeable = False
    return kept


def _valid(lower: Any, upper: Any, count: Any = None, entry: Any = None, cutoff: Any = None) -> np.ndarray:
    valid = (lower >= 0) & (lower <= upper) & (upper > 0) & (lower < np.inf)
    if count is not None:
        valid &= (count >= 0) & (count < np.inf)
    if entry is not None:
        valid &= (entry >= 0) & (entry <= lower)
    if cutoff is not None:
        valid &= (cutoff >= upper) & (cutoff > entry)
    return valid


def _fault(lower: float, upper: float, count: float = 1.0, entry: float = 0.0, cutoff: float = np.inf) -> str:
    for name, value in {"lower": lower, "upper": upper, "count": count, "entry": entry, "cutoff": cutoff}.items():
        if np.isnan(value):
            hint = {"lower": " Use 0 for a left-censored row.", "upper": " Use inf for a right-censored row."}
            hint["cutoff"] = " Use inf for a row that is not truncated."
            return f"{name} is NaN (missing).{hint.get(name, '')}"
        if value < 0:
            return f"{name} ({value:.15g}) is negative."
        if np.isinf(value) and name not in ("upper", "cutoff"):
            return f"{name} is infinite. Only upper and cutoff may be."
    if lower > upper:
        return f"lower ({lower:.15g}) is above upper ({upper:.15g}). Are the two columns swapped?"
    if upper == 0:
        return "a failure at time 0 has no likelihood. Give it as left-censored: 0 < T <= the first inspection."
    if cutoff < upper:
        return (
            f"upper ({upper:.15g}) is after the cutoff ({cutoff:.15g}). A unit is in the data only if it failed by "
            "its cutoff, so upper can be at most that."
        )
    if entry >= cutoff:
        return f"entry ({entry:.15g}) is not before the cutoff ({cutoff:.15g}), so no unit could be seen."
    if entry >= upper:
        return f"entry ({entry:.15g}) is after the row's own time ({upper:.15g}). A unit must be alive at entry."
    return (
        f"entry ({entry:.15g}) is after lower ({lower:.15g}). "
        "A unit is alive at entry, so lower must be at least the entry time."
    )


def as_frame(covariates: Any, shape: tuple[int, ...]) -> Any:
    """A copy as a data frame, with a row for each row of a sample, or for each of every replication."""
    import pandas as pd

    if hasattr(covariates, "to_pandas"):
        covariates = covariates.to_pandas()
    try:
        if len(shape) == 2 and isinstance(covariates, Mapping) and any(np.ndim(x) == 2 for x in covariates.values()):
            covariates = {name: np.broadcast_to(x, shape).ravel() for name, x in covariates.items()}
        frame = pd.DataFrame(covariates).reset_index(drop=True).copy()
    except ValueError as error:
        raise DataError(f"The covariates do not make a table: {error}. Give columns of equal length.") from None
    if len(frame) not in (n := shape[-1], math.prod(shape)):
        raise row_error(
            (min(n, len(frame)),), f"unequal lengths: the covariates have {len(frame)} rows, the times {n}."
        )
    return frame
