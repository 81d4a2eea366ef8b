"""A sample's rows in log time, and one row's log-likelihood for every kind of row."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.reading import Curves
from jaxcensor.numerics.calculus.integral import TailIntegral
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import formula, nodes
from jaxcensor.numerics.graph.nodes import Node, variable, where
from jaxcensor.numerics.special import elementary as el


class Rows(NamedTuple):
    """A sample's rows in log time. An end at 0 or at infinity is infinite, as is an entry at time 0."""

    low: Any
    high: Any
    entry: Any = None
    weight: Any = None
    position: Any = None
    """The plotting position, for a model with a `distance`."""
    cutoff: Any = None
    """Rows with one have an entry too."""
    cause: Any = None

    @property
    def truncation(self) -> int:
        """0 for none, 1 with entries, and 2 with cutoffs as well."""
        return (self.entry is not None) + (self.cutoff is not None)

    def timed(self, change: Callable[[Node], Node], values: dict[Node, Any]) -> Rows:
        """The rows with each of their times changed. `values` are those of any further variables."""
        names = ["low", "high", "entry", "cutoff"][: 2 + self.truncation]
        found = formula.apply([change(getattr(COLUMNS, name)) for name in names], self.columns() | values)
        return self._replace(**dict(zip(names, found, strict=True)))

    def columns(self) -> dict[Node, Array]:
        """The values of the variables in `COLUMNS`."""
        return {x: value for x, value in zip(COLUMNS, self, strict=True) if value is not None}

    def flagged(self, where: Callable[..., Any] = jnp.where) -> Row:
        left, right = self.low <= -np.inf, self.high >= np.inf
        lower = where(left, where(right, 0.0, self.high), self.low)
        row = Row(lower, where(right, lower, self.high), left, right, self.high <= self.low)
        if self.entry is None:
            return row
        return row._replace(entry=where(self.entry > -np.inf, self.entry, lower), late=self.entry > -np.inf)


class Row(NamedTuple):
    """The same, as arrays or as nodes, with each infinite end flagged and holding a harmless stand-in."""

    lower: Any
    upper: Any
    left: Any
    right: Any
    point: Any
    """Exact, or so narrow that the density at the midpoint is more accurate than S(lower) - S(upper)."""
    entry: Any = None
    late: Any = None


COLUMNS = Rows(*map(variable, Rows._fields))
ROW, WEIGHT = COLUMNS.flagged(where), COLUMNS.weight
_RESOLUTION = variable("resolution")


def in_logs(times: Rows, intervals: bool = True) -> Rows:
    """Rows, from their times."""

    def logged(x: Node) -> Node:
        value = logged(COLUMNS.low) if x is COLUMNS.high and not intervals else where(x > 0, nodes.log(x), -np.inf)
        return where(x < np.inf, value, np.inf) if x in (COLUMNS.high, COLUMNS.cutoff) else value

    return times.timed(logged, {})


def merge_narrow(rows: Rows, times: Rows, resolution: Array) -> tuple[Rows, Array]:
    """Make each narrow interval a point; and the log of what turns the density of log T there into its probability.

    The density changes little over `resolution`, in log time. The midpoint rule errs by the square of the
    relative width and the difference by eps over it: they cross near eps^(1/3).
    """
    width = variable("width")
    narrow = (COLUMNS.high - COLUMNS.low <= nodes.by_precision(1.8e-5, 0.015) * _RESOLUTION) & (width > 0)
    middle = (COLUMNS.low + COLUMNS.high) / 2
    outputs = [
        where(narrow, middle, COLUMNS.low),
        where(narrow, middle, COLUMNS.high),
        where(narrow, nodes.log(width) - middle, 0),
    ]
    low, high, log_width = formula.apply(
        outputs, rows.columns() | {width: times.high - times.low, _RESOLUTION: resolution}
    )
    return rows._replace(low=low, high=high), log_width


