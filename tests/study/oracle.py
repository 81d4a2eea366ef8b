"""The measures in plain NumPy, and a comparison of tables."""

import numpy as np
import pandas as pd


def by_numpy(estimate, stderr, low, high, true):
    used = np.isfinite(estimate)
    error, stderr, low, high = estimate[used] - true, stderr[used], low[used], high[used]
    n = len(error)

    def mean(x):
        return x.mean(), x.std(ddof=1) / np.sqrt(len(x))

    def root(value, mcse):
        return np.sqrt(value), mcse / (2 * np.sqrt(value))

    variance, fourth = error.var(ddof=1), np.mean((error - error.mean()) ** 4)
    covered = np.mean((low <= true) & (true <= high))
    pairs = {
        "bias": mean(error),
        "mse": mean(error**2),
        "rmse": root(*mean(error**2)),
        "mae": mean(abs(error)),
        "empirical_se": root(variance, np.sqrt((fourth - variance**2 * (n - 3) / (n - 1)) / n)),
        "model_se": root(*mean(stderr**2)),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / n)),
        "length": mean(high - low),
    }
    found = {name + end: x for name, pair in pairs.items() for end, x in zip(("", "_mcse"), pair, strict=True)}
    return found | {"used": n, "failed": len(estimate) - n}


def assert_same_table(a, b):
    pd.testing.assert_frame_equal(a, b, rtol=1e-10, atol=1e-12, check_dtype=False)
