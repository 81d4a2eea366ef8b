"""Where a climb that found no peak was going, in the parameters that the user sees."""

from __future__ import annotations

import jax
import numpy as np

from jaxcensor import text
from jaxcensor.analysis.search.levels import levels_of
from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.mle import Course, End
from jaxcensor.families.constraints import Constraint, positive, real
from jaxcensor.likelihood import regression
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status

# In theta: the variance of a direction that the data leave open, and the distance within which nothing has run away.
_OPEN, _NEAR = 1e4, 5.0
# What moves at less than this share of the fastest one's pace is settling.
_SLOW = 0.02


def rise(model: Model, sample: Sample, ends: End, among: np.ndarray) -> tuple[str, float]:
    """In words, where the highest of these climbs of one sample was going; and the height that it approaches."""
    climbs = ends.estimate
    assert ends.course is not None
    endless = among & (climbs.status == Status.UNBOUNDED)
    heights = np.where(endless if endless.any() else among, np.nan_to_num(climbs.loglik, nan=-1e300), -np.inf)
    # Of those that are as high, the one that has strayed least has the fewest parameters that are merely idle.
    distances = np.nan_to_num(np.linalg.norm(ends.course.theta, axis=1), nan=1e300)
    k = int(np.where(heights >= heights.max() - 1e-7, distances, np.inf).argmin())
    course, height = jax.tree.map(lambda x: x[k], ends.course), float(climbs.loglik[k])
    if not endless.any() and abs(course.theta).max() < _NEAR:
        pace = _paces(model, course, _flattest(course))
        ridge = text.listed(np.compress(abs(pace) > 5 * _SLOW * abs(pace).max(), list(model.free)))
        return f"the log-likelihood is level at {height:.4f} along a ridge in {ridge}", height
    heading = _sharpening(model, course) if endless.any() else _outwards(course)
    moves = _moves(model, sample, climbs.u[k], course, heading)
    if endless.any():
        return f"the likelihood is unbounded: it rises for ever as {moves}", np.inf
    reached = "to" if climbs.steps[k] < 200 else "to at least"
    return f"the log-likelihood rises {reached} {height:.4f} in the limit where {moves}", height


def _flattest(course: Course) -> np.ndarray:
    return np.linalg.eigh(course.cov)[1][:, -1] if np.isfinite(course.cov).all() else course.heading


def _outwards(course: Course) -> np.ndarray:
    """The part of the way from the data's centre to the end along which the likelihood has ceased to change.

    The climb's own last steps would not do: near a limit the gradient is mostly rounding.
    """
    if not np.isfinite(course.cov).all():
        return course.heading
    variances, axes = np.linalg.eigh(course.cov)
    flat = axes[:, variances >= np.clip(_OPEN, 1e-13 * variances[-1], variances[-1])]
    return flat @ (flat.T @ course.theta)


def _sharpening(model: Model, course: Course) -> np.ndarray:
    """The way to a spike. Where an end of the support makes it, the other parameters' moves are incidental."""
    support = model.family.graphs.support
    sides = np.array([(name == support[0]) - (name == support[1]) for name in model.free])
    touching = sides * (sides * course.theta > _NEAR)
    return np.where(touching, course.theta, 0) if touching.any() else course.heading


@np.errstate(all="ignore")
def _paces(model: Model, course: Course, heading: np.ndarray) -> np.ndarray:
    """Each parameter's move, as a share of what it would be if the coordinates behind it doubled."""
    slopes = np.where(_is_end(model)[:, None], np.eye(len(heading)), course.slopes)
    return np.nan_to_num(slopes @ heading / (abs(slopes) @ np.maximum(abs(course.theta), 1)))


def _is_end(model: Model) -> np.ndarray:
    return np.array([name in model.family.graphs.support for name in model.free])


@np.errstate(all="ignore")
def _moves(model: Model, sample: Sample, u: np.ndarray, course: Course, heading: np.ndarray) -> str:
    pace, change = _paces(model, course, heading), course.slopes @ heading
    pace = np.where(heading == 0, 0, pace) if not heading[~_is_end(model)].any() else pace
    moving = abs(pace) >= _SLOW * abs(pace).max()
    small = abs(u) < _SLOW * abs(course.slopes).sum(1)
    signed = np.array([model.family.parameters.get(name) == real for name in model.free])
    vanishing = signed & small & (-change / u > _SLOW * abs(pace).max())
    words = text.listed(
        f"{name} {_motion(model, name, bool(pace[i] > 0))}"
        for i, name in enumerate(model.free)
        if moving[i] and not vanishing[i]
    )
    if gone := np.compress(vanishing, list(model.free)).tolist():
        words += f"{' while ' * bool(words)}{text.listed(gone)} {'goes' if len(gone) == 1 else 'go'} to 0"
    groups = _in_groups(model, sample, np.where(moving, change, 0))
    return f"{words}, so that {', and '.join(groups)}" if groups else words


def _motion(model: Model, name: str, upwards: bool) -> str:
    if name == model.family.graphs.support[not upwards]:
        return "reaches the first failure" if upwards else "reaches the last time"
    return _towards(model.parameters[name], upwards)


def _towards(constraint: Constraint, upwards: bool) -> str:
    end = constraint.high if upwards else constraint.low
    return f"goes to {end:g}" if np.isfinite(end) else f"{'grows' if upwards else 'falls'} without limit"


def _in_groups(model: Model, sample: Sample, change: np.ndarray) -> list[str]:
    """What this change of `u` does to each formula's subject, where it does so only at some levels of a factor."""
    if model.regression is None or not np.isfinite(change).all():
        return []
    found, own, present = [], dict(zip(model.free, change, strict=True)), sample.count > 0
    moves = regression.predictors(model, change) - model.regression.offset
    for block, formula, move in zip(model.regression.blocks, model.regression.formulas, moves.T, strict=True):
        move = move + own.get(block or "", 0)
        for upwards in (False, True):
            rows = (move if upwards else -move) > _SLOW * abs(move[present]).max()
            if not (where := levels_of(sample, formula, rows)):
                continue
            if block is None:
                subject = f"the {'lifetime' if model.accelerated else 'hazard'} {_towards(positive, upwards)}"
            else:
                subject = f"{block} {_motion(model, block, upwards)}"
            found.append(f"{subject} where {where}")
    return found