class Terms(NamedTuple):
    """What each kind of row adds to the log-likelihood, as graphs in `ROW`."""

    point: Node
    """The log density of log T."""
    right: Node
    interval: Node
    """log(S(lower) - S(upper)). It serves a right-censored row too."""
    truncated: tuple[Node, Node, Node]
    """By `Rows.truncation`: minus the log probability that the unit is in the data."""

    def of_any_row(self, truncation: int, intervals: bool = True) -> Node:
        value = where(ROW.point, self.point, self.interval if intervals else self.right)
        return where(ROW.left & ROW.right, 0, value) + self.truncated[truncation]


def terms_of(curves: Curves, careful: bool, susceptible: tuple[Curves, Node] | None = None) -> Terms:
    """A cure model gives the curves of the units that do fail, and the logarithm of their share.

    The cured share cancels from S(lower) - S(upper), so it is taken out before it can swamp the rest.
    """
    lower, entry = (at_time(curves, y) for y in (ROW.lower, ROW.entry))
    if susceptible is None:
        interval = _log_probability(curves, careful)
    else:
        interval = where(ROW.right, lower.log_survival, _log_probability(susceptible[0], careful) + susceptible[1])
    (window,) = nodes.substitute(
        [where(ROW.left & ROW.right, 0, interval)], {COLUMNS.low: COLUMNS.entry, COLUMNS.high: COLUMNS.cutoff}
    )
    truncated = (nodes.ZERO, where(ROW.late, -entry.log_survival, 0), -window)
    return Terms(lower.log_pdf, lower.log_survival, interval, truncated)


def with_causes(terms: Terms, log_survival: Node, log_rates: Sequence[Node]) -> Terms:
    """A failure of known cause has the density S times that mode's hazard, which an interval integrates."""
    known, rate = COLUMNS.cause > 0.5, log_rates[0]
    for number, other in enumerate(log_rates[1:], 1):
        rate = where(COLUMNS.cause > number + 0.5, other, rate)
    # The integral runs back from the upper end: over the interval in one unit, or for ever.
    back, end, stride, length = (variable("cause", name) for name in ("back", "end", "stride", "length"))
    point, log_f = (nodes.substitute([rate + log_survival], {TIME: y})[0] for y in (ROW.lower, end - back * stride))
    variables = sorted((log_f.free | {length}) - {back}, key=lambda x: x.rank)
    spanned, width = known & ~ROW.point & ~ROW.right, where(ROW.left, 1, ROW.upper - ROW.lower)
    values = {end: ROW.upper, stride: width, length: where(spanned, where(ROW.left, 1e300, 1), 0)}
    integral = TailIntegral(log_f, back, variables, length)(0, 1, *(values.get(x, x) for x in variables))
    return terms._replace(
        point=where(known, point, terms.point), interval=where(spanned, integral + nodes.log(width), terms.interval)
    )


def at_time(curves: Curves, y: Node) -> Curves:
    return Curves(*nodes.substitute(curves, {TIME: y}))


def _log_probability(curves: Curves, careful: bool) -> Node:
    """-H(lower) + log(1 - exp(H(lower) - H(upper)))."""
    lower, upper = at_time(curves, ROW.lower), at_time(curves, ROW.upper)
    a, b = (x.cumhaz if careful else -x.log_survival for x in (lower, upper))
    before = where(ROW.left, 0, a)
    gap, rest = b - before, -before
    if careful:
        # Far in the left tail the probability is H(upper) - H(lower), which is taken in logarithms lest it underflow.
        early = (b < nodes.exp(el.UNDERFLOW)) & ~ROW.right
        gap = where(early, where(ROW.left, math.inf, upper.log_cumhaz_if_tiny - lower.log_cumhaz_if_tiny), gap)
        rest = where(early, upper.log_cumhaz_if_tiny, rest)
    else:
        floor = nodes.exp(el.UNDERFLOW) if curves.cumhaz is -curves.log_survival else nodes.by_precision(1e-6, 1e-4)
        least = floor + nodes.by_precision(1e-7, 1e-5) * before
        gap = nodes.revalued(where(gap < least, math.nan, gap), gap)
    return where(ROW.right | (gap > 700), 0, nodes.log(el.one_minus_exp(gap))) + rest
