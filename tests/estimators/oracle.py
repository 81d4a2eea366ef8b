"""The Weibull likelihood in plain NumPy and SciPy, and samples that share one compiled program."""

import numpy as np
from scipy import optimize

import jaxcensor as jc


def wide(sample, rows=64):
    """The same data in `rows` rows, by adding empty ones."""
    extra = (0, rows - sample.n)
    entry = np.pad(sample.entry, extra) if sample.truncated else None
    upper = np.pad(sample.upper, extra, constant_values=np.inf)
    return jc.Sample(np.pad(sample.lower, extra), upper, np.pad(sample.count, extra), entry)


def row_logliks(sample, shape, log_scale):
    """Each row's term, without its count. The parameters broadcast against a last axis of rows."""
    with np.errstate(all="ignore"):
        a, b, entry = (np.exp(shape * (np.log(t) - log_scale)) for t in (sample.lower, sample.upper, sample.entry))
        exact = np.log(shape / sample.lower) + shape * (np.log(sample.lower) - log_scale)
        value = np.where(sample.lower == sample.upper, exact, np.log(-np.expm1(a - b))) - a + entry
    return np.where(sample.count > 0, np.where(np.isnan(value), -np.inf, value), 0)


def loglik(sample, shape, log_scale):
    return (row_logliks(sample, np.asarray(shape)[..., None], np.asarray(log_scale)[..., None]) * sample.count).sum(-1)


def highest(f, grid):
    """The maximum of a function of one variable: a grid, then Brent's method around its best point."""
    i = np.clip(np.argmax(f(grid)), 1, len(grid) - 2)
    bounds = grid[i - 1], grid[i + 1]
    return -optimize.minimize_scalar(lambda x: -max(f(x), -1e9), bounds=bounds, options={"xatol": 1e-11}).fun


def profile_at_point(sample, log_time, log_cumhaz):
    """The highest log-likelihood among the Weibull curves through one point: S(t), a quantile or the scale."""
    return highest(lambda k: loglik(sample, np.exp(k), log_time - log_cumhaz / np.exp(k)), np.linspace(-22, 12, 700))


def profile_at_shape(sample, shape):
    centre = np.log(max(sample.lower.max(), sample.upper.min()))
    return highest(lambda x: loglik(sample, shape, centre - np.sinh(x) / shape), np.linspace(-8, 8, 700))
