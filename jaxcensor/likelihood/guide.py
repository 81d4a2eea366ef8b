"""What a model tells the search, on the host: where to begin, and what the end of a climb means."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxcensor.errors import EstimationError
from jaxcensor.likelihood.constraints import EDGE, real
from jaxcensor.likelihood.estimate import End, Estimate
from jaxcensor.likelihood.model import Execution, Model
from jaxcensor.status import Status

Climbs = Callable[[Any, np.ndarray, np.ndarray | None, int], End]
"""(which climbs, their starts as `u`, what is held, most steps) -> their ends. See `newton.holding`."""

FAILED = (Status.BOUNDARY, Status.UNBOUNDED, Status.NOT_FINITE, Status.NOT_CONVERGED)
RUNAWAY, NUMERICAL = FAILED[:2], FAILED[2:]
DOUBTS = (Status.COLLAPSED, Status.RISING)
"""A climb that ends so gives an estimate, if no other gives a better kind."""


class Guide(ABC):
    """In a batch of climbs, climb i is on the data set `which[i]`."""

    always_unbounded = False
    """Whether nearly every data set's likelihood is, so that it is no news."""
    standardised = False
    """Whether theta is just a precision and a location, in which the likelihood is close to concave."""
    locates = False
    """Whether the data do not give their chart outright, so that it has to be looked for."""
    near = 5.0
    """In theta: a climb that ends within this has not run away."""
    passed_over: Mapping[Status, tuple[str, str]] = {}
    """For each of `DOUBTS`: the words for a peak without it, and the verb for one with it."""
    way_out = "Fix a parameter (fixed=) or give a prior (jc.posterior)."

    def __init__(self, model: Model) -> None:
        self.model = model

    # Where to begin.

    @abstractmethod
    def anchors(self) -> Any:
        """What `Likelihood.start` takes for each climb of a wide search, on a leading axis. The first are the best."""

    def usual(self) -> Any:
        """The one anchor of a local search, likewise."""
        return jax.tree.map(lambda x: x[:1], self.anchors())

    def first_starts(self, batch: Any) -> int:
        """How many anchors a local search takes."""
        return 1

    @property
    def searched(self) -> int:
        """How many parameters may have several peaks."""
        return len(self.model.free)

    def one_peak(self, data: Any) -> bool:
        """Whether the likelihood is known to have no second."""
        return False

    def concave(self, data: Any) -> bool:
        """Whether, beyond that, one climb that converges needs no review."""
        return False

    def straight_ridges(self, data: Any) -> bool:
        """Whether the likelihood's ridges are the axes of theta."""
        return False

    def start_near(self, u: np.ndarray) -> np.ndarray:
        """Where the search for a resample begins, given rows of estimates. NaN leaves it to the anchor."""
        return np.where((abs(u) != EDGE).all(-1, keepdims=True), u, np.nan)

    def located(self, batch: Any, start: np.ndarray | None, climb: Callable[[Any], Estimate], pilot: Any) -> Any:
        """The batch with a chart for each data set, in a model that `locates`. `climb` is a local search.

        With a `pilot`, a few data sets like the batch's, all that lack a chart take one from those.
        """
        return batch

    def misplaced(self, batch: Any, ends: Estimate) -> np.ndarray:
        """The data sets that a pilot's chart has not suited, from the end of each one's climb."""
        return np.zeros(len(batch), bool)

    def part(self, batch: Any) -> tuple[Model, Any] | None:
        """A part of long data sets that is enough to explore on, and its model."""
        return None

    # What a climb's end means.

    def holds(self, execution: Execution) -> bool:
        """Whether `climb` holds coordinates so often that every climb should take a mask, and share its program."""
        return False

    def climb(self, climbs: Climbs, batch: Any, which: np.ndarray, starts: np.ndarray, steps: int, held: bool) -> End:
        """The ends from these starts. `held` is what `holds` said."""
        return climbs(slice(None), starts, None, steps)

    def review(self, climbs: Climbs, batch: Any, which: np.ndarray, ends: End, steps: int) -> None:
        """Change the ends that are not what they seem."""
        return

    def judge(self, batch: Any, which: np.ndarray, ends: Estimate) -> None:
        """The part of the review that takes no climbs: it changes statuses."""
        return

    def weigh(self, ends: Estimate) -> None:
        """Change the statuses that a data set's other climbs belie. The axes are (data set, climb)."""
        return

    def suspect(self, batch: Any, ends: Estimate) -> np.ndarray:
        """Which local searches are worth repeating from other anchors, though nothing failed numerically."""
        return np.zeros(len(batch), bool)

    def profile_at_corners(
        self, batch: Any, mle: Estimate, drop: float, targets: Callable[[np.ndarray], np.ndarray], ends: np.ndarray
    ) -> None:
        """Fill in the `ends`, (data sets, 2, targets), that a kernel has left out: see `Likelihood.at_corner`."""
        return

    # What to say.

    def along_ridge(self, data: Any, change: np.ndarray) -> np.ndarray | None:
        """Which parameters take part in a level `change` of `u`, if the chart's coordinates would not tell."""
        return None

    def require_possible(self, data: Any) -> None:
        """Refuse data that no value of the parameters allows."""
        return

    def bounds(self, data: Any) -> dict[str, np.ndarray]:
        """The value that the data keep each of `Model.ends` from passing, where that is one number."""
        return {}

    @property
    def heights_compare(self) -> bool:
        """Whether a difference of the objective means what one of a log-likelihood does."""
        return True

    def doubt(self, data: Any, estimate: Estimate, doubt: Status) -> str:
        """One of `DOUBTS` about an estimate, in words."""
        return doubt.message

    def inaccuracy(self, data: Any, u: np.ndarray) -> str | None:
        """The place and the cause, if the likelihood has lost its digits at this estimate."""
        return None

    def edge_notes(self, data: Any, estimate: Estimate) -> tuple[np.ndarray, list[str]]:
        """Which parameters without a variance it has words of its own for, and those."""
        return np.zeros(len(self.model.free), bool), []

    def where(self, data: Any, values: Mapping[str, float]) -> str:
        """Where the others lie."""
        return "at an end of the range"

    def failure(self, data: Any, status: Status, by_newton: bool, plain: bool) -> EstimationError | None:
        """Its own reason for a failure. The objective is `plain` if it is the likelihood of the data as given."""
        return None

    def blame(self, data: Any, *places: np.ndarray) -> str | None:
        """The place in the data, a colon and the cause, if the likelihood is not finite at one of these `u`."""
        return None

    def motion(self, name: str, upwards: bool) -> str:
        """What a parameter does as it runs away."""
        return self.model.parameters[name].towards(upwards)

    def may_vanish(self, name: str) -> bool:
        """Whether it is worth saying that this parameter goes to 0 in a limit."""
        return self.model.parameters[name] == real

    def consequences(self, data: Any, change: np.ndarray) -> list[str]:
        """What a runaway in this direction of `u` means for the data."""
        return []
