"""Sandwich standard errors for a fit, and the clusters that they are summed over."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxcensor import engine
from jaxcensor.data.checks import row_error
from jaxcensor.engine.workload import workload_for
from jaxcensor.errors import DataError, unknown, warn
from jaxcensor.estimators.intervals.sandwich import robust_cov
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.likelihood.model import Model

_FEW_CLUSTERS = 20


def clusters_of(model: Model, sample: Any, cluster: Any) -> np.ndarray:
    """Each row's cluster as a number from 0 up, from a column's name or from the labels themselves."""
    import pandas as pd

    if isinstance(cluster, str):
        if cluster not in (columns := () if sample.covariates is None else sample.covariates.columns):
            raise DataError(f"In cluster: {unknown('column', cluster, map(str, columns))}")
        cluster = sample.covariates[cluster].to_numpy().reshape(-1, sample.n)
        if (cluster != cluster[0]).any() and not pd.isna(cluster).any():
            raise DataError("The replications of a batch must have the same clusters.")
        cluster = cluster[0]
    if np.shape(cluster) != (sample.n,):
        raise DataError(f"cluster must be a column's name, or a label for each of the {sample.n:,} rows.")
    codes = pd.factorize(np.asarray(cluster, object))[0]
    if (codes < 0).any():
        raise row_error((int(codes.argmin()),), "the cluster is missing. Fill it in.")
    count = len(np.unique(codes[np.atleast_2d(sample.count).any(0)]))
    if count <= len(model.free):
        raise DataError(f"Sandwich errors need more clusters than the {len(model.free)} parameters; there are {count}.")
    if count < _FEW_CLUSTERS:
        warn(f"With only {count} clusters, sandwich errors tend to be too small.")
    return codes


def sandwiched(model: Model, sample: Any, mle: Estimate | None, clusters: np.ndarray | None) -> np.ndarray:
    codes = None if clusters is None else np.resize(clusters.astype(np.int32), engine.padded_size(sample.n))
    return workload_for(model, sample).map(robust_cov, sample, (mle,), (codes,))
