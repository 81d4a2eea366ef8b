"""Maxima at an end of the range that no one parameter stands for.

A group of a regression may have no cured units, and a competing mode no failures. The parameters that this leaves
without a say are held at the end, while a last climb finds the others and their covariance.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.families.blends import Blend
from jaxcensor.families.reading import look, unknowns
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.ends import attainable_by_groups
from jaxcensor.lifetime.likelihood import regression
from jaxcensor.lifetime.search.doubts import unseen_modes
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.constraints import EDGE
from jaxcensor.likelihood.estimate import End, replace_ends
from jaxcensor.likelihood.guide import Climbs
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.status import Status

# On a parameter's unconstrained scale: how far out a row is leaving, is barely felt, and is well inside.
_LEAVING, _FAINT, _INSIDE = 10.0, 12.0, 2.0
_ROUNDS, _MOST_GROUPS = 3, 64


class _Place(NamedTuple):
    u: np.ndarray
    held: np.ndarray
    """The projection onto the directions of theta that are held."""
    idle: np.ndarray
    """The parameters that move along those."""


def settle_groups(
    climbs: Climbs, model: Structure, batch: Sample, which: np.ndarray, ends: End, most_steps: int
) -> None:
    """Replace the ends of the climbs that lead to an end of a parameter's range in some groups."""
    estimate, tried = ends.estimate, np.arange(len(which) if attainable_by_groups(model) else 0)
    for _ in range(_ROUNDS):
        tried = tried[(estimate.status[tried] == Status.BOUNDARY) & np.isfinite(estimate.u[tried]).all(1)]
        found = {k: each for k in tried if (each := _groups_at(model, batch[which[k]], estimate.u[k])) is not None}
        if not found:
            return
        tried, (places, lifts) = np.array(list(found)), zip(*found.values(), strict=True)
        top = _held_climbs(climbs, tried, _Place(*map(np.stack, zip(*places, strict=True))), most_steps)
        # So far out a climb cannot see a rise behind it. So each group in turn is brought back to where it is felt.
        owner, lift = np.repeat(np.arange(len(tried)), list(map(len, lifts))), np.concatenate(lifts)
        height = top.estimate.loglik[owner]
        felt = climbs(tried[owner], top.estimate.u[owner] + lift[:, 0], None, 1).estimate.loglik
        rising = felt > height + 1e-13 * (100 + abs(height))
        back = np.zeros(top.estimate.u.shape)
        np.add.at(back, owner[rising], lift[rising, 1])
        _replace_lower(ends, tried, top, (top.estimate.status == Status.OK) & ~back.any(1))
        tried, starts = tried[back.any(1)], (top.estimate.u + back)[back.any(1)]
        if len(tried):
            _replace_lower(ends, tried, climbs(tried, starts, None, most_steps), True)


def _replace_lower(ends: End, index: np.ndarray, others: End, wanted: Any) -> None:
    good = wanted & (others.estimate.loglik >= ends.estimate.loglik[index] - 1e-6)
    replace_ends(ends, index[good], jax.tree.map(lambda x: x[good], others))


def settle_modes(
    climbs: Climbs, model: Structure, batch: Sample, which: np.ndarray, ends: End, most_steps: int
) -> None:
    """Give no hazard to the modes without failures, where their free parameters allow that."""
    if not len(tried := np.flatnonzero(ends.estimate.status == Status.UNSEEN_MODE)):
        return
    patterns, kinds = np.unique(unseen_modes(model, batch[which[tried]]), axis=0, return_inverse=True)
    for kind, unseen in enumerate(patterns):
        if (place := _without_hazard(model, unseen)) is not None:
            alike = tried[kinds.ravel() == kind]
            places = _Place(*(np.broadcast_to(x, (len(alike), *x.shape)) for x in place))
            replace_ends(ends, alike, _held_climbs(climbs, alike, places, most_steps))


def _held_climbs(climbs: Climbs, tried: np.ndarray, place: _Place, most_steps: int) -> End:
    found = climbs(tried, place.u, place.held, most_steps)
    found.estimate.cov[place.idle[:, None, :] | place.idle[:, :, None]] = np.nan
    return found


def _without_hazard(model: Structure, unseen: np.ndarray) -> _Place | None:
    """An ordinary member of each such mode's family, rescaled beyond any time. The other modes' starts are NaN."""
    family, values = model.family, dict[str, Any]()
    assert isinstance(family, Blend)
    for mode, span in ((family.components[j], family.places[j]) for j in np.flatnonzero(unseen)):
        names, usual = family.names[span], mode.graphs.usual[0]
        fixed = {
            name: family.parameters[name].unconstrained(model.fixed[name]) for name in names if name in model.fixed
        }
        near = np.array([fixed.get(name, x) for name, x in zip(names, usual, strict=True)])
        far = np.array(look(symmetry(mode).rescaled(unknowns(len(names)), TIME), EDGE, near))
        kept = all(name in model.free or a == b for name, a, b in zip(names, near, far, strict=True))
        if not kept or not look([mode.graphs.curves.cumhaz], 0.0, far)[0] < 1e-15:
            return None
        values |= dict(zip(names, far, strict=True))
    if model.regression is not None:
        pairs = zip(model.regression.columns, model.regression.targets, strict=True)
        values |= {name: 0.0 for name, target in pairs if target in values}
    u = np.array([values.get(name, np.nan) for name in model.free])
    return _Place(u, np.diag(1.0 * ~np.isnan(u)), ~np.isnan(u))


