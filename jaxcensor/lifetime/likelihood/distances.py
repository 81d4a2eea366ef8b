"""What a failure adds to the objective of a minimum-distance estimator. The solver maximises the sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

from jaxcensor.families.reading import Curves
from jaxcensor.lifetime.likelihood.rows import COLUMNS, ROW, at_time
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.nodes import Node, variable, where
from jaxcensor.numerics.graph.tables import Iteration, Orders, Recurrence, differentiated, state
from jaxcensor.numerics.special import elementary as el

Inverse = Callable[[Node], Node]
"""log H -> log t."""

_POSITION = where(ROW.point, COLUMNS.position, 0.5)
MAGNIFIED = variable("magnified")
"""One over the last failure's position. Else few failures among many units make a distance too small to climb."""


def term_of(distance: str, curves: Curves, inverse: Inverse | None, longest: Node) -> Node:
    """`longest` is the log of the last time, which gives a distance in time its unit."""
    at = at_time(curves, ROW.lower)
    if distance == "probability":
        gap = MAGNIFIED * (el.one_minus_exp(-at.log_survival) - _POSITION)
    elif distance == "log_probability":
        return _POSITION * el.log_cdf(at.log_cumhaz) + (1 - _POSITION) * at.log_survival
    else:
        y = (inverse or partial(_solved, curves))(nodes.log(-el.log1p(-_POSITION)))
        gap = y - ROW.lower if distance == "log_time" else nodes.exp(y - longest) - nodes.exp(ROW.lower - longest)
    return -gap * gap


def _solved(curves: Curves, level: Node) -> Node:
    others = sorted(curves.log_cumhaz.free - {TIME}, key=lambda x: str(x.data))
    return _Root(curves.log_cumhaz, others)(level, nodes.frozen(ROW.lower), *others)


class _Root(Recurrence):
    """(level, start, *others) -> the `TIME` at which an increasing graph reaches the level."""

    def __init__(self, graph: Node, others: Sequence[Node]) -> None:
        super().__init__(self._halley, f"root {graph.rank}")
        self.graph, self.others = graph, others

    def partial(self, i: int, orders: Orders, args: Sequence[Node]) -> Node:
        """By the implicit function theorem, so that no derivative is carried through the loop."""
        given = [variable("root", k) for k in range(len(args))]
        rise = [nodes.ONE, nodes.ZERO][i] if i < 2 else -derivative(self.graph, self.others[i - 2])
        slope = self._at(rise / derivative(self.graph, TIME), self(*given), given[2:])
        return nodes.substitute([differentiated(slope, given, orders)], dict(zip(given, args, strict=True)))[0]

    def _at(self, node: Node, y: Node, others: Sequence[Node]) -> Node:
        return nodes.substitute([node], dict(zip([TIME, *self.others], [y, *others], strict=True)))[0]

    def _halley(self, level: Node, start: Node, *others: Node) -> Iteration:
        """A step that leaves the bracket, or is long, gives way to bisection or to a stride."""
        y, low, high, last, n = map(state, ("y", "low", "high", "last", "n"))
        excess = self._at(self.graph, y, others) - level
        rise = derivative(self.graph, TIME)
        slope, curvature = self._at(rise, y, others), self._at(derivative(rise, TIME), y, others)
        newton = -excess / slope
        curved = newton * curvature / (2 * slope)
        move = where(abs(curved) < 0.5, newton / (1 + curved), newton)
        above = ~(excess <= 0)
        new_low, new_high, stride = where(above, low, y), where(above, y, high), 2 * abs(y - start) + 2
        useful = (y + move >= new_low) & (y + move <= new_high) & (abs(move) < stride)
        other = where(new_high - new_low < 1e200, (new_low + new_high) / 2 - y, where(above, -stride, stride))
        step = where(useful, move, other)
        # Halley's error is the cube of its step, and that of a bisection is the step itself.
        error = where(useful & (abs(curved) < 0.5), abs(step) * step * step, abs(step))
        following = {y: y + step, low: new_low, high: new_high, last: error, n: n + 1}
        open_ = last > nodes.by_precision(1e-14, 1e-6)
        first = {y: start, low: nodes.constant(-math.inf), high: math.inf, last: 1.0, n: 0.0}
        return Iteration(first, following, open_ & (n < 70) & (abs(y - start) < 700), where(open_, math.nan, y))  # type: ignore[arg-type]
