"""Where a climb that found no peak was going, in the parameters that the user sees."""

from __future__ import annotations

import jax
import numpy as np

from jaxcensor import text
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.estimate import Course, End
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status

# In theta: the variance of a direction that the data leave open.
_OPEN = 1e4
# What moves at less than this share of the fastest one's pace is settling.
_SLOW = 0.02


def rise(model: Model, sample: Data, ends: End, among: np.ndarray) -> tuple[str, float]:
    """In words, where the highest of these climbs of one sample was going; and the height that it approaches."""
    climbs = ends.estimate
    assert ends.course is not None
    endless = among & (climbs.status == Status.UNBOUNDED)
    heights = np.where(endless if endless.any() else among, np.nan_to_num(climbs.loglik, nan=-1e300), -np.inf)
    # Of those that are as high, the one that has strayed least has the fewest parameters that are merely idle.
    distances = np.nan_to_num(np.linalg.norm(ends.course.theta, axis=1), nan=1e300)
    k = int(np.where(heights >= heights.max() - 1e-7, distances, np.inf).argmin())
    course, height = jax.tree.map(lambda x: x[k], ends.course), float(climbs.loglik[k])
    if not endless.any() and abs(course.theta).max() < model.guide.near:
        pace = _paces(model, course, _flattest(course))
        if (moving := model.guide.along_ridge(sample, course.slopes @ _flattest(course))) is None:
            moving = abs(pace) > 5 * _SLOW * abs(pace).max()
        ridge = text.listed(np.compress(moving, list(model.free)))
        return f"the log-likelihood is level at {height:.4f} along a ridge in {ridge}", height
    heading = _sharpening(model, course) if endless.any() else _outwards(course)
    moves = _moves(model, sample, climbs.u[k], course, heading)
    if endless.any():
        return f"the likelihood is unbounded: it rises for ever as {moves}", np.inf
    reached = "to" if climbs.steps[k] < 200 else "to at least"
    return f"the log-likelihood rises {reached} {round(height, 4) + 0:.4f} in the limit where {moves}", height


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
    """The way to a spike. Where a bound of the data makes it, the other parameters' moves are incidental."""
    sides = np.array([1 - 2 * model.ends.get(name, 0.5) for name in model.free])
    touching = sides * (sides * course.theta > model.guide.near)
    return np.where(touching, course.theta, 0) if touching.any() else course.heading


@np.errstate(all="ignore")
def _paces(model: Model, course: Course, heading: np.ndarray) -> np.ndarray:
    """Each parameter's move, as a share of what it would be if the coordinates behind it doubled."""
    slopes = np.where(_is_end(model)[:, None], np.eye(len(heading)), course.slopes)
    return np.nan_to_num(slopes @ heading / (abs(slopes) @ np.maximum(abs(course.theta), 1)))


def _is_end(model: Model) -> np.ndarray:
    return np.array([name in model.ends for name in model.free])


@np.errstate(all="ignore")
def _moves(model: Model, sample: Data, u: np.ndarray, course: Course, heading: np.ndarray) -> str:
    pace, change = _paces(model, course, heading), course.slopes @ heading
    pace = np.where(heading == 0, 0, pace) if not heading[~_is_end(model)].any() else pace
    moving = abs(pace) >= _SLOW * abs(pace).max()
    small = abs(u) < _SLOW * abs(course.slopes).sum(1)
    signed = np.array([model.guide.may_vanish(name) for name in model.free])
    vanishing = signed & small & (-change / u > _SLOW * abs(pace).max())
    words = text.listed(
        f"{name} {model.guide.motion(name, bool(pace[i] > 0))}"
        for i, name in enumerate(model.free)
        if moving[i] and not vanishing[i]
    )
    if gone := np.compress(vanishing, list(model.free)).tolist():
        words += f"{' while ' * bool(words)}{text.listed(gone)} {'goes' if len(gone) == 1 else 'go'} to 0"
    groups = model.guide.consequences(sample, np.where(moving, change, 0))
    return f"{words}, so that {', and '.join(groups)}" if groups else words
