"""What a user's model tells the search. It knows nothing of its function but the values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor.errors import EstimationError
from jaxcensor.likelihood.constraints import EDGE, real
from jaxcensor.likelihood.estimate import End, Estimate, at_edge, replace_ends
from jaxcensor.likelihood.guide import NUMERICAL, RUNAWAY, Climbs, Guide
from jaxcensor.likelihood.model import Execution
from jaxcensor.status import Status
from jaxcensor.user import locating
from jaxcensor.user.data import Dataset
from jaxcensor.user.likelihood import Anchor

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel

# The starts of a wide search, by the number of parameters up to which they hold.
_STARTS = {1: 8, 2: 24, 3: 48, 8: 96}
_STARTS_BEYOND = 32
# In `u`, from the chart's origin: a climb that has gone so far towards an end is tried at the depths that follow.
_LEAVING, _DEPTHS = 5.0, np.array([6.0, 9.0, 12.0])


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
        frames = pilot.frame or locating.located(self.model, pilot, start, climb)[0]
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
            found = locating.heights(self.model, batch[which], frame.origin[which, None] + steps @ frame.axes[which].mT)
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
        """Find the maxima at an end of a range that a climb cannot reach, since the formula is 0/0 there.

        With those parameters held ever nearer to their ends, the height and the others must settle. The limit is
        extrapolated, since they differ from it in proportion to the distance that is left.
        """
        assert batch.frame is not None
        found, closed = ends.estimate, self.model.attainable
        tried = np.flatnonzero(np.isin(found.status, (Status.BOUNDARY, *NUMERICAL)) & np.isfinite(found.u).all(1))
        away = found.u[tried] - batch.frame.origin[which[tried]]
        sides = 1.0 * ((away > _LEAVING) & closed[:, 1]) - ((away < -_LEAVING) & closed[:, 0])
        tried, sides = tried[sides.any(1)], sides[sides.any(1)]
        if not len(tried):
            return
        held, origin, u, tops = sides != 0, batch.frame.origin[which[tried]], found.u[tried], []
        for depth in _DEPTHS:
            tops.append(climbs(tried, np.where(held, origin + sides * depth, u), held, steps))
            u = np.where(at_edge(tops[-1].estimate), u, tops[-1].estimate.u)
        first, second, last = (top.estimate for top in tops)
        with np.errstate(invalid="ignore"):
            early, late, move = (
                second.loglik - first.loglik,
                last.loglik - second.loglik,
                np.where(held, 0, last.u - second.u),
            )
            settled = abs(np.einsum("rij,rj->ri", batch.frame.inverse[which[tried]], move)).max(1) < 0.01
            rising = (early > -1e-7) & (late > -1e-6) & (late < np.minimum(0.3 * early + 1e-6, 0.01))
            good = (last.status == Status.OK) & (second.status == Status.OK) & settled & rising
            good &= last.loglik > found.loglik[tried] - 0.01
            beyond = 1 / np.expm1(_DEPTHS[2] - _DEPTHS[1])
            last.u[:], last.loglik[:] = (
                np.where(held, sides * EDGE, last.u + beyond * move),
                last.loglik + beyond * late,
            )
        last.cov[held[:, None, :] | held[:, :, None]] = np.nan
        replace_ends(ends, tried[good], jax.tree.map(lambda x: x[good], tops[-1]))

    def failure(self, data: Dataset, status: Status, by_newton: bool, plain: bool) -> EstimationError | None:
        if status not in NUMERICAL:
            return None
        cause = (
            "is not finite, or has no finite derivatives, where the search must go"
            if status == Status.NOT_FINITE
            else "was still changing when the search stopped"
        )
        return EstimationError(
            f"No estimate: the log-likelihood of {self.model.name} {cause}. Check the parameters' ranges and the "
            "function, with jc.check_model, or give start values (start=).",
            status=status.label,
        )
