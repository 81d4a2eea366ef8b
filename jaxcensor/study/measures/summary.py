"""Performance measures and their Monte Carlo errors, from a cell's totals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from jaxcensor.status import Status
from jaxcensor.study.measures.reduction import HALF, SHIFT
from jaxcensor.study.measures.totals import Totals

_Z = 1.959963984540054


def _mean(moments: np.ndarray) -> tuple[float, float]:
    """A series' mean and its Monte Carlo error."""
    n, mean, second = moments[:3]
    return (mean if n else math.nan), (math.sqrt(second / (n - 1) / n) if n > 1 else math.nan)


def _root(value: float, mcse: float) -> tuple[float, float]:
    return np.sqrt(value), (mcse / (2 * np.sqrt(value)) if value else mcse)


def _variance(moments: np.ndarray) -> tuple[float, float]:
    """The error uses the fourth moment: the formula for normal estimates is far too small for skewed ones."""
    n, _, second, _, fourth = moments
    if n < 2:
        return math.nan, math.nan
    variance = second / (n - 1)
    return variance, np.sqrt(max(fourth / n - variance**2 * (n - 3) / (n - 1), 0) / n)


def _median(totals: Totals, output: int) -> tuple[float, float]:
    """The median error, and its Monte Carlo error from the width of its distribution-free 95% interval."""
    mine = slice(*np.searchsorted(totals.bins, [2 * HALF * output, 2 * HALF * (output + 1)]))
    bins, counts = totals.bins[mine].astype(np.int64) - 2 * HALF * output - HALF, totals.counts[mine]
    if not len(bins):
        return math.nan, math.nan
    ends, n = np.cumsum(counts), counts.sum()

    def edge(code: np.ndarray) -> np.ndarray:
        return np.sign(code) * np.left_shift(np.abs(code), SHIFT).view(np.float64)

    def ranked(rank: np.ndarray) -> np.ndarray:
        """The errors of these ranks, if those in a bin are spread evenly over it."""
        i = np.searchsorted(ends, rank, side="right")
        low, high = edge(bins[i]), edge(bins[i] + 1)
        return np.where(bins[i] == 0, 0, low + (high - low) * (rank - ends[i] + counts[i] + 0.5) / counts[i])

    at = (n - 1) * np.clip(0.5 + np.array([-_Z, 0, _Z]) / (2 * math.sqrt(n)), 0, 1)
    below, above = ranked(np.floor(at)), ranked(np.ceil(at))
    low, median, high = below + (at % 1) * (above - below)
    return median, ((high - low) / (2 * _Z) if n > 1 else math.nan)


@np.errstate(all="ignore")
def measures(totals: Totals, output: int, bound: float = math.nan) -> dict[str, Any]:
    """One row of the summary, without the columns that say which."""
    error, squared, absolute, variance, covered, length = totals.moments[output]
    coverage, (mse, mse_mcse) = _mean(covered)[0], _mean(squared)
    pairs = {
        "bias": _mean(error),
        "median_bias": _median(totals, output),
        "mse": _mean(squared),
        "rmse": _root(*_mean(squared)),
        "mae": _mean(absolute),
        "empirical_se": _root(*_variance(error)),
        "model_se": _root(*_mean(variance)),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / covered[0])),
        "length": _mean(length) if length[0] == covered[0] else (math.inf, math.nan),
        "efficiency": (np.divide(bound, mse), np.divide(bound * mse_mcse, mse * mse)),
        "censored": _mean(totals.shares[0]),
        "right_censored": _mean(totals.shares[1]),
    }
    row: dict[str, Any] = {}
    for name, (value, mcse) in pairs.items():
        row[name], row[f"{name}_mcse"] = float(value), float(mcse)
    row["cramer_rao"] = bound
    failed, used = totals.causes[output]
    counts = {
        "replications": failed.sum() + used.sum(),
        "used": used.sum(),
        "failed": failed.sum(),
        "doubtful": used[1:].sum(),
        "with_stderr": variance[0],
        "with_interval": covered[0],
    }
    for kind, codes in (("failed", failed), ("doubtful", used)):
        counts |= {f"{kind}_{Status(int(code)).label}": codes[code] for code in np.flatnonzero(codes) if code}
    return row | {name: int(count) for name, count in counts.items()}