def _groups_at(model: Structure, sample: Sample, u: np.ndarray) -> tuple[_Place, np.ndarray] | None:
    """With any groups that are leaving moved to the end.

    Also gives, as (groups, 2, parameters), the changes of `u` that bring each to where it is faint, and inside.
    """
    assert model.regression is not None
    if sample._predictors is not None:
        model = replace(model, regression=model.regression.with_rows(sample._predictors))
    whole, names, present = model.regression, list(model.free), sample.count > 0
    assert whole is not None
    place = _Place(u.copy(), np.zeros((len(u), len(u))), np.zeros(len(u), bool))
    lifts = []
    for name, side in attainable_by_groups(model).items():
        block, free = whole.blocks.index(name), name in names
        span, value = model.spans[block], u[names.index(name)] if free else _fixed(model, name)
        value = value + regression.predictors(model, u)[present, block] - _usual_value(model, sample, name)
        # The parameter and its coefficients, as columns for theta, and the matrix that takes their `u` there.
        index = [names.index(name)] * free + list(range(model.own + span.start, model.own + span.stop))
        columns, to_theta = np.ones((present.sum(), len(index))), np.eye(len(index))
        columns[:, free:], to_theta[free:, free:] = whole.basis[present, span], whole.factor[span, span]
        to_theta[:free, free:] = whole.centre[span]
        flat = _null_space(columns[side * value <= _LEAVING])
        moves, to_u = columns @ flat, np.linalg.solve(to_theta, flat)
        if (groups := _groups_in(columns @ to_theta, (abs(moves) > 1e-7).any(1))) is None:
            continue
        changes = np.linalg.lstsq(moves, np.c_[side * EDGE - value, -side * groups])[0]
        place.u[index] += to_u @ changes[:, 0]
        depths, rates = side * (value + moves @ changes[:, 0]), np.maximum(-side * moves @ changes[:, 1:], 1e-6)
        lengths = np.where(rates > 1e-6, (depths[:, None] - [[[_FAINT]], [[_INSIDE]]]) / rates, 10 * EDGE).min(1)
        lifts.append(lengths.T[..., None] * ((to_u @ changes[:, 1:]).T @ np.eye(len(u))[index])[:, None])
        place.held[np.ix_(index, index)] = flat @ flat.T
        shares = abs(to_u).sum(1) * np.linalg.norm(to_theta, axis=0)
        place.idle[index] = shares > 1e-7 * shares.max()
    return (place, np.vstack(lifts)) if lifts else None


def _groups_in(columns: np.ndarray, moved: np.ndarray) -> np.ndarray | None:
    """(rows, groups): the moved rows by their levels, if the columns of factors can take those rows away alone.

    Where a measured covariate parts the rows, any value in the gap would do so too, and that is no estimate.
    """
    if not moved.any():
        return None
    columns = columns / abs(columns).max(0)
    levels = columns[:, (np.diff(np.sort(columns, axis=0), axis=0) > 1e-9).sum(0) < 3]
    moves = levels @ _null_space(levels[~moved])
    if (moves @ np.linalg.lstsq(moves, 1.0 * moved)[0])[moved].min() < 0.25:
        return None
    kinds = np.unique(moves.round(6) + 0.0, axis=0, return_inverse=True)[1].ravel()
    return 1.0 * (kinds[:, None] == np.unique(kinds[moved])[:_MOST_GROUPS])


def _null_space(rows: np.ndarray) -> np.ndarray:
    """Orthonormal columns, for a matrix whose entries are of order one."""
    squares, axes = np.linalg.eigh(rows.T @ rows)
    return axes[:, squares < 1e-12 * max(len(rows), 1)]


def _fixed(model: Structure, name: str) -> float:
    return float(model.family.parameters[name].unconstrained(model.fixed[name])) if name in model.fixed else 0.0


def _usual_value(model: Structure, sample: Sample, name: str) -> float:
    """What the time unit alone adds to the parameter's unconstrained value."""
    velocity, times = symmetry(model.family).velocity, np.r_[sample.lower, sample.upper]
    if velocity is None or model.accelerated or not (speed := velocity[model.family.names.index(name), 0]):
        return 0.0
    return float(speed * np.log(times[(times > 0) & (times < np.inf)]).mean())
