"""Performance measures, from totals that are bounded in size and can be merged in any grouping."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.errors import unknown
from jaxcensor.status import Status

# An error's bin is its sign, its exponent and this many bits of its mantissa: 128 bins an octave.
_BITS = 7
_SHIFT, _HALF = 52 - _BITS, 1 << (11 + _BITS)
_CODES = 128
_Z = 1.959963984540054

MEASURES = {
    "bias": "Bias",
    "median_bias": "Median bias",
    "mse": "Mean squared error",
    "rmse": "Root mean squared error",
    "mae": "Mean absolute error",
    "empirical_se": "Empirical standard error",
    "model_se": "Model standard error",
    "coverage": "Coverage of {level:g}% intervals",
    "length": "Mean length of {level:g}% intervals",
}


def checked_measures(names: Any) -> tuple[str, ...]:
    """The names of measures to print."""
    names = tuple(names) if isinstance(names, list | tuple) else (names,)
    for name in names:
        if not isinstance(name, str) or name not in MEASURES:
            raise ValueError(f"measures: {unknown('measure', name, MEASURES)}")
    return names


class Outcome(NamedTuple):
    """One estimator's answer for one sample, with an element for each estimand.

    Without a finite `value` the replication failed. With one, a `status` other than OK marks it as doubtful.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    status: Any


class Totals(NamedTuple):
    """Some replications of one cell. An output is one estimator's one estimand."""

    moments: np.ndarray
    """(output, series, 5): count, mean, and sums of the deviations' second to fourth powers."""
    shares: np.ndarray
    """The same for the shares censored and right-censored."""
    causes: np.ndarray
    """(output, failed or used, status code)."""
    bins: np.ndarray
    """The occupied bins of the errors, sorted by output and then by error."""
    counts: np.ndarray


def _moments(x: Array, keep: Array) -> Array:
    count = keep.sum(-1)
    mean = jnp.where(keep, x, 0).sum(-1) / jnp.maximum(count, 1)
    gap = jnp.where(keep, x - mean[..., None], 0)
    return jnp.stack([count, mean, *((gap**power).sum(-1) for power in (2, 3, 4))], -1)


def reduce(outcome: Outcome, true: Array, shares: Array, valid: Array, wanted: Array) -> tuple[Array, ...]:
    """A block of replications, on the last axis, to its moments and to a cause and a bin for each estimate."""
    error, true = outcome.value - true[:, None], true[:, None]
    used = jnp.isfinite(error) & wanted
    length = outcome.high - outcome.low
    bounded = used & ~(jnp.isnan(outcome.low) | jnp.isnan(outcome.high))
    series = [
        (error, used),
        (error**2, used),
        (abs(error), used),
        (outcome.stderr**2, used & jnp.isfinite(outcome.stderr)),
        (((outcome.low <= true) & (true <= outcome.high)) * 1.0, bounded),
        (length, bounded & jnp.isfinite(length)),
    ]
    moments = _moments(*(jnp.stack(part, 1) for part in zip(*series, strict=True)))
    output = jnp.arange(len(true))[:, None]
    magnitude = lax.bitcast_convert_type(abs(error), np.int64) >> _SHIFT
    bins = 2 * _HALF * output + jnp.where(error < 0, _HALF - 1 - magnitude, _HALF + magnitude)
    causes = (2 * output + used) * _CODES + outcome.status
    shares = _moments(shares, jnp.broadcast_to(valid & wanted, shares.shape))
    return moments, shares, jnp.where(wanted, causes, -1).astype(np.int32), jnp.where(used, bins, -1).astype(np.int32)


def collect(blocks: Sequence[Sequence[np.ndarray]]) -> Totals:
    """The totals of what `reduce` gave for several blocks."""
    moments, shares, causes, bins = (np.stack(part) for part in zip(*blocks, strict=True))
    outputs = moments.shape[1]
    causes = np.bincount(causes[causes >= 0], minlength=outputs * 2 * _CODES).reshape(outputs, 2, _CODES)
    return Totals(_pooled(moments), _pooled(shares), causes, *np.unique(bins[bins >= 0], return_counts=True))


def merge(a: Totals, b: Totals) -> Totals:
    """The totals of both sets of replications."""
    bins, place = np.unique(np.concatenate([a.bins, b.bins]), return_inverse=True)
    counts = np.bincount(place, np.concatenate([a.counts, b.counts]), len(bins)).astype(np.int64)
    moments, shares = (_pooled(np.stack(pair)) for pair in zip(a[:2], b[:2], strict=True))
    return Totals(moments, shares, a.causes + b.causes, bins, counts)


@np.errstate(over="ignore", invalid="ignore")
def _pooled(parts: np.ndarray) -> np.ndarray:
    """Moments of the union of the parts on the first axis. Each is moved to the common mean, so nothing cancels."""
    n, mean, second, third, fourth = np.moveaxis(parts, -1, 0)
    centre = (n * mean).sum(0) / np.maximum(n.sum(0), 1)
    d = np.where(n > 0, mean - centre, 0)
    moved = (
        second + n * d**2,
        third + 3 * d * second + n * d**3,
        fourth + 4 * d * third + 6 * d**2 * second + n * d**4,
    )
    return np.stack([n.sum(0), centre, *(x.sum(0) for x in moved)], -1)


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
    mine = slice(*np.searchsorted(totals.bins, [2 * _HALF * output, 2 * _HALF * (output + 1)]))
    bins, counts = totals.bins[mine].astype(np.int64) - 2 * _HALF * output - _HALF, totals.counts[mine]
    if not len(bins):
        return math.nan, math.nan
    ends, n = np.cumsum(counts), counts.sum()

    def edge(code: np.ndarray) -> np.ndarray:
        return np.sign(code) * np.left_shift(np.abs(code), _SHIFT).view(np.float64)

    def ranked(rank: np.ndarray) -> np.ndarray:
        """The errors of these ranks, if those in a bin are spread evenly over it."""
        i = np.searchsorted(ends, rank, side="right")
        low, high = edge(bins[i]), edge(bins[i] + 1)
        return np.where(bins[i] == 0, 0, low + (high - low) * (rank - ends[i] + counts[i] + 0.5) / counts[i])

    at = (n - 1) * np.clip(0.5 + np.array([-_Z, 0, _Z]) / (2 * math.sqrt(n)), 0, 1)
    below, above = ranked(np.floor(at)), ranked(np.ceil(at))
    low, median, high = below + (at % 1) * (above - below)
    return median, ((high - low) / (2 * _Z) if n > 1 else math.nan)


@np.errstate(over="ignore", invalid="ignore")
def measures(totals: Totals, output: int) -> dict[str, Any]:
    """One row of the summary, without the columns that say which."""
    error, squared, absolute, variance, covered, length = totals.moments[output]
    coverage = _mean(covered)[0]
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
        "censored": _mean(totals.shares[0]),
        "right_censored": _mean(totals.shares[1]),
    }
    row: dict[str, Any] = {}
    for name, (value, mcse) in pairs.items():
        row[name], row[f"{name}_mcse"] = float(value), float(mcse)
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
