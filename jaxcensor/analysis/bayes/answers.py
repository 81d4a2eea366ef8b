"""A kernel's answers as the user gets them: named, and never plain when in doubt."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.errors import warn
from jaxcensor.estimators.bayes.state import Answer
from jaxcensor.status import Status, labels


class Assessment(NamedTuple):
    """Numbers as computed, doubtful or not, beside their statuses. Each field is shaped like the estimate."""

    value: Any
    error: Any
    """The Monte Carlo error of `value`, or quadrature's error estimate. NaN for an expansion."""
    status: Any
    sd: Any
    sd_status: Any


@dataclass(frozen=True)
class Reply:
    """An answer whose last axis runs over `names`. `arrange` gives such an array the shape that was asked for."""

    answer: Answer
    names: Sequence[str]
    arrange: Callable[[np.ndarray], Any]
    batched: bool

    def estimate(self, loss: object) -> Any:
        return self._vouched(self.answer.estimate, self.answer.status, f"The {loss} estimate")

    def sd(self) -> Any:
        return self._vouched(self.answer.sd, self.answer.sd_status, "The posterior standard deviation")

    def ends(self, kind: str) -> tuple[Any, Any]:
        ends, status = getattr(self.answer, kind), self.answer.interval_status
        return self._vouched(ends[..., 0], status, "The interval"), self._vouched(ends[..., 1], status, None)

    def assessment(self) -> Assessment:
        a = self.answer
        fields = (a.estimate, a.error, labels(a.status), a.sd, labels(a.sd_status))
        return Assessment(*(self.arrange(np.array(x)) for x in fields))

    def _vouched(self, values: Any, status: Any, what: str | None) -> Any:
        """One sample warns. A batch has NaN in place of any number in doubt."""
        if self.batched:
            return self.arrange(np.where(status == Status.OK, values, np.nan))
        for message in complaints(what, self.names, status) if what else ():
            warn(message)
        return self.arrange(values.copy())


class Credible:
    """A Bayes estimate of a curve's value. Axes: a batch's replications, the rows of `covariates`, the argument's.

    `low` and `high` need a method that has intervals. It unpacks as (value, low, high).
    """

    def __init__(self, reply: Reply, loss: object, ends: Callable[[], tuple[Any, Any]]) -> None:
        self._reply, self._ends = reply, ends
        self.value = reply.estimate(loss)

    @property
    def low(self) -> Any:
        return self._ends()[0]

    @property
    def high(self) -> Any:
        return self._ends()[1]

    @property
    def sd(self) -> Any:
        return self._reply.sd()

    @property
    def error(self) -> Any:
        """The Monte Carlo error of `value`, or quadrature's error estimate."""
        return self._reply.assessment().error

    @property
    def status(self) -> Any:
        """Of `value`."""
        return self._reply.assessment().status

    def __iter__(self) -> Iterator[Any]:
        return iter((self.value, *self._ends()))

    def __repr__(self) -> str:
        return f"Credible(value={self.value}, status={self.status})"


def complaints(what: str, names: Sequence[str], status: np.ndarray) -> list[str]:
    """One message for each bad status among one sample's estimands, naming them."""
    messages = []
    for code in np.unique(status[status != Status.OK]):
        which = [names[i] for i in np.flatnonzero(status == code).tolist()]
        listed = ", ".join(which[:5]) + (f" and {len(which) - 5} more" if len(which) > 5 else "")
        messages.append(f"{what} of {listed} is not to be trusted ({Status(code).label}). {Status(code).message}")
    return messages


def like(shapes: Any) -> tuple[list[str], Callable[[np.ndarray], Any]]:
    """Names for the elements of a function's result, and the way back from a flat last axis to its form."""
    leaves, structure = jax.tree.flatten_with_path(shapes)
    names = [
        "the function" + jax.tree_util.keystr(path) + (str(list(index)) if index else "")
        for path, leaf in leaves
        for index in np.ndindex(leaf.shape)
    ]
    edges = np.cumsum([leaf.size for _, leaf in leaves])[:-1]

    def arrange(flat: np.ndarray) -> Any:
        parts = zip(np.split(flat, edges, axis=-1), leaves, strict=True)
        return jax.tree.unflatten(structure, [x.reshape((*flat.shape[:-1], *leaf.shape))[()] for x, (_, leaf) in parts])

    return names, arrange
