"""A posterior's draws as ArviZ data."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxcensor.analysis.bayes.runner import Runner

_RESAMPLED = 4000


def to_arviz(runner: Runner, seed: int) -> Any:
    """ArviZ knows no weights, so weighted points are resampled, systematically, and shuffled."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("Exporting draws needs ArviZ. Install the package with its arviz extra.") from error
    plan, weighted = runner.plan, runner.state.body
    groups: dict[str, Any] = {}
    if plan.record.has_chains:
        u = weighted.u.reshape(plan.chains, -1, weighted.u.shape[1])
        groups["sample_stats"] = {"diverging": runner.state.diagnostics["diverging"]}
    else:
        random, count = np.random.default_rng(seed), plan.draws if plan.random else _RESAMPLED
        upto = np.cumsum(np.exp(weighted.log_weight))
        chosen = np.searchsorted(upto / upto[-1], (np.arange(count) + random.uniform()) / count)
        u = weighted.u[random.permutation(chosen)][None]
    values = runner.model.natural(u)
    groups["posterior"] = {
        name: x for name, x in runner.model.grouped(values).items() if name not in runner.model.fixed
    }
    return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
