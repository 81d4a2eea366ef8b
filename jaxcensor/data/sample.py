"""`Sample`: censored lifetimes, one sample or a batch of them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.arguments import whole_number
from jaxcensor.data.causes import coded
from jaxcensor.data.checks import as_frame, as_numbers, checked_copy, common_shape, lengthened, row_error
from jaxcensor.data.columns import Columns
from jaxcensor.errors import DataError
from jaxcensor.numerics.internals import is_traced

COLUMNS = {
    "lower": 0,
    "upper": np.inf,
    "_count": 0,
    "_entry": 0,
    "_cutoff": np.inf,
    "_cause": 0,
    "_predictors": 0,
    "_position": 0,
}
"""A sample's arrays, and what each holds in a row that says nothing."""


@dataclass(frozen=True)
class _ByIdentity:
    """Lets a data frame ride in a pytree's structure, which must compare and hash."""

    value: Any
    causes: tuple[str, ...] | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.value is self.value and other.causes == self.causes

    def __hash__(self) -> int:
        return id(self.value)


@jax.tree_util.register_pytree_node_class
class Sample:
    """Rows that each say `lower < T <= upper`.

    `lower == upper` is an exact time, `lower == 0` is left-censored and `upper == inf` is right-censored.
    `count` is a frequency weight. A unit is in the data only if it outlived its `entry` (left truncation) and failed by
    its `cutoff` (right truncation). `cause` is the mode of a failure: a label or a number from 1 up, and empty or 0 if
    unknown. `covariates` is a data frame with one row per row.

    Arrays of shape (replications, n) make a batch. Its replications share their covariates, unless those are arrays
    of that shape too. Concrete arrays are checked and copied. Traced ones are taken as they are.
    """

    lower: Any
    upper: Any
    _covariates: Any = None
    causes: tuple[str, ...] | None = None
    """The label of each code in `cause`, from 1 up, unless the causes were given as numbers."""
    source: str | None = None
    """Where the rows came from and how they were read, for the head of a report."""
    _cutoff: Any = None
    _cause: Any = None
    _predictors: Any = None
    """Where each replication has its own covariates: those of one model, as `Regression.with_rows` takes them."""

    _position: Any = None
    """For a minimum-distance estimator, each failure's plotting position."""

    def __init__(
        self,
        lower: Any,
        upper: Any,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        *,
        cutoff: Any = None,
        cause: Any = None,
    ) -> None:
        optional = {"count": count, "entry": 0.0 if entry is None and cutoff is not None else entry, "cutoff": cutoff}
        columns = _arrays(lower=lower, upper=upper, **{k: v for k, v in optional.items() if v is not None})
        if traced := _traced(columns | {"cause": cause}):
            shape = common_shape(columns)
            columns = {name: jnp.broadcast_to(values, shape) for name, values in columns.items()}
        else:
            columns = checked_copy(columns)
        self.lower, self.upper = columns["lower"], columns["upper"]
        self._count, self._entry, self._cutoff = map(columns.get, optional)
        if cause is not None and traced:
            self._cause = jnp.broadcast_to(jnp.asarray(cause) * 1.0, self.shape)
        elif cause is not None:
            self._cause, self.causes = coded(cause, self.upper == np.inf)
        if covariates is not None:
            self.covariates = as_frame(covariates, self.shape)

    @classmethod
    def right_censored(
        cls, time: Any, event: Any, count: Any = None, entry: Any = None, covariates: Any = None, *, cause: Any = None
    ) -> Sample:
        """Units that failed at `time` (event 1) or were still running then (event 0)."""
        xp, time, failed = _time_and_flag(time, "event", event)
        return cls(time, xp.where(failed, time, np.inf), count, entry, covariates, cause=cause)

    @classmethod
    def current_status(cls, time: Any, failed: Any, count: Any = None, covariates: Any = None) -> Sample:
        """Units inspected once, at `time`, and found failed (1) or working (0)."""
        xp, time, failed = _time_and_flag(time, "failed", failed)
        return cls(xp.where(failed, 0.0, time), xp.where(failed, time, np.inf), count, None, covariates)

    @classmethod
    def grouped(cls, edges: Any, counts: Any) -> Sample:
        """`counts[j]` failures in `(edges[j], edges[j + 1]]`.

        Survivors go in a last gap that ends at `inf`, or in one count more than there are gaps.
        """
        columns = _arrays(edges=edges, counts=counts)
        xp: Any = jnp if _traced(columns) else np
        edges, counts = xp.atleast_1d(columns["edges"]), xp.atleast_1d(columns["counts"])
        if counts.shape[-1] == edges.shape[-1]:
            edges = xp.concatenate([edges, xp.full((*edges.shape[:-1], 1), np.inf)], axis=-1)
        if counts.shape[-1] != edges.shape[-1] - 1:
            raise DataError(
                f"{edges.shape[-1]} edges and {counts.shape[-1]} counts have unequal lengths. "
                "Give one count per gap, and at most one more for the survivors."
            )
        if xp is np and (stuck := edges[..., 1:] <= edges[..., :-1]).any():
            raise row_error(tuple(np.argwhere(stuck)[0]), "the edges must increase.")
        return cls(edges[..., :-1], edges[..., 1:], counts)

    @classmethod
    def progressive(cls, times: Any, removals: Any, group: int = 1) -> Sample:
        """Failures at `times`, in order, with `removals[j]` running units withdrawn at failure j.

        In a first-failure test `removals` counts groups of `group` units, and a failure's own group leaves too.
        """
        columns, group = _arrays(times=times, removals=removals), whole_number("group", group)
        xp: Any = jnp if _traced(columns) else np
        if np.shape(columns["times"])[-1:] != np.shape(columns["removals"])[-1:] or not np.ndim(columns["times"]):
            raise DataError("Give one number of removals for each failure time, with 0 for none.")
        times, removals = (xp.broadcast_to(x, common_shape(columns)) for x in columns.values())
        if xp is np:
            cls(times, times)
            if (odd := ~((removals >= 0) & (removals < np.inf) & (removals == np.floor(removals)))).any():
                index = tuple(np.argwhere(odd)[0])
                raise row_error(index, f"removals is {removals[index]:g}, but must be a whole number from 0 up.")
            if (odd := np.diff(times, prepend=0) < 0).any():
                raise row_error(tuple(np.argwhere(odd)[0]), "the failure times must be in increasing order.")
        pairs = [
            (times, times),
            (times, xp.full_like(times, np.inf)),
            (xp.ones_like(times), group * (removals + 1) - 1),
        ]
        lower, upper, count = (xp.stack(pair, -1).reshape(*times.shape[:-1], -1) for pair in pairs)
        used = np.atleast_2d(count > 0).any(0) if xp is np else slice(None)
        return cls(lower[..., used], upper[..., used], count[..., used])

    @classmethod
    def unchecked(cls, *columns: Any) -> Sample:
        """Wrap arrays that are known to be valid, in the order of `COLUMNS`, without copying them."""
        sample = object.__new__(cls)
        sample.__dict__.update(zip_longest(COLUMNS, columns))
        return sample

    def _with(self, **fields: Any) -> Sample:
        """A copy with other attributes, which are not checked."""
        sample = object.__new__(Sample)
        sample.__dict__.update(self.__dict__)
        for name, value in fields.items():
            setattr(sample, name, value)
        return sample

    def _bare(self) -> Sample:
        return Sample.unchecked(*self.tree_flatten()[0])

    def _padded(self, n: int) -> Sample:
        pairs, axis = (
            zip(self._recounted(self.count).tree_flatten()[0], COLUMNS.values(), strict=True),
            len(self.shape) - 1,
        )
        return Sample.unchecked(*(None if x is None else lengthened(x, n, fill, axis) for x, fill in pairs))

    def _recounted(self, count: Any) -> Sample:
        return self._with(_count=count)

    @property
    def count(self) -> Any:
        """Each row's frequency weight; ones where none was given."""
        return self._filled(1.0) if self._count is None else self._count

    @property
    def entry(self) -> Any:
        """Each row's left-truncation time; zeros where none was given."""
        return self._filled(0.0) if self._entry is None else self._entry

    @property
    def cutoff(self) -> Any:
        """Each row's right-truncation time; infinite where none was given."""
        return self._filled(np.inf) if self._cutoff is None else self._cutoff

    @property
    def cause(self) -> Any:
        """Each row's cause of failure, as a number from 1 up; 0 where there is none or it is unknown."""
        return self._filled(0.0) if self._cause is None else self._cause

    @property
    def weighted(self) -> bool:
        """Whether counts were given."""
        return self._count is not None

    @property
    def truncated(self) -> bool:
        """Whether entry times or cutoffs were given."""
        return self._entry is not None

    @property
    def covariates(self) -> Any:
        """A data frame with a row for each row, or None."""
        return self._covariates.frame if isinstance(self._covariates, Columns) else self._covariates

    @covariates.setter
    def covariates(self, frame: Any) -> None:
        self._covariates = frame

    @property
    def _selected(self) -> bool:
        """Whether they keep any unit out."""
        return self.truncated and bool((self.entry > 0).any() or (self.cutoff < np.inf).any())

    @property
    def _own_covariates(self) -> bool:
        """Whether `covariates` has the rows of one replication after another."""
        return self.batched and self.covariates is not None and len(self.covariates) != self.n

    @property
    def shape(self) -> tuple[int, ...]:
        """(n,) for one sample, (replications, n) for a batch."""
        return tuple(self.lower.shape)

    @property
    def n(self) -> int:
        """The number of rows in a replication."""
        return self.shape[-1]

    @property
    def batched(self) -> bool:
        """Whether there is a leading axis of replications."""
        return len(self.shape) == 2

    @property
    def units(self) -> Any:
        """The number of units: the sum of the counts."""
        return self.count.sum(axis=-1)

    def kinds(self) -> dict[str, Any]:
        """The number of units that are exact, left-, right- and interval-censored."""
        exact, right = self.lower == self.upper, self.upper == np.inf
        left = (self.lower == 0) & ~right
        masks = {"exact": exact, "left": left, "right": right, "interval": ~(exact | left | right)}
        return {kind: (self.count * mask).sum(axis=-1) for kind, mask in masks.items()}

    def describe(self) -> str:
        """What was read, and how many rows there are of each kind."""
        totals = {kind: float(np.mean(units)) for kind, units in self.kinds().items()}
        told = ", ".join(
            f"{units:,.10g} {kind if kind == 'exact' else kind + '-censored'}"
            for kind, units in ((k, round(v, 2)) for k, v in totals.items())
        )
        size = f"{self.n:,} row{'s' * (self.n != 1)}"
        if self.weighted:
            size += f", {round(sum(totals.values()), 2):,.10g} units"
        if self.batched:
            size, told = f"{self.shape[0]:,} replications of {size}", f"on average {told}"
        late = self.truncated and (self._cutoff is None or self.entry.any())
        for given, rows, words in [
            (late, lambda: self.entry > 0, "entered late"),
            (self._cutoff is not None, lambda: self.cutoff < np.inf, "right-truncated"),
            (self._cause is not None, lambda: self.cause > 0, "with a known cause"),
        ]:
            told += f"; {np.mean((self.count * rows()).sum(axis=-1)):,.10g} {words}" if given else ""
        return "\n".join(filter(None, [self.source, f"{size}: {told}"]))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Sample:
        """Replications of a batch, or rows of one sample."""
        if not self.batched and isinstance(index, int | np.integer):
            index = np.array([index])
        part = jax.tree.map(lambda column: column[index], self)
        if 0 in part.shape:
            raise DataError("The selection has no rows.")
        if self.covariates is not None and not self.batched:
            part.covariates = self.covariates.iloc[index].reset_index(drop=True)
        elif self._own_covariates:
            rows = np.asarray(np.arange(len(self))[index])[..., None] * self.n + np.arange(self.n)
            part.covariates = self.covariates.iloc[rows.ravel()].reset_index(drop=True)
        return part

    def __repr__(self) -> str:
        concrete = isinstance(self.lower, np.ndarray)
        return f"<Sample: {self.describe()}>" if concrete else f"<Sample of {self.lower!r}>"

    def tree_flatten(self) -> tuple[tuple[Any, ...], _ByIdentity]:
        return tuple(getattr(self, name) for name in COLUMNS), _ByIdentity(self._covariates, self.causes)

    @classmethod
    def tree_unflatten(cls, covariates: _ByIdentity, columns: tuple[Any, ...]) -> Sample:
        sample = cls.unchecked(*columns)
        sample.covariates, sample.causes = covariates.value, covariates.causes
        return sample

    def _filled(self, value: float) -> Any:
        if isinstance(self.lower, np.ndarray):
            return np.broadcast_to(value, self.shape)
        return jnp.full_like(self.lower, value)


