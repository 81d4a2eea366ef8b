"""The integral of a positive function from a point out to infinity, by panels whose width adapts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.nodes import Node, by_precision, exp, frozen, log, substitute, variable, where
from jaxcensor.numerics.graph.tables import Iteration, Orders, Recurrence, differentiated, state

# A step in the integrand takes about 60 panels.
_NODES, _MOST_PANELS = 16, 1200
# The integral ends after this many panels in a row that add nothing. They grow fast, so they cross a gap.
_IDLE_PANELS = 3
# Each panel first looks so many of its widths ahead. On a steep rise that shows what may be neglected.
_AHEAD = 16


def lobatto(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights on (-1, 1). The ends are just inside, where an integrand has its own panel's limit."""
    last = np.polynomial.Legendre.basis(count - 1)
    points = np.r_[-1, last.deriv().roots().real, 1]
    points[1:-1] -= last.deriv()(points[1:-1]) / last.deriv(2)(points[1:-1])
    return points.clip(-1 + 1e-11, 1 - 1e-11), 2 / (count * (count - 1) * last(points) ** 2)


def _growth(most: float, width: Node) -> Node:
    """A factor that takes a width no further than a formula can be trusted."""
    factor = 2 + 20 / width
    return where(factor < most, factor, most)


class TailIntegral(Recurrence):
    """(x, direction, *parameters) -> the log of the integral of exp(`log_f`) from x, upwards or downwards.

    With a `length`, one of the parameters, it goes only so far. It then has no derivative in that or in x.
    """

    def __init__(self, log_f: Node, x: Node, parameters: Sequence[Node], length: Node | None = None) -> None:
        super().__init__(self._panels, f"integral {log_f.rank}")
        self.log_f, self.x, self.parameters, self.length = log_f, x, parameters, length

    def partial(self, i: int, orders: Orders, args: Sequence[Node]) -> Node:
        """The derivative in x is the integrand, whatever jumps lie beyond."""
        if i:
            return super().partial(i, orders, args)
        variables = [variable("integral", k) for k in range(len(args))]
        slope = -variables[1] * exp(self._at(self.log_f, variables[0], variables[2:]) - self(*variables))
        return substitute([differentiated(slope, variables, orders)], dict(zip(variables, args, strict=True)))[0]

    def _at(self, node: Node, x: Node, parameters: Sequence[Node]) -> Node:
        return substitute([node], dict(zip([self.x, *self.parameters], [x, *parameters], strict=True)))[0]

    def _panels(self, x: Node, direction: Node, *parameters: Node) -> Iteration:
        """Each step takes one Lobatto node. A panel is kept if its last Legendre coefficients are small.

        The nodes include the panel's ends, so a step in the integrand cannot hide beyond the last of them.
        However low its nodes are, a panel in which they rise and then fall steeply may hold a peak, and is not kept.
        """
        points, weights = lobatto(_NODES)
        nulls = [weights * np.polynomial.legendre.legval(points, np.eye(_NODES)[k]) for k in (-1, -2)]
        point, weight, last, odd, even = (variable("panel", k) for k in range(5))
        columns = {
            point: np.r_[_AHEAD, (points + 1) / 2],
            weight: np.r_[0, weights / 2],
            last: np.eye(_NODES + 1)[-1],
            odd: np.r_[0, nulls[0]],
            even: np.r_[0, nulls[1]],
        }
        whole, panel = state("whole", *parameters), state("panel", *parameters)
        start, width, top, first_error, second_error, idle, count = map(state, "abcdefg")
        previous, turns, furthest, beyond = map(state, "hijk")

        length = None if self.length is None else frozen(self._at(self.length, x, parameters))
        scouting = point > 1
        place = start + width * where(scouting, _growth(_AHEAD, width), point)
        if length is not None:
            place = where(scouting & (place >= length), (start + length) / 2, place)
        height = self._at(self.log_f, x + direction * place, parameters)
        # A formula may break down where the integral never gets.
        height = where(scouting & ~(height < math.inf), -math.inf, height)
        rise = frozen(height - previous)
        rising = (rise > 1e-6 * abs(previous)) & (rise < math.inf)
        steep = (rise < -3 - 1e-6 * abs(previous)) & (rise > -math.inf)
        turned = where((turns > 0.5) & steep, 2, where((turns < 0.5) & rising, 1, turns))
        # Sums are held in units of the highest value so far.
        new_top = frozen(where(height > top, height, top))
        rescale, value = exp(top - new_top), where(height - new_top > -700, width * exp(height - new_top), 0)
        before, added = whole * rescale, panel * rescale + where(scouting, 0, weight * value)
        errors = first_error * rescale + odd * value, second_error * rescale + even * value
        error, allowed = abs(errors[0]) + abs(errors[1]), by_precision(1e-9, 1e-4) * (before + added + 1e-6 * width)
        ends = last > 0.5
        slight = (added <= 1e-18 * before) & ((before > 0) | (start > 2000)) & (start >= furthest)
        peaked, nothing = (turned > 1.5) | (slight & rising & (beyond < height)), slight & ~rising
        kept = ends & (((error <= allowed) & ~peaked) | (width < 1e-13 * (1 + abs(x) + start)))
        following = {
            whole: where(kept, before + added, before),
            panel: where(ends, 0, added),
            start: where(kept, start + width, start),
            width: width
            * where(
                ends, where(kept, where(nothing, _growth(32, width), where(error * 1000 <= allowed, 2, 1)), 0.25), 1
            ),
            top: new_top,
            first_error: where(ends, 0, errors[0]),
            second_error: where(ends, 0, errors[1]),
            idle: where(ends, where(kept & nothing, idle + 1, 0), idle),
            count: count + last,
            previous: where(scouting, math.inf, frozen(height)),
            beyond: where(scouting, frozen(height), beyond),
            turns: where(ends, 0, turned),
            furthest: where((height > new_top - 30) & (place > furthest), place, furthest),
        }
        slope = frozen(abs(self._at(derivative(self.log_f, self.x), x, parameters)))
        first: dict[Node, Node | float] = dict.fromkeys(following, 0.0)
        first[width], first[top] = where(slope > 4, 4 / slope, 1), -1e300
        open_ = idle < _IDLE_PANELS
        first[previous] = math.inf
        if length is not None:
            for widths, left in ((first, length), (following, length - following[start])):
                widths[width] = where(left < widths[width], left, widths[width])
            open_ &= start < length * by_precision(1 - 1e-14, 1 - 1e-6)
        return Iteration(
            first,
            following,
            open_ & (count < _MOST_PANELS) & (whole >= 0),
            where(open_, math.nan, top + log(whole)),
            columns,
        )
