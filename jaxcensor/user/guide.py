"""What a user's model tells the search. It knows nothing of its function but the values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.errors import EstimationError
from jaxcensor.likelihood.constraints import EDGE, real
from jaxcensor.likelihood.data import as_batch
from jaxcensor.likelihood.estimate import End, Estimate, at_edge, replace_ends
from jaxcensor.likelihood.guide import NUMERICAL, RUNAWAY, Climbs, Guide
from jaxcensor.likelihood.model import Execution
from jaxcensor.status import Status
from jaxcensor.text import listed
from jaxcensor.user import corners, locating
from jaxcensor.user.data import Dataset
from jaxcensor.user.heights import heights
from jaxcensor.user.likelihood import Anchor

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel

# The starts of a wide search, by the number of parameters up to which they hold.
_STARTS = {1: 8, 2: 24, 3: 48, 8: 96}
_STARTS_BEYOND = 32
# So many data sets of a batch are located, and the others try the chart of the middle one.
_PILOTS = 3
# In `u`, from the chart's origin: a climb that has gone so far towards an end is tried at three depths. The last is
# the formula's brink or else the deepest, and the others are so many strides short of that.
_LEAVING, _DEEPEST, _STRIDE = 5.0, 14.0, 2.0
# In theta: a climb that stops within this has not run away, and may be at a corner.
_STUCK = 10.0
# In `u`: places that stand for the whole of a range.
_ALONG = np.array([0.0, -20, -3, 3, 20])


class UserGuide(Guide):
    model: UserModel
    locates = True
    near = 1.5

    def anchors(self) -> Anchor:
        """The origin, and then others at every distance from it and from the frame's home."""
        size, random = len(self.model.free), np.random.default_rng(0)
        count = next((count for most, count in _STARTS.items() if size <= most), _STARTS_BEYOND)
        scores = random.permuted(np.tile(np.linspace(-1.7, 1.7, count)[:, None], size), axis=0)
        offset = scores * random.choice([0.5, 1.0, 2.0, 4.0], (count, size), p=[0.3, 0.35, 0.25, 0.1])
        offset[0] = 0
        return Anchor(offset, np.arange(count) % 2 == 1)

    def located(
        self, batch: Dataset, start: np.ndarray | None, climb: Callable[[Any], Estimate], pilot: Any
    ) -> Dataset:
        if pilot is None:
            return replace(
                batch,
                frame=locating.located(self.model, batch, None if start is None or start.ndim > 1 else start, climb)[0],
            )
        if batch.frame is not None:
            return batch
        frames = pilot.frame or locating.located(self.model, pilot[:_PILOTS], start, climb)[0]
        # That of the data set whose origin is nearest to the others', each in its own chart.
        gaps = np.einsum("bij,abj->abi", frames.inverse, frames.origin[:, None] - frames.origin)
        middle = np.median(np.linalg.norm(gaps, axis=2), axis=1).argmin()
        return replace(
            batch, frame=jax.tree.map(lambda x: np.broadcast_to(x[middle], (len(batch), *x.shape[1:])), frames)
        )

    @np.errstate(all="ignore")
    def misplaced(self, batch: Dataset, ends: Estimate) -> np.ndarray:
        """A maximum must be near the origin and of the chart's scale. So must the likelihood, where it has none."""
        frame, n, edge = batch.frame, self.model.n, at_edge(ends)
        assert frame is not None
        theta = np.einsum("rij,rj->ri", frame.inverse, np.where(edge, 0, ends.u - frame.origin))
        variance = n * ((frame.inverse @ np.nan_to_num(ends.cov)) * frame.inverse).sum(2)
        reals = np.array([c == real for c in self.model.free.values()])
        odd = (abs(theta) > 8) | (variance < 1e-4) | ((variance > 1e5) & reals)
        wrong = (ends.status != Status.OK) | (odd & ~edge).any(1)
        if len(which := np.flatnonzero(np.isin(ends.status, RUNAWAY))):
            steps = np.concatenate([np.zeros((1, len(reals))), np.eye(len(reals))[reals], -np.eye(len(reals))[reals]])
            found = heights(self.model, batch[which], frame.origin[which, None] + steps @ frame.axes[which].mT)
            falls = abs(found[:, 1:] - found[:, :1]).reshape(len(which), 2, -1).max(1) / n
            alike = ((falls > 1e-3) & (falls < 1e3)).all(1) & (ends.loglik[which] - found[:, 0] < n + 20 * len(reals))
            wrong[which] = ~alike
        return wrong

    def holds(self, execution: Execution) -> bool:
        return bool(self.model.attainable.any())

    def climb(
        self, climbs: Climbs, batch: Dataset, which: np.ndarray, starts: np.ndarray, steps: int, held: bool
    ) -> End:
        """A long way from its peak, a likelihood rises as steadily as one without end. So such climbs go on once."""
        ends = climbs(slice(None), starts, None, steps)
        if len(endless := np.flatnonzero(ends.estimate.status == Status.UNBOUNDED)):
            further = climbs(endless, ends.estimate.u[endless], None, steps)
            status, gain = further.estimate.status, further.estimate.loglik - ends.estimate.loglik[endless]
            ended = (status == Status.OK) | ((status == Status.BOUNDARY) & (gain < 3))
            replace_ends(ends, endless[ended], jax.tree.map(lambda x: x[ended], further))
        return ends

    def review(self, climbs: Climbs, batch: Dataset, which: np.ndarray, ends: End, steps: int) -> None:
        self._reach_ends(climbs, batch, which, ends, steps)
        self._reach_corners(climbs, batch, which, ends, steps)
        self.judge(batch, which, ends.estimate)

    def judge(self, batch: Dataset, which: np.ndarray, ends: Estimate) -> None:
        """An end of a range is no maximum if the likelihood is as high all along that range."""
        assert batch.frame is not None
        rows, columns = np.nonzero(at_edge(ends) & (abs(ends.u) == EDGE))
        if len(rows):
            points = np.repeat(ends.u[rows, None], len(_ALONG), 1)
            points[np.arange(len(rows)), :, columns] = batch.frame.origin[which[rows], columns, None] + _ALONG
            ends.status[rows[self._is_level(batch[which[rows]], points)]] = Status.BOUNDARY

    @np.errstate(invalid="ignore")
    def _is_level(self, batch: Dataset, points: np.ndarray) -> np.ndarray:
        found = heights(self.model, batch, points)
        return np.ptp(found, axis=1) < 1e-10 * (self.model.n + abs(found[:, 0]))

    def weigh(self, ends: Estimate) -> None:
        """A steady rise that has stopped below another climb's end may only have been the way to that."""
        endless = ends.status == Status.UNBOUNDED
        others = np.where(np.isin(ends.status, (Status.OK, Status.BOUNDARY)), ends.loglik, -np.inf)
        ends.status[endless & (ends.loglik < np.fmax.reduce(others, 1, keepdims=True) + 1)] = Status.NOT_CONVERGED

    def _reach_corners(self, climbs: Climbs, batch: Dataset, which: np.ndarray, ends: End, steps: int) -> None:
        """Go on from each data set's highest end, if it is stuck. Parameters on a corner get no variance."""
        assert batch.frame is not None
        found, frame = ends.estimate, batch.frame
        with np.errstate(all="ignore"):
            far = abs(np.einsum("rij,rj->ri", frame.inverse[which], found.u - frame.origin[which])).max(1)
        ok = found.status == Status.OK
        suspect = (Status.BOUNDARY, *NUMERICAL) if self.model.may_have_corners else Status.NOT_FINITE
        stuck = np.isin(found.status, suspect) & (far < _STUCK) & np.isfinite(found.loglik)
        if not stuck.any():
            return
        order = np.lexsort((-np.where(stuck | ok, found.loglik + 1e-6 * ok, -np.inf), which))
        tried = order[np.unique(which[order], return_index=True)[1]]
        if not len(tried := tried[stuck[tried]]):
            return
        u, sharp = corners.summits(self.model, batch[which[tried]], found.u[tried])
        tried, u, sharp = (x[np.isfinite(u).all(1) & sharp.any(1)] for x in (tried, u, sharp))
        if not len(tried):
            return
        normals = frame.axes[which[tried]] * sharp[..., None]
        normals /= np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-300)
        top = climbs(tried, u, np.linalg.pinv(normals) @ normals, steps)
        top.estimate.u[sharp] = u[sharp]
        top.estimate.cov[sharp[:, None, :] | sharp[:, :, None]] = np.nan
        good = top.estimate.status == Status.OK
        replace_ends(ends, tried[good], jax.tree.map(lambda x: x[good], top))

    def _reach_ends(self, climbs: Climbs, batch: Dataset, which: np.ndarray, ends: End, steps: int) -> None:
        """Find the maxima at an end of a range that a climb cannot reach, since the formula is 0/0 there.

        With those parameters held ever nearer to their ends, the height and the others must settle. The limit is
        extrapolated, since they differ from it in proportion to the distance that is left.
        """
        assert batch.frame is not None
        found, closed = ends.estimate, self.model.attainable
        unfinished, edge = np.isin(found.status, (Status.BOUNDARY, *NUMERICAL)), at_edge(found)
        # One that has converged beyond a brink has the values of the brink.
        rows, columns = np.nonzero(edge)
        beside = batch.frame.brinks[which[rows], columns, 1 * (found.u[rows, columns] > 0)]
        unfinished[rows[abs(beside) < locating.NO_BRINK]] = True
        tried = np.flatnonzero(unfinished & np.isfinite(found.u).all(1))
        away = found.u[tried] - batch.frame.origin[which[tried]]
        sides = 1.0 * ((away > _LEAVING) & closed[:, 1]) - ((away < -_LEAVING) & closed[:, 0])
        tried, sides = tried[sides.any(1)], sides[sides.any(1)]
        if not len(tried):
            return
        held, origin, u, tops = sides != 0, batch.frame.origin[which[tried]], found.u[tried], []
        brink = np.where(sides > 0, *batch.frame.brinks[which[tried]].transpose(2, 0, 1)[::-1])
        for short in _STRIDE * np.arange(2, -1, -1):
            # The likelihood clips a parameter smoothly at its brink, which this undoes.
            clipped = brink - sides * np.log(np.expm1(2 * short) + 1e-30) / 2
            place = np.where(abs(brink) < locating.NO_BRINK, clipped, origin + sides * (_DEEPEST - short))
            tops.append(climbs(tried, np.where(held, place, u), held, steps))
            u = np.where(at_edge(tops[-1].estimate), u, tops[-1].estimate.u)
        first, second, last = (top.estimate for top in tops)
        with np.errstate(invalid="ignore"):
            early, late, move = (
                second.loglik - first.loglik,
                last.loglik - second.loglik,
                np.where(held, 0, last.u - second.u),
            )
            settled = abs(np.einsum("rij,rj->ri", batch.frame.inverse[which[tried]], move)).max(1) < 0.05
            rising = (early > -1e-7) & (late > -1e-6) & (late < 0.3 * early + 1e-6)
            good = (last.status == Status.OK) & (second.status == Status.OK) & settled & rising
            good &= last.loglik > found.loglik[tried] - 0.01
            beyond = 1 / np.expm1(_STRIDE)
            last.u[:], last.loglik[:] = (
                np.where(held, sides * EDGE, last.u + beyond * move),
                last.loglik + beyond * late,
            )
            last.cov[:] += beyond * (last.cov - second.cov)
        last.cov[held[:, None, :] | held[:, :, None]] = np.nan
        replace_ends(ends, tried[good], jax.tree.map(lambda x: x[good], tops[-1]))

    def profile_at_corners(
        self, batch: Dataset, mle: Estimate, drop: float, targets: corners.Targets, ends: np.ndarray
    ) -> None:
        if len(rows := np.flatnonzero(_on_corner(mle).any(1))):
            ends[rows] = corners.profile(self.model, batch[rows], mle.u[rows], mle.loglik[rows] - drop, targets)

    def along_ridge(self, data: Dataset, change: np.ndarray) -> np.ndarray:
        assert data.frame is not None
        moves = abs(change) / data.frame.reach
        return moves > 1e-4 * moves.max()

    def edge_notes(self, data: Dataset, estimate: Estimate) -> tuple[np.ndarray, list[str]]:
        sharp = _on_corner(estimate)
        if not sharp.any():
            return sharp, []
        return sharp, [
            f"The maximum lies where the log-likelihood is not smooth in {listed(self._names(sharp))}: at a bound "
            "that the data set, a kink or a step. It may not be the only one. There is no standard error or Wald "
            "interval there, and those of the other parameters take it as known. Use a posterior, or profile "
            "intervals, which are too short at a bound or a step."
        ]

    def _names(self, which: np.ndarray) -> list[str]:
        return np.compress(which, list(self.model.free)).tolist()

    def failure(self, data: Dataset, status: Status, by_newton: bool, plain: bool) -> EstimationError | None:
        assert data.frame is not None
        if status == Status.BOUNDARY:
            lines = data.frame.home + np.diag(data.frame.reach)[:, None] * np.r_[_ALONG, -100, 100][:, None]
            if (idle := self._is_level(as_batch(data)[np.zeros(len(lines), int)], lines)).any():
                return EstimationError(
                    f"No unique estimate: for these data the log-likelihood does not depend on "
                    f"{listed(self._names(idle))}. {self.way_out}",
                    status=status.label,
                )
        if status not in NUMERICAL:
            return None
        cause = (
            "is not finite, or has no finite derivatives, where the search must go"
            if status == Status.NOT_FINITE
            else "was still changing when the search stopped"
        )
        ends = [f"{k} = {x:g}" for k, x in self.model.fixed.items() if x in self.model.closed_ends(k)]
        if ends and status == Status.NOT_FINITE:
            cause += f". If its formula is 0/0 at {listed(ends)}, write the limit there with jnp.where"
        return EstimationError(
            f"No estimate: the log-likelihood of {self.model.name} {cause}. Check the parameters' ranges and the "
            "function, with jc.check_model, or give start values (start=). A density that is infinite where a "
            "parameter meets a value of the data has no maximum.",
            status=status.label,
        )


def _on_corner(estimate: Estimate) -> np.ndarray:
    return at_edge(estimate) & (abs(estimate.u) != EDGE)
