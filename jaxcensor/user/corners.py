"""Maxima at which Newton's method cannot settle: against a wall of -inf, on a kink, or at a step.

An evolution strategy finds them from values alone, by the rank-mu update of CMA-ES (Hansen, Müller and Koumoutsakos
2003). Its cloud of points takes the shape of the region, so a wall or a kink may lie in any direction.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxcensor.likelihood.constraints import EDGE
from jaxcensor.user.data import Dataset
from jaxcensor.user.heights import heights

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel

Objective = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""(some problems, points for each) -> their values."""
Targets = Callable[[np.ndarray], np.ndarray]
"""Rows of `u` -> some functions of each."""

# In theta: the first cloud, those that check its end, and the distance at which it is taken to be running away.
_FIRST, _AGAIN, _FAR = 0.5, 0.02, 40.0
_RESTARTS = 6
# In a parameter's own unit: the steps that show whether it is smooth, and those over which it must fall.
_SHORT, _LONG = 10.0 ** -np.arange(2, 6), np.array([0.1, 0.5, 2, 8])
_LINE = np.sinh(np.linspace(-2.5, 2.5, 400)) / 2


def highest(
    objective: Objective, u: np.ndarray, axes: np.ndarray, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `u`, a maximum near it and its value; NaN if none was found. `axes` are du/dtheta.

    A cloud may shrink too soon, so a maximum counts only when a new cloud around it finds nothing higher.
    """
    todo, best = np.arange(len(u)), u.copy()
    value = objective(todo, u[:, None])[:, 0]
    for attempt in range(_RESTARTS):
        before = value[todo]
        lost = _evolve(objective, todo, best, value, axes, tolerance, attempt)
        value[todo[lost]] = np.nan
        with np.errstate(invalid="ignore"):
            todo = todo[~lost & ((value[todo] - before > 100 * tolerance[todo]) | (attempt == 0))]
        if not len(todo):
            break
    value[todo] = np.nan
    return best, value


@np.errstate(invalid="ignore")
def _evolve(
    objective: Objective,
    rows: np.ndarray,
    best: np.ndarray,
    value: np.ndarray,
    axes: np.ndarray,
    tolerance: np.ndarray,
    attempt: int,
) -> np.ndarray:
    """Improve those rows of `best` and `value` in place. Gives which of them did not settle."""
    size, random = best.shape[1], np.random.default_rng(attempt)
    count = 32 * (size + 1)
    weights = np.log(count // 5 + 0.5) - np.log(np.arange(1, count // 5 + 1))
    weights /= weights.sum()
    rate = min(0.7, 2 / (weights**2).sum() / size**2)
    start, centre, going = best[rows], np.zeros((len(rows), size)), np.arange(len(rows))
    shape, lost = np.tile((_AGAIN if attempt else _FIRST) * np.eye(size), (len(rows), 1, 1)), np.ones(len(rows), bool)
    for _ in range(150 * (size + 1)):
        z, own = random.normal(size=(count, size)), rows[going]
        points = start[going, None] + (centre[going, None] + z @ shape[going].mT) @ axes[own].mT
        found = objective(own, points)
        order = np.argsort(-found, axis=1, kind="stable")[:, : len(weights)]
        top, chosen = np.take_along_axis(found, order, 1), z[order]
        better = top[:, 0] > value[own]
        best[own[better]], value[own[better]] = points[better, order[better, 0]], top[better, 0]
        shares = weights * (top > -np.inf)
        shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
        centre[going] += (shape[going] @ (shares[:, None] @ chosen).mT)[..., 0]
        shape[going] @= np.linalg.cholesky((1 - rate) * np.eye(size) + rate * (chosen.mT * shares[:, None]) @ chosen)
        settled = top[:, 0] - top[:, -1] <= tolerance[own]
        lost[going[settled]] = False
        if not len(going := going[~settled & (abs(centre[going]).max(1) < _FAR)]):
            break
    return lost


def summits(model: UserModel, batch: Dataset, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A maximum near each row of `u`, or NaN; and the parameters in which it is not smooth."""
    assert batch.frame is not None
    frame, size = batch.frame, u.shape[1]
    tolerance = 1e-12 * (model.n + abs(heights(model, batch, u[:, None])[:, 0])) + model.n * frame.tolerance**2
    ways = np.eye(size) / np.linalg.norm(frame.inverse, axis=1)[..., None]
    u, todo, sharp = u.copy(), np.arange(len(u)), np.zeros(u.shape, bool)
    for _ in range(_RESTARTS):
        part = batch[todo]
        u[todo], value = highest(
            lambda rows, points, part=part: heights(model, part[rows], points),  # type: ignore[misc]
            u[todo],
            frame.axes[todo],
            tolerance[todo],
        )
        sharp[todo], false = _sharp(model, part, u[todo], ways[todo])
        u[todo[lost := false | ~np.isfinite(value)]] = np.nan
        if not len(todo := todo[~lost]):
            break
        # Steps make many peaks along a line, as those of an unknown change point do.
        line = u[todo, None, None] + _LINE[:, None] * (ways[todo] * sharp[todo, :, None])[:, :, None]
        line = line.reshape(len(todo), -1, size)
        found = heights(model, batch[todo], line)
        higher = found.max(1) > value[~lost] + 1e-6
        if not len(todo := todo[higher]):
            break
        u[todo] = line[higher, found[higher].argmax(1)]
    else:
        u[todo] = np.nan
    return u, sharp


@np.errstate(invalid="ignore")
def _sharp(model: UserModel, batch: Dataset, u: np.ndarray, ways: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters in which the likelihood falls both ways, but not as a parabola; and whether the peak is false."""
    steps = np.r_[0, 1e-9, _SHORT, _LONG, 1e-3 + 1e-8 * np.arange(9)]
    points = u[:, None, None, None] + np.stack([-steps, steps])[..., None] * ways[:, :, None, None]
    found = heights(model, batch, points.reshape(len(u), -1, u.shape[1])).reshape(points.shape[:-1])
    level, tiny, short, long, close = np.split(found, np.cumsum([1, 1, len(_SHORT), len(_LONG)]), axis=3)
    noise = np.nan_to_num(np.median(abs(np.diff(close, 2)), 3), posinf=0).max((1, 2))[:, None, None]
    falls = (level - short).sum(2)
    parabola = falls[..., :1] * (_SHORT / _SHORT[0]) ** 2
    smooth = (abs(falls - parabola) <= 0.2 * parabola + 30 * noise + 1e-14 * abs(level[:, :, 0])).all(2)
    smooth &= falls[..., 0] > 1e-9 * model.n
    sharp, gap = ~smooth & ((level - long).max(3) > 0.01).all(2), (level - tiny).min(2)
    false = ((gap > 1e-6 * model.n) & (gap < np.inf)).any((1, 2))
    if len(flat := np.flatnonzero((sharp & ((level - short)[..., -1].min(2) < 1e-9 * model.n)).any(1) & ~false)):
        false[flat] = _is_open(model, batch[flat], u[flat], level[flat, 0, 0, 0] - 0.01)
    return sharp, false


def _is_open(model: UserModel, batch: Dataset, u: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Whether one can go far from `u` and stay above the `floor`, as where a logistic regression separates."""
    frame, rows = batch.frame, np.arange(len(u))
    assert frame is not None

    def distance(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        away = np.linalg.norm((points - u[rows, None]) @ frame.inverse[rows].mT, axis=2)
        return np.where(heights(model, batch[rows], points) > floor[rows, None], away, -np.inf)

    reached = np.zeros(len(u))
    _evolve(distance, rows, u.copy(), reached, frame.axes, np.full(len(u), 1e-4), 0)
    return reached > _FAR / 2


def profile(model: UserModel, batch: Dataset, u: np.ndarray, floor: np.ndarray, targets: Targets) -> np.ndarray:
    """The least and greatest of each target over the points above the `floor`, as (data sets, 2, targets)."""
    assert batch.frame is not None
    axes, centre = batch.frame.axes, targets(u)
    owner, side, item = (x.ravel() for x in np.indices((len(u), 2, centre.shape[1])))
    sign = 2 * side - 1
    # A parameter at an end of its range has no slope there.
    start = np.where(abs(u) == EDGE, batch.frame.origin + 12 * np.sign(u), u)
    near = targets((start[:, None] + 0.1 * axes.mT).reshape(-1, u.shape[1])).reshape(len(u), u.shape[1], -1)
    scale = abs(near - targets(start)[:, None]).max(1)[owner, item]

    def objective(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = targets(points.reshape(-1, u.shape[1])).reshape(*points.shape[:2], -1)
        inside = heights(model, batch[owner[rows]], points) >= floor[owner[rows], None]
        return np.where(inside, sign[rows, None] * found[np.arange(len(rows)), :, item[rows]], -np.inf)

    own = sign * centre[owner, item]
    found = highest(objective, start[owner], axes[owner], 1e-8 * scale + 1e-15 * abs(own))[1]
    return (sign * np.where(own == EDGE, np.inf, found)).reshape(len(u), 2, -1)
