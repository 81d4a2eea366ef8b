"""What can be seen of one unit under each design, as rows that depend on one or two variables in (0, 1).

A row's weight is the design's share of its probability. The row's own likelihood is the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.designs.inspection import CurrentStatus, Grouped, Middle, Visits
from jaxcensor.designs.stopping import Complete, RandomRight, TypeI
from jaxcensor.families.curves.time_axis import TimeAxis
from jaxcensor.numerics.solve.piecewise import looked_up, tabulated
from jaxcensor.numerics.solve.quadrature import Mesh, Nodes, equal_cells

FOR_EVER = 690.0
"""A log time."""
MOST_VISITS = 12
# A cumulative hazard that no unit outlives, and the means that no exponential time of a design lasts.
_ALL_GONE, _LONGEST = 30.0, 24.0
_NODES = 35


def _exponential_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For a standard exponential, with nodes that crowd towards 0."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return -np.log1p(-(((x + 1) / 2) ** 2)), w * (x + 1) / 2


_BEYOND = _exponential_rule(5)


class Law(NamedTuple):
    """A lifetime distribution, for arrays of log times."""

    xp: Any
    log_cumhaz: Callable[[Any], Any]
    log_time: Callable[[Any], Any]
    """Its inverse."""
    ends: tuple[Any, Any]
    """Of its support."""
    scored: Callable[[Any, Any], tuple[Any, Any]]
    """The rows' two ends -> their log-likelihoods, and their scores on a last axis."""

    def marks(self, end: Any = FOR_EVER, middle: Any = 0.7, last: Any = _ALL_GONE) -> Any:
        """For a `TimeAxis` over the failures up to the log time `end`. The others are cumulative hazards."""
        xp = self.xp
        level = xp.fmin(xp.fmax(self.log_cumhaz(xp.full(1, end))[0] - 0.7, -FOR_EVER), xp.log(middle))
        return xp.fmin(self.log_time(xp.stack([level - 27, level - 2.3, level, xp.log(last)])), end)


class Weighted(NamedTuple):
    """Rows in log time. The arrays broadcast."""

    low: Any
    high: Any
    weight: Any
    slope: Any = 0.0
    """Where the weight depends on the cumulative hazard, its derivative in that."""


class Part(NamedTuple):
    rows: Callable[[list[Any], list[Any]], Weighted]
    """Of the nodes and weights of `numerics.solve.quadrature`."""
    start: Mesh
    nodes: Nodes
    """Enough that an ordinary family needs no more cells."""
    axis: TimeAxis | None = None
    """Where the rows' weights do not show the steps of the distribution function: the axis to follow it along."""


Kind = Callable[[Any, Any], list[Weighted]]
"""Nodes and weights in one variable -> rows."""


def in_one_variable(law: Law, axis: TimeAxis | None, *kinds: Kind, cells: int = 1, nodes: int = _NODES) -> Part:
    def rows(points: list[Any], weights: list[Any]) -> Weighted:
        found = [law.xp.broadcast_arrays(*each) for kind in kinds for each in kind(points[0], weights[0])]
        return Weighted(*(law.xp.concatenate(column, 1) for column in zip(*found, strict=True)))

    return Part(rows, equal_cells(cells), (nodes,), axis)


def _failures(law: Law, marks: Any, seen: Callable[[Any], Any] = lambda t: 1) -> tuple[TimeAxis, Kind]:
    """`seen` is the chance that a failure at a time is seen exactly."""
    axis = TimeAxis.through(marks, law.ends)

    def rows(x: Any, w: Any) -> list[Weighted]:
        y, slope = axis.at(x)
        return [Weighted(y, y, w * slope * seen(law.xp.exp(y)))]

    return axis, rows


def _certain(low: Any, high: Any) -> Kind:
    """Rows whose ends the design fixes."""
    return lambda x, w: [Weighted(low[:, None], high[:, None], w.sum(1, keepdims=True))]


def _looks(law: Law, marks: Any, scale: Any, distribution: str, failed: bool, running: bool) -> tuple[TimeAxis, Kind]:
    """A unit that is seen at a random time, and may be found `failed` or `running`."""
    xp, uniform, log_scale = law.xp, distribution == "uniform", law.xp.log(scale)
    middle, end = xp.minimum(marks[2], log_scale - 0.7), log_scale + np.log(1 if uniform else _LONGEST)
    early = middle - xp.minimum(marks[2] - marks[1], 2.3)
    axis = TimeAxis.through(xp.stack([middle - _LONGEST, early, middle, end if failed else xp.minimum(end, marks[3])]))

    def rows(x: Any, w: Any) -> list[Weighted]:
        y, slope = axis.at(x)
        ratio = xp.exp(y - log_scale)
        weight = w * slope * ratio * (1 if uniform else xp.exp(-ratio))
        return [Weighted(-np.inf, y, weight)] * failed + [Weighted(y, np.inf, weight)] * running

    return axis, rows


def _up_to(end: Any, scale: Any, x: Any) -> tuple[Any, Any]:
    """Takes (0, 1) to (0, end), by steps that lengthen beyond `scale`. Also gives the derivative."""
    share = end / (end + scale)
    rest = (1 - x) + x * scale / (end + scale)
    return scale * share * x / rest, scale * share / rest**2


def _between(law: Law, start: Any, width: Any, weight: Any) -> Weighted:
    """An interval that rounds to a point is no exact row."""
    low, high = law.xp.log(start), law.xp.log(start + width)
    return Weighted(low, high, law.xp.where(high > low, weight, 0))


