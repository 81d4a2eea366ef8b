"""Survival, hazard, quantiles and the mean of a fit, with delta-method bounds."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxcensor import engine
from jaxcensor.arguments import checked_level
from jaxcensor.families.curves.quantities import HAZARD, STRESS_STRENGTH, Quantity
from jaxcensor.lifetime.methods.delta import predictions
from jaxcensor.lifetime.model import LifetimeModel, require_family
from jaxcensor.lifetime.points import CurvePoints
from jaxcensor.likelihood.model import Model


class Prediction(NamedTuple):
    """Axes: the replications of a batch, then the rows of `covariates`, then those of the argument."""

    value: Any
    low: Any
    high: Any


def normal_cutoff(level: float) -> float:
    """The z of a two-sided interval."""
    return NormalDist().inv_cdf((1 + checked_level(level)) / 2)


class Grid(NamedTuple):
    """Every pairing of a row of covariates with a time or probability, flattened; and the shape of the answer."""

    points: CurvePoints
    shape: tuple[int, ...]


def encoded(model: LifetimeModel, covariates: Any) -> np.ndarray | None:
    """Rows of the model's columns. Covariates must be given exactly when it has them."""
    if model.regression is None:
        if covariates is not None:
            raise ValueError("This model has no formula, so it takes no covariates.")
        return None
    if covariates is None:
        raise ValueError("A regression predicts for given rows: pass covariates=, a data frame or a dictionary.")
    assert model.regression.encode is not None
    return model.regression.encode(covariates)


def points_of(model: Model, quantity: Quantity, at: Any, covariates: Any, given: Any = None, up_to: Any = None) -> Grid:
    model, (quantity, at) = require_family(model, quantity.name), quantity.asked(at, given, up_to)
    shape, at = at.shape[: at.ndim - quantity.aged], at.reshape(-1, *[2] * quantity.aged)
    if (x := encoded(model, covariates)) is None:
        return Grid(CurvePoints(quantity, at), shape)
    return Grid(CurvePoints(quantity, np.tile(at.T, len(x)).T, np.repeat(x, len(at), axis=0)), (len(x), *shape))


def pairs_of(model: Model, first: Any, second: Any) -> Grid:
    """For a question about two units: each row of covariates with its partner. One row serves all the other's."""
    if (model := require_family(model, "stress_strength")).regression is None:
        raise ValueError("Stress and strength are two groups of a regression, and this model has no formula.")
    rows: Any = [encoded(model, covariates) for covariates in (first, second)]
    if len({len(x) for x in rows} - {1}) > 1:
        raise ValueError(f"strength has {len(rows[0])} rows and stress {len(rows[1])}. Give as many of each, or one.")
    x = np.stack(np.broadcast_arrays(*rows), 1)
    return Grid(CurvePoints(STRESS_STRENGTH, np.zeros(len(x)), x), (len(x),) if len(x) > 1 else ())


def predict(model: Model, u: np.ndarray, cov: np.ndarray, grid: Grid, level: float) -> Prediction:
    """The quantity at every point with Wald bounds, for one estimate or a batch."""
    points, quantity, count, z = grid.points, grid.points.quantity, len(grid.points), normal_cutoff(level)
    if not count:
        return Prediction(*np.empty((3, *u.shape[:-1], *grid.shape)))
    at, x = points.padded().at, points.padded().x
    shared = (model.without_data(), at, x, np.float64(z))
    static: dict[str, Any] = {
        "quantity": quantity,
        "zero": quantity is HAZARD and bool((points.at == 0).any()),
    }
    if u.ndim == 1:
        linked = engine.call(predictions, u, cov, *shared, **static)
    else:
        linked = engine.run(predictions, (u, cov), shared, static, cells=len(at))
        linked[np.isnan(u).any(axis=1)] = np.nan
    value, a, b = (
        quantity.natural(linked[..., :count, j], points.at).reshape((*u.shape[:-1], *grid.shape)) for j in range(3)
    )
    return Prediction(value[()], np.minimum(a, b), np.maximum(a, b))