def require_sample(sample: object) -> Sample:
    """`sample` itself, or an error that says how to make one."""
    if not isinstance(sample, Sample):
        raise TypeError(
            f"Expected a Sample, got {type(sample).__name__}. "
            "Make one with jc.Sample(lower, upper), or with jc.read from a file or a data frame."
        )
    return sample


def _traced(columns: dict[str, Any]) -> bool:
    return any(is_traced(leaf) for leaf in columns.values())


def _arrays(**columns: Any) -> dict[str, Any]:
    if _traced(columns):
        return {name: jnp.asarray(values) * 1.0 for name, values in columns.items()}
    return {name: as_numbers(name, values) for name, values in columns.items()}


def _time_and_flag(time: Any, name: str, flag: Any) -> tuple[Any, Any, Any]:
    columns = _arrays(time=time, **{name: flag})
    common_shape(columns)
    time, flag = columns.values()
    if _traced(columns):
        return jnp, time, flag != 0
    if (odd := (flag != 0) & (flag != 1)).any():
        index = tuple(np.argwhere(odd)[0])
        raise row_error(index, f"{name} is {flag[index]:g}, but must be 1 (failed) or 0 (not failed).")
    if (odd := ~((time >= 0) & (time < np.inf))).any():
        index = tuple(np.argwhere(odd)[0])
        fault = "NaN (missing)" if np.isnan(time[index]) else "negative" if time[index] < 0 else "infinite"
        raise row_error(index, f"time ({time[index]:g}) is {fault}.")
    return np, time, flag == 1
