"""Finds where a log-likelihood lies and on what scales, with no start values and in any units.

Only values are read. Guesses come from the sizes of the data, and the best is improved one parameter at a time. A
parameter's unit is then the distance over which the log-likelihood falls by a half for each term.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxcensor.likelihood.constraints import EDGE, real
from jaxcensor.likelihood.estimate import Estimate, at_edge, replace_ends
from jaxcensor.status import Status
from jaxcensor.user.data import Dataset, Frame
from jaxcensor.user.heights import heights, rounding

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel

# The distances at which a line is looked at: for a real parameter, and for a logarithm or a logit.
_ANY = 2.0 ** np.arange(-70, 71)
_LOGS = np.r_[2.0 ** np.arange(-36, 0), 1:64, 64 * 1.5 ** np.arange(6)]
_GUESSES, _SWEEPS, _ROUNDS = 256, 6, 4
# A change in the log-likelihood that counts.
_FELT = 0.5
# A ridge that is so much longer than the parameters' own units is level, but for rounding.
_LONGEST = 1e9
NO_BRINK = 1e4
"""In `u`, with either sign: where the brink of a formula that keeps its digits is put."""


def located(
    model: UserModel, batch: Dataset, start: np.ndarray | None, climb: Callable[[Dataset], Estimate]
) -> tuple[Frame, Estimate]:
    """Each data set's frame, and the end of the climb that found it.

    A climb that fails in a poor frame is taken up again in one made at its end.
    """
    batch = replace(batch, frame=None)
    u = _swept(model, batch, _best_guesses(model, batch, start))
    frame = _frames_at(model, batch, u)
    ends = latest = climb(replace(batch, frame=frame))
    todo, reached = np.arange(len(batch)), np.full(len(batch), -np.inf)
    for _ in range(_ROUNDS - 1):
        going = (latest.status != Status.OK) & np.isfinite(latest.u).all(1) & (latest.loglik > reached + 1e-3)
        if not going.any():
            break
        todo, reached, part = todo[going], latest.loglik[going], batch[todo[going]]
        other = _frames_at(model, part, _swept(model, part, latest.u[going]))
        latest = climb(replace(part, frame=other))
        better = (latest.status == Status.OK) | (
            (latest.status == Status.BOUNDARY) & ~(latest.loglik < ends.loglik[todo] + 1)
        )
        other = other._replace(home=frame.home[todo], reach=frame.reach[todo])
        replace_ends((ends, frame), todo[better], jax.tree.map(lambda x, kept=better: x[kept], (latest, other)))
    if len(ok := np.flatnonzero(ends.status == Status.OK)):
        peaks = np.where(at_edge(ends) & (abs(ends.u) == EDGE), frame.origin, ends.u)[ok]
        final = _frames_at(model, batch[ok], peaks)
        # Where two walls meet, a line has no room to show a unit.
        roomy = ~(at_edge(ends)[ok] & (final.reach < 1e-3 * frame.reach[ok])).any(1)
        final = final._replace(home=frame.home[ok], reach=frame.reach[ok])
        replace_ends(frame, ok[roomy], jax.tree.map(lambda x: x[roomy], final))
    return frame, ends


def _best_guesses(model: UserModel, batch: Dataset, start: np.ndarray | None) -> np.ndarray:
    guesses = np.stack([_guesses(model, [batch[name][i] for name in model.entries]) for i in range(len(batch))])
    if start is not None:
        given = np.broadcast_to(start[..., None, :], guesses.shape)[:, ::2]
        guesses[:, ::2] = np.where(np.isnan(given), guesses[:, ::2], given)
    order = np.argsort(-heights(model, batch, guesses), axis=1, kind="stable")
    guesses = np.take_along_axis(guesses, order[..., None], 1)
    # Rounding may have raised a guess that is far out in a logarithm.
    step = 1e-5 * np.array([(c != real) * (1.5 + np.cos(j)) for j, c in enumerate(model.free.values())])
    best, todo = guesses[:, 0].copy(), np.flatnonzero(((abs(guesses[:, 0]) > 8) & (step > 0)).any(1))
    for some in (slice(4), slice(4, None)):
        if len(todo):
            change, miss = rounding(model, batch[todo], guesses[todo, some], step)
            found = (sound := miss < 1e-3 * change + 1e-9 * model.n).any(1)
            best[todo[found]] = guesses[todo[found], some.indices(_GUESSES)[0] + sound[found].argmax(1)]
            todo = todo[~found]
    return best


def _guesses(model: UserModel, arrays: list[np.ndarray]) -> np.ndarray:
    """Each parameter is of order one, or like some array, its logarithm or its reciprocal, or just outside it."""
    values, widths, random = [], [], np.random.default_rng(0)
    for x in (x[np.isfinite(x) & (x != 0)] * 1.0 for x in arrays):
        if x.size and (x != 1).any():
            low, first, third, high = np.quantile(x, [0, 0.25, 0.75, 1])
            # A guess that met a value exactly could be a spike.
            middle, spread = 0.487 * first + 0.514 * third, third - first or abs(first) or high - low
            middle = middle if abs(middle) < 50 * spread else first + 0.487 * spread
            values.append(
                (middle, spread, low - spread / 7 if low <= 0 or low > spread else low / 2, high + spread / 7)
            )
            widths.append(2 * (high - low))
    sizes = np.array(values or [(1.0, 1.0, 0.5, 2.0)])
    # Off 0 and 1, where formulas are apt to be singular and components to be equal.
    usual = 0.07 * np.cos(2.4 * np.arange(len(model.free)) + 1)
    columns = []
    for c, near in zip(model.free.values(), usual, strict=True):
        with np.errstate(all="ignore"):
            logs = np.log(abs(sizes[:, 0]))
            if c == real:
                options = np.r_[sizes[:, [0, 0, 2, 3]].ravel(), logs, -logs, near / sizes[:, 0]]
            else:
                options = np.r_[
                    c.unconstrained(np.r_[sizes.ravel(), sizes[:, 0], 1 / sizes[:, 0], sizes[:, 1] ** 2, widths]), -2, 2
                ]
        chosen = random.choice(options[np.isfinite(options)], _GUESSES) * (1 + 1e-12 * near)
        plain = random.random(_GUESSES) < np.linspace(1.01, 0, _GUESSES) ** 2
        columns.append(np.where(plain, 0 if c == real else near, chosen))
    return np.stack(columns, 1)


class _Line(NamedTuple):
    """The log-likelihood at one point, and at some distances from it in both directions."""

    distances: np.ndarray
    level: float
    sides: np.ndarray

    @np.errstate(invalid="ignore")
    def move(self, logarithmic: bool, climbing: bool) -> float:
        """Uphill for as long as that pays, or from a plateau to its brink.

        It does not cross a plateau from its brink: far out, a formula's rounding may look like a rise.
        """
        felt = abs(self.sides - self.level) > _FELT + 1e-12 * abs(np.nan_to_num(self.level, neginf=0))
        firsts = np.where(felt.any(1), felt.argmax(1), np.inf)
        if firsts.min() == np.inf:
            return 0.0
        near = [(side, int(first)) for side, first in enumerate(firsts) if first <= firsts.min() + 4]
        side, i = max(near, key=lambda place: self.sides[place])
        if self.sides[side, i] < self.level:
            side, i = int(firsts.argmin()), int(firsts.min())
            on_plateau = logarithmic and self.distances[i] > 2 and abs(self.level) < 1e12
            return float((2 * side - 1) * self.distances[i - 1]) if on_plateau else 0.0
        while i + 1 < len(self.distances) and self.sides[side, i + 1] > self.sides[side, i] + _FELT / 4:
            i += 1
        return float((2 * side - 1) * self.distances[i]) * climbing

    @np.errstate(invalid="ignore")
    def leaves_a_plateau(self, side: int, size: int) -> bool:
        """Whether it levels off that way, and then changes again."""
        steps = abs(np.diff(self.sides[side, (self.distances >= 1) & (self.distances <= EDGE)]))
        least = np.fmin.accumulate(steps)
        return bool(((least < 1e-2 * size) & ~(steps <= 10 * least + 1e-11 * (size + abs(self.level)))).any())

    @np.errstate(invalid="ignore")
    def unit(self, size: int) -> float:
        """NaN if it is level, unless that is between two walls."""
        falls = np.where(np.isfinite(self.sides), abs(self.level - self.sides), 0).max(0)
        wanted = min(size / 2, falls.max() / 2)
        if not wanted > 1e-6 + 1e-12 * abs(self.level):
            walls = self.sides == -np.inf
            return float(self.distances[walls.argmax(1).max()]) if walls.any(1).all() else np.nan
        i = int((falls >= wanted).argmax())
        return float(self.distances[i] * max(np.sqrt(wanted / falls[i]), 0.5))


def _lines(model: UserModel, batch: Dataset, u: np.ndarray, way: np.ndarray, distances: np.ndarray) -> list[_Line]:
    found = heights(model, batch, u[:, None] + np.r_[0, -distances, distances][:, None] * way[..., None, :])
    return [_Line(distances, each[0], each[1:].reshape(2, -1)) for each in found]


def _swept(model: UserModel, batch: Dataset, u: np.ndarray) -> np.ndarray:
    u, todo = u.copy(), np.arange(len(u))
    for _ in range(_SWEEPS):
        before, part = u[todo], batch[todo]
        for j, (c, way) in enumerate(zip(model.free.values(), np.eye(u.shape[1]), strict=True)):
            lines = _lines(model, part, u[todo], way, _ANY if c == real else _LOGS)
            u[todo, j] += [line.move(c != real, True) for line in lines]
        old, new = heights(model, part, np.stack([before, u[todo]], 1)).T
        if not len(todo := todo[new > old + 1 + model.n / 10]):
            break
    return u


def _frames_at(model: UserModel, batch: Dataset, u: np.ndarray) -> Frame:
    """A parameter with a range has its own axis, so that it can go to an end alone. The real ones share theirs."""
    u, units, reals = u.copy(), np.ones(u.shape), np.array([c == real for c in model.free.values()])
    brinks, noise = np.tile([-NO_BRINK, NO_BRINK], (*u.shape, 1)), np.zeros(len(u))
    for j in np.argsort(reals, kind="stable"):
        lines = _lines(model, batch, u, np.eye(len(reals))[j], _ANY if reals[j] else _LOGS)
        found = np.nan_to_num([line.unit(model.n) for line in lines], nan=1)
        units[:, j] = found if reals[j] else np.where(found < 0.1, 3 * found, 1)
        moves = [0 if reals[j] else line.move(True, False) for line in lines]
        u[:, j] += moves
        if any(moves):
            lines = _lines(model, batch, u, np.eye(len(reals))[j], _LOGS)
        for i, side in () if reals[j] else np.ndindex(len(u), 2):
            if lines[i].leaves_a_plateau(side, model.n):
                way = (2 * side - 1) * np.eye(len(reals))[j]
                if brink := _brink(model, batch[i : i + 1], u[i], way, lines[i].level):
                    brinks[i, j, side], noise[i] = u[i, j] + way[j] * brink[0], np.maximum(noise[i], brink[1])
    axes = np.tile(np.eye(len(reals)), (len(u), 1, 1))
    for i in range(len(u)) if reals.sum() > 1 else ():
        axes[i][:, reals] = _whitened(model, batch[i : i + 1], u[i], units[i], axes[i][:, reals])
    inverse = np.linalg.inv(axes) / units[:, None, :]
    noise = noise / model.n + np.finfo(float).eps * (abs(inverse) @ abs(u * reals)[..., None]).max((1, 2))
    tolerance = np.sqrt(noise).clip(1e-8, 1e-3)
    return Frame(u, units[..., None] * axes, inverse, u.copy(), np.where(reals, units, 1), brinks, tolerance)


def _brink(model: UserModel, one: Dataset, u: np.ndarray, way: np.ndarray, level: float) -> tuple[float, float] | None:
    """How far a plateau can be followed before rounding rules it, as where a formula tends to 0/0.

    Also gives the rounding error there, if that is more than a climb allows for.
    """
    depths, step, usual = np.arange(1.0, 64), 0.01, 1e-11 * (model.n + abs(level))
    change, miss = (x[0] for x in rounding(model, one, (u + depths[:, None] * way)[None], step * way))
    slope, miss = change / step, np.maximum(miss, np.where(change < 1e-4 * model.n, np.r_[0, miss[:-1]], 0))
    flat = np.minimum.accumulate(slope) < 1e-2 * model.n
    ruled = flat & (miss > usual) & ((miss > 1e-4 * slope) | (slope < 1e-5 * model.n))
    if not (k := int(ruled.argmax())) or not slope[max(k - 2, 0) : k].max() < 1e-2 * model.n * np.exp(min(k - 1, 1)):
        return None
    return depths[k - 1], 10 * miss[k - 1] if miss[k - 1] > usual else 0


def _whitened(model: UserModel, one: Dataset, u: np.ndarray, units: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Columns in these `units`, turned along any narrow ridge, such as that of an intercept and a calendar year."""
    level = axes[:, :0]
    for _ in range(5):
        steps = 0.01 * (units[:, None] * axes).T
        pairs = np.stack([steps[:, None] + sign * steps for sign in (1, -1)])
        found = heights(model, one, (u + np.stack([pairs, -pairs])).reshape(1, -1, len(u))).reshape(
            2, *pairs.shape[:-1]
        )
        if not np.isfinite(found).all():
            break
        sizes, turned = np.linalg.eigh((found[:, 1] - found[:, 0]).sum(0))
        if abs(sizes).min() >= 0.01 * abs(sizes).max():
            break
        axes, distances = axes @ turned, 2.0 ** np.arange(-8, 22)
        lengths = [_lines(model, one, u[None], units * way, distances)[0].unit(model.n) for way in axes.T]
        norms = np.linalg.norm(axes, axis=0)
        curved = norms * lengths < _LONGEST
        level, axes = np.c_[level, (axes / norms)[:, ~curved]], (axes * lengths)[:, curved]
        if curved.sum() < 2:
            break
    if not level.size:
        return axes
    # Along an axis that is exactly level, Newton's step would be one rounding error over another.
    size = level.shape[1] + axes.shape[1]
    return np.c_[axes, level] @ np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