def _log_end(design: Any, law: Law) -> Any:
    return law.xp.log(design.scale * (1 if design.distribution == "uniform" else _LONGEST))


def _type_1(design: Any, law: Law) -> list[Part]:
    end = law.xp.log(law.xp.full(1, design.time))
    return [in_one_variable(law, *_failures(law, law.marks(end[0])), _certain(end, end + np.inf))]


def _random_right(design: Any, law: Law) -> list[Part]:
    marks = law.marks(_log_end(design, law))

    def stays(t: Any) -> Any:
        return 1 - t / design.scale if design.distribution == "uniform" else law.xp.exp(-t / design.scale)

    _, leaving = _looks(law, marks, design.scale, design.distribution, False, True)
    return [in_one_variable(law, *_failures(law, marks, stays), leaving)]


def _current_status(design: Any, law: Law) -> list[Part]:
    marks = law.marks(_log_end(design, law))
    return [in_one_variable(law, *_looks(law, marks, design.scale, design.distribution, True, True), cells=3, nodes=30)]


def _grouped(design: Any, law: Law) -> list[Part]:
    edges = law.xp.concatenate([np.array([-np.inf]), law.xp.log(law.xp.asarray(design.times)), np.array([np.inf])])
    return [in_one_variable(law, None, _certain(edges[:-1], edges[1:]), nodes=1)]


def _middle(design: Any, law: Law) -> list[Part]:
    xp, a, b, marks = law.xp, design.start_rate, design.width_rate, law.marks()
    median, last = xp.exp(marks[2]), xp.exp(marks[3])

    def seen(t: Any) -> Any:
        gap = xp.maximum(abs(a - b), 1e-12 * a)
        return 1 + a * xp.exp(-xp.minimum(a, b) * t) * xp.expm1(-gap * t) / gap

    def hidden(x: list[Any], w: list[Any]) -> Weighted:
        # Where the density is infinite at 0, the starts crowd there.
        steep, end = marks[2] - marks[1] > 2.6, xp.minimum(last, _LONGEST / a)
        start, outer = _up_to(end, xp.where(steep, 6, 1.5) * xp.minimum(median, 1 / a), x[0] * xp.where(steep, x[0], 1))
        chance = w[0] * xp.where(steep, 2 * x[0], 1) * outer * a * xp.exp(-a * start)
        reach = xp.minimum(last - start, _LONGEST / b)
        width, inner = _up_to(reach, 3 * xp.minimum(median, 1 / b), x[1])
        # Intervals that outlast every unit hardly differ, and take a few nodes of their own.
        beyond = xp.exp(-b * reach) * w[1].sum(2, keepdims=True) * _BEYOND[1]
        widths = xp.concatenate([width, reach + _BEYOND[0] / b], 2)
        return _between(law, start, widths, chance * xp.concatenate([w[1] * inner * b * xp.exp(-b * width), beyond], 2))

    return [in_one_variable(law, *_failures(law, marks, seen)), Part(hidden, equal_cells(1, 2), (27, 17))]


@lru_cache(maxsize=16)
def _visit_densities(visits: int) -> tuple[np.ndarray, np.ndarray]:
    """Tables in gaps: of a visit that has another after it, and of the last. Both are polynomials within a gap."""
    from scipy.stats import irwinhall

    each = tabulated(lambda x: np.array([irwinhall.pdf(x, j) for j in range(1, visits + 1)]), visits)
    return each[:, :-1].sum(1), each[:, -1]


def _visits(design: Any, law: Law) -> list[Part]:
    xp, count, gap, (earlier, last) = law.xp, design.visits, design.gap, _visit_densities(design.visits)
    marks = law.marks(xp.log(count * gap))
    scale = xp.minimum(xp.exp(marks[2]), gap)

    def visit(x: Any, w: Any, gaps: int, density: np.ndarray) -> tuple[Any, Any]:
        """A gap is a cell, and the nodes of the first crowd towards 0."""
        early, slope = _up_to(1.0, 8 * scale / gap, xp.minimum(x * gaps, 1) ** 2)
        where, slope = xp.where(x * gaps < 1, early, x * gaps), xp.where(x * gaps < 1, 2 * x * gaps * slope, 1)
        return gap * where, w * gaps * slope * looked_up(density, where, xp)

    def running(x: Any, w: Any) -> list[Weighted]:
        time, weight = visit(x, w, count, last)
        return [Weighted(xp.log(time), np.inf, weight)]

    def between(x: list[Any], w: list[Any]) -> Weighted:
        (time, weight), (wait, slope) = visit(x[0], w[0], count - 1, earlier), _up_to(gap, 8 * scale, x[1])
        return _between(law, time, wait, weight * (w[1] * slope / gap))

    first = _looks(law, marks, gap, "uniform", True, False)
    ends = in_one_variable(law, *first, running, cells=count, nodes=max(_NODES // count, 16))
    return [ends, Part(between, equal_cells(count - 1, 2), (13, 10))] if count > 1 else [ends]


PARTS: dict[type, Callable[[Any, Law], list[Part]]] = {
    Complete: lambda _, law: [in_one_variable(law, *_failures(law, law.marks()))],
    TypeI: _type_1,
    RandomRight: _random_right,
    CurrentStatus: _current_status,
    Grouped: _grouped,
    Middle: _middle,
    Visits: _visits,
}
