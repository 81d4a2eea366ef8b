"""The likelihood around its maximum."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.errors import unknown
from jaxcensor.estimators.intervals.profile import loglik_grid
from jaxcensor.likelihood.estimate import at_edge
from jaxcensor.report.canvas import given_or_new, literal, plain_log_ticks

_LEVELS = np.array([0.5, 0.9, 0.95, 0.99])
_SIDE = 65


def contour(result: Fit, ax: Any, parameters: Sequence[str] | None = None) -> Any:
    """Likelihood-ratio confidence regions for two parameters; for one, the log-likelihood itself."""
    model, mle = result._model, result._mle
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
    grid, loglik = engine.workload_for(model, result.sample, _SIDE**2 / 10).map(loglik_grid, result.sample, (), shared)
    drop = np.where(np.isfinite(loglik), mle.loglik - loglik, 1e6)
    values, peak = model.natural(grid), model.natural(np.asarray(mle.u))

    ax = given_or_new(ax)
    if len(names) == 1:
        near = drop[0] < 8
        ax.plot(values[names[0]][0][near], -drop[0][near], linewidth=2)
        ax.axhline(-(NormalDist().inv_cdf(0.975) ** 2) / 2, color="0.4", linestyle="--", label="95% interval")
        ax.set(xlabel=literal(names[0]), ylabel="log-likelihood less its maximum")
    else:
        cuts = -np.log1p(-_LEVELS)
        lines = ax.contour(*(values[name] for name in names), np.sqrt(drop.clip(0)), np.sqrt(cuts), colors="C0")
        ax.plot(*(peak[name] for name in names), "+", color="0.1", markersize=10, label="maximum")
        near = drop < 1.35 * cuts[-1]
        for letter, name in zip("xy", names, strict=True):
            low, high = values[name][near].min(), values[name][near].max()
            ax.set(**{f"{letter}label": literal(name), f"{letter}lim": (low, high)})
            if model.free[name].logarithmic and high > 10 * low:
                ax.set(**{f"{letter}scale": "log"})
                plain_log_ticks(getattr(ax, f"{letter}axis"))
        ax.clabel(lines, fmt={cut: f"{100 * p:g}%" for cut, p in zip(lines.levels, _LEVELS, strict=True)}, fontsize=8)
    approximate = ", other parameters adjusted to first order" if len(free) > len(names) else ""
    ax.set_title(f"Likelihood{approximate}", fontsize="medium")
    ax.legend(frameon=False)
    return ax
