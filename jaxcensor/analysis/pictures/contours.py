"""The likelihood on a grid around its maximum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcensor import engine
from jaxcensor.errors import unknown
from jaxcensor.estimators.intervals.profile import loglik_grid
from jaxcensor.likelihood.estimate import at_edge
from jaxcensor.report import plot_contours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcensor.analysis.classical.result import Fit

_SIDE = 65


def contour(fit: Fit, ax: Axes | None, parameters: Sequence[str] | None = None) -> Axes:
    """Likelihood-ratio confidence regions for two parameters; for one, the log-likelihood itself."""
    model, mle = fit._model, fit._mle
    free = list(model.free)
    if at_edge(mle).any():
        raise ValueError(
            "Contours are drawn around an interior maximum, and this one is at an edge. Fix that parameter."
        )
    names = free[:2] if parameters is None else [parameters] if isinstance(parameters, str) else list(parameters)
    for name in names:
        if name not in free:
            raise ValueError(unknown("free parameter", name, free))
    if len(set(names)) != len(names) or len(names) not in (1, 2):
        raise ValueError(f"Give one or two different parameters, not {names}.")
    shown, cov = [free.index(name) for name in names], np.asarray(mle.cov)
    # The grid follows the correlation, and the other parameters follow the two as the covariance says.
    directions = cov[:, shown] @ np.linalg.inv(np.linalg.cholesky(cov[np.ix_(shown, shown)])).T
    steps = np.sinh(np.linspace(-1, 1, _SIDE) * 2.2) * 2
    scores = np.stack(np.meshgrid(steps, steps), -1) if len(names) == 2 else steps[None, :, None]
    shared = (mle.u, scores @ directions.T)
    grid, loglik = engine.workload_for(model, fit.sample, _SIDE**2 / 10).map(loglik_grid, fit.sample, (), shared)
    drop = np.where(np.isfinite(loglik), mle.loglik - loglik, 1e6)
    values, peak = model.natural(grid), model.natural(np.asarray(mle.u))
    drawn = [plot_contours.Parameter(name, values[name], peak[name], model.free[name].logarithmic) for name in names]
    return plot_contours.contour(drawn, drop, len(free) > len(names), ax)
