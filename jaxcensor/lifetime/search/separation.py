"""Why a regression has no finite estimate: covariates that separate the failures from the survivors.

A row bounded on one side gains from moving its linear predictor to the other side without limit. If the
coefficients can move some such rows so and leave every other row in place, the likelihood has no maximum.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import EstimationError
from jaxcensor.lifetime.search.levels import groups_of
from jaxcensor.lifetime.structure import Structure
from jaxcensor.status import Status
from jaxcensor.text import listed

_WAY_OUT = "or give a prior (jaxcensor bayes, or jc.posterior)."


def explained(model: Structure, sample: Sample) -> EstimationError | None:
    """An error that names the separated rows, if that is why a fit failed."""
    regression = model.regression
    if regression is None or regression.kind is None or sample.batched or sample.covariates is None:
        return None
    formula, main = regression.formulas[0], model.spans[0]
    side = (sample.upper == np.inf).astype(int) - (sample.lower == 0)
    seen = (sample.count > 0) & ~((sample.upper == np.inf) & (sample.lower == sample.entry))
    side, basis = side[seen], regression.basis[seen, main]
    if not basis.size or abs(side.sum()) == len(side):
        return None
    # Without an intercept, the baseline's own parameters can still move every row together.
    span = basis if "Intercept" in regression.columns or regression.pinned else np.c_[basis, np.ones(len(basis))]
    message = _one_sided_group(groups_of(sample, formula, seen), side, span)
    if message is None and (direction := _escape(basis, side)) is not None:
        change = regression.inverse[main, main] @ direction * (1 if model.accelerated else -1)
        sizes = abs(change) * np.linalg.norm(regression.factor[main, main], axis=0)
        free = [name for name in regression.columns if name not in model.fixed][main]
        ways = {free[j]: "grows" if change[j] > 0 else "falls" for j in np.flatnonzero(sizes > 1e-6 * sizes.max())}
        moved = np.flatnonzero(seen)[abs(basis @ direction) > 1e-6]
        message = (
            f"a combination of {', '.join(map(repr, ways))} separates {len(moved)} censored rows (the first is row "
            f"{moved[0] + 1}) from the rest, so {listed(map(' '.join, ways.items()))} without limit. "
            f"Remove a term, {_WAY_OUT}"
        )
    return None if message is None else EstimationError(f"No finite estimate: {message}", status=Status.BOUNDARY.label)


def _one_sided_group(groups: Iterable[tuple[str, np.ndarray]], side: np.ndarray, span: np.ndarray) -> str | None:
    """A level, or a pair of levels, that has its own coefficient in effect and whose rows are all open one way."""
    left, values, _ = np.linalg.svd(span, full_matrices=False)
    orthonormal = left[:, values > 1e-9 * values[0]]
    for where, rows in groups:
        if abs(side[rows].sum()) < len(rows) or (orthonormal[rows].sum(0) ** 2).sum() < len(rows) * (1 - 1e-7):
            continue
        what = "there are no failures" if side[rows[0]] > 0 else "every unit had failed when first seen"
        return (
            f"{what} where {where} ({len(rows)} row{'s' * (len(rows) > 1)}), so that group's effect is infinite. "
            f"Merge it with another group, remove its rows, {_WAY_OUT}"
        )
    return None


def _escape(basis: np.ndarray, side: np.ndarray) -> np.ndarray | None:
    """A change of the coefficients that moves rows only towards their open sides, by linear programming."""
    from scipy.linalg import null_space
    from scipy.optimize import linprog

    closed = np.linalg.qr(np.vstack([basis[side == 0], np.zeros(basis.shape[1])]), mode="r")
    free = null_space(closed, rcond=1e-9)
    gains = (side[:, None] * basis)[side != 0] @ free
    if not gains.size:
        return None
    found = linprog(-gains.mean(axis=0), A_ub=-gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1))
    return free @ found.x if found.success and (gains @ found.x).max() > 1e-5 else None
