"""Maxima that are not what they seem: a collapsed component, a mode without failures, and a spline that rises."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.families.blends import Blend
from jaxcensor.families.reading import look, unknowns
from jaxcensor.families.splines import Spline
from jaxcensor.lifetime.curves import arguments
from jaxcensor.lifetime.likelihood import regression
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.status import Status

# A spike is so much narrower than the widest component. The log ratio of two that are one varies so little.
_NARROW, _ALIKE = 1 / 8, 0.02
# Fewer failures of unknown cause than this may lie close together by chance.
_CHANCE = 4.5
_CELLS = 1 << 16


class _Collapse(NamedTuple):
    """Each is (climbs, components)."""

    failures: np.ndarray
    empty: np.ndarray
    spike: np.ndarray
    twin: np.ndarray
    """An earlier component that it cannot be told from, or -1."""


def judge(model: Structure, batch: Sample, which: np.ndarray, ends: Estimate) -> None:
    """Change the status of each end that is in doubt. End i is of the sample `which[i]`."""
    if not isinstance(model.family, Blend | Spline):
        return
    judged = (Status.OK, Status.BOUNDARY, Status.NOT_CONVERGED)
    todo, step = np.flatnonzero(np.isin(ends.status, judged) & np.isfinite(ends.loglik)), max(_CELLS // batch.n, 1)
    for part in (todo[i : i + step] for i in range(0, len(todo), step)):
        rows, status = batch[which[part]], ends.status[part]
        if isinstance(model.family, Spline):
            ends.status[part[(status == Status.OK) & (_least_slopes(model, rows, ends.u[part])[1] <= 0)]] = (
                Status.RISING
            )
            continue
        found = _collapse(model, rows, ends.u[part])
        if model.labelled:
            # Failures of unknown cause may be enough to estimate a mode that is never named.
            unsound = (
                (found.failures < 0.01) | (found.spike & (found.failures < _CHANCE)) | (status != Status.OK)[:, None]
            )
            ends.status[part[(unseen_modes(model, rows) & unsound).any(1)]] = Status.UNSEEN_MODE
            continue
        endless = found.spike.any(1) & (status != Status.OK)
        collapsed = (found.empty | found.spike | (found.twin >= 0)).any(1) & (status != Status.NOT_CONVERGED)
        ends.cov[part[status != Status.OK]] = np.nan
        ends.status[part[collapsed]] = Status.COLLAPSED
        # A spike that is still sharpening needs no more steps.
        ends.status[part[endless]], ends.steps[part[endless]] = Status.UNBOUNDED, 0


def unseen_modes(model: Structure, batch: Sample) -> np.ndarray:
    """(samples, modes): those with a free parameter that no failure is known to be of."""
    family = model.family
    assert isinstance(family, Blend)
    free = [any(name not in model.fixed for name in family.names[place]) for place in family.places]
    seen = [((batch.cause == j + 1) & (batch.count > 0) & (batch.upper < np.inf)).any(1) for j in range(len(free))]
    return ~np.stack(seen, 1) & np.array(free)


def explained(model: Structure, batch: Sample, u: np.ndarray) -> str:
    """The doubt about one estimate of a batch of one, in words."""
    if not isinstance(family := model.family, Blend):
        return (
            f"The fitted survival curve rises near t = {np.exp(_least_slopes(model, batch, u[None])[0][0]):.4g}, where "
            "its hazard is negative. Take fewer knots, or move them."
        )
    found, word = (
        _Collapse(*(x[0] for x in _collapse(model, batch, u[None]))),
        "Mode" if family.competing else "Component",
    )
    j = int((2 * (found.twin >= 0) + (found.empty | found.spike) * (1 + 2 * (found.failures < 0.01))).argmax())
    if found.twin[j] >= 0 and found.failures[j] >= 0.01:
        fault = f"cannot be told from {word.lower()} {family.labels[found.twin[j]]}"
    else:
        fault = (
            f"{'is a spike on' if found.spike[j] else 'accounts for'} {round(found.failures[j], 1):g} of the failures"
        )
    return (
        f"{word} {family.labels[j]} has collapsed: it {fault}. Its parameters mean little. "
        f"Take fewer {word.lower()}s, fix a parameter or give a prior."
    )


def row_arguments(model: Structure, rows: Sample, u: np.ndarray, y: Any) -> tuple[Any, np.ndarray, Any]:
    """As `arguments`, with each of the batch's rows at its own covariates."""
    if model.regression is None:
        return arguments(model, u, y, None)
    if rows._predictors is not None:
        model = replace(model, regression=model.regression.with_rows(rows._predictors))
    return arguments(model, u, y, np.moveaxis(regression.predictors(model, u), -1, 0))


def _least_slopes(model: Structure, rows: Sample, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log time at which log H is least steep for any of the rows' units, and its slope there."""
    assert isinstance(model.family, Spline)
    found = look([x for pair in model.family.slopes_between for x in pair], 0.0, row_arguments(model, rows, u, 0.0)[1])
    places, slopes = np.hstack(found[::2]), np.hstack(found[1::2])
    return places[np.arange(len(u)), slopes.argmin(1)], slopes.min(1)


@np.errstate(all="ignore")
def _collapse(model: Structure, rows: Sample, u: np.ndarray) -> _Collapse:
    """Each failure is shared among the components in proportion to their densities."""
    family = model.family
    assert isinstance(family, Blend)
    count = rows.count * (rows.upper < np.inf)
    y, whole, _ = row_arguments(model, rows, u, np.log(np.where(count > 0, (rows.lower + rows.upper) / 2, 1)))
    logs = np.nan_to_num(look(family.log_parts, y, whole), nan=-1e4, neginf=-1e300)
    shares = np.exp(logs - np.logaddexp.reduce(logs))
    if model.labelled:
        shares = np.where(rows.cause > 0, rows.cause == np.arange(1, 1 + len(logs))[:, None, None], shares)

    def spread(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
        weight = weight / weight.sum(-1, keepdims=True)
        return np.sqrt((weight * (x - (weight * x).sum(-1, keepdims=True)) ** 2).sum(-1))

    failures, widths = (count * shares).sum(2).T, spread(y, count * shares).T
    twin = np.full(failures.shape, -1)
    for i, j in combinations(range(len(logs)), 2):
        twin[spread(np.clip(logs[i] - logs[j], -1e4, 1e4), count) < _ALIKE, j] = i
    needed = np.array([sum(name in model.free for name in family.names[place]) for place in family.places])
    few = (failures >= 0.5) & (failures < 3 * np.log1p(count.sum(1, keepdims=True)))
    spike = few & (widths < _NARROW * np.fmax.reduce(widths, 1, keepdims=True))
    # The sharpest lie between two floats, where their density cannot be seen, but their step can.
    levels = [part.log_survival for part in family.curves_at(TIME, unknowns(len(family.names)))]
    before, after = (np.exp(look(levels, y + step, whole)) for step in (-1e-6, 1e-6))
    spike |= ((before - after > 0.1) & (rows.lower == rows.upper) & (count > 0)).any(2).T
    return _Collapse(failures, failures < needed + 0.5, spike, twin)
