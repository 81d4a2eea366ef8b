"""Royston and Parmar's (2002) natural cubic spline for the log cumulative hazard, in log time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from jaxcensor.arguments import whole_number
from jaxcensor.families.definition import WHOLE, Support
from jaxcensor.families.family import Family
from jaxcensor.families.reading import Curves, unknowns
from jaxcensor.families.symmetry import Symmetry
from jaxcensor.likelihood.constraints import real
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.special import elementary as el

MOST_KNOTS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Spline(Family):
    """A fit uses its `general` form, whose knots are constants, so that one program serves any data."""

    log_knots: tuple[float | None, ...] = ()
    """From boundary to boundary; None where a sample is to decide."""

    @property
    def knots(self) -> tuple[float | None, ...]:
        """As times, the two boundary knots included."""
        return tuple(None if x is None else float(np.exp(x)) for x in self.log_knots)

    @property
    def general(self) -> Spline:
        return _general(len(self.log_knots))

    def shown(self, fixed: Mapping[str, Any]) -> Family:
        return _spline(tuple(float(fixed[name]) for name in self.constants)) if self.constants else self

    def unplaced(self) -> ValueError:
        return ValueError(
            f"{self.name} takes its knots from the sample that it is fitted to, and here there is none. Give their "
            "times, as in jc.spline([2, 5], boundary=(1, 9)), or use the family of a fit."
        )

    def composed(self) -> tuple[Support, Curves]:
        level, slope = self._at_time(TIME)
        cumhaz, log_rate = el.capped_exp(level), nodes.log(slope) + level
        return WHOLE, Curves(-cumhaz, cumhaz, level, level, log_rate - cumhaz, log_rate)

    def known_symmetry(self) -> Symmetry:
        return Symmetry(self, hazard_parameter=0)

    @cached_property
    def slopes_between(self) -> list[tuple[Node, Node]]:
        """For each two neighbouring knots, the log time at which log H is least steep, and its slope there."""
        found, knots = [], self._knot_nodes
        for a, b in pairwise(knots):
            # The slope is a parabola, known from three points.
            first, middle, last = (self._at_time(y)[1] for y in (a, (a + b) / 2, b))
            quadratic, rise = 2 * (first + last) - 4 * middle, 4 * middle - 3 * first - last
            inside = (quadratic > 0) & (rise < 0) & (-rise < 2 * quadratic)
            x = where(inside, -rise / (2 * quadratic), where(last < first, 1, 0))
            found.append((a + x * (b - a), first + x * (rise + x * quadratic)))
        return found

    @property
    def _knot_nodes(self) -> list[Node]:
        if self.constants:
            return unknowns(len(self.names))[len(self.log_knots) :]
        if None in self.log_knots:
            raise self.unplaced()
        return [nodes.constant(float(x or 0)) for x in self.log_knots]

    def _at_time(self, y: Node) -> tuple[Node, Node]:
        """log H and its slope. Beyond the last knot the cubes would only cancel, so the line is drawn from there."""
        knots, gamma = self._knot_nodes, unknowns(len(self.log_knots))
        within, level, slope = where(y < knots[-1], y, knots[-1]), gamma[0], gamma[1]
        cubes = [nodes.total(-g * (knots[-1] - k) for g, k in zip(gamma[2:], knots[1:], strict=False)), *gamma[2:]]
        cubes[0] /= knots[-1] - knots[0]
        for weight, knot in zip(cubes, knots, strict=False):
            past = where(within > knot, within - knot, 0)
            level += weight * (past * past * past)
            slope += weight * (3 * past * past)
        return level + gamma[1] * within + slope * (y - within), slope


def basis_at(knots: np.ndarray) -> np.ndarray:
    """(knots, coefficients): the spline's basis at its own knots."""
    cubes = np.maximum(knots[:, None] - knots, 0) ** 3
    return np.c_[np.ones(len(knots)), knots, cubes[:, 1:-1] - cubes[:, :1] * (knots[-1] - knots[1:-1]) / np.ptp(knots)]


@lru_cache(maxsize=256)
def _spline(log_knots: tuple[float | None, ...]) -> Spline:
    family: Spline = Spline(
        name=f"spline({len(log_knots) - 2})",
        parameters={f"gamma{j}": real for j in range(len(log_knots))},
        function=lambda t, /, **params: family(t, **params),
        doc="log(-log S(t)) is a natural cubic spline in log t",
        token=f"spline {log_knots}",
        state="",
        one_peak=True,
        log_knots=log_knots,
    )
    return family


@lru_cache
def _general(count: int) -> Spline:
    plain, constants = _spline((None,) * count), tuple(f"log_knot{j}" for j in range(count))
    parameters = {**plain.parameters, **dict.fromkeys(constants, real)}
    return replace(plain, parameters=parameters, constants=constants, token=f"spline of {count}")


def spline(knots: int | Sequence[float] = 1, boundary: Sequence[float] | None = None) -> Spline:
    """Royston and Parmar's family: log H(t) is a natural cubic spline in log t. With no knots it is the Weibull.

    `knots` is how many lie inside, or their times. As in flexsurv, so many go at evenly spaced quantiles of the log
    failure times, and the two `boundary` knots at the first and the last. Covariates act on the hazard.
    """
    inner: list[Any]
    if isinstance(knots, Integral) or np.ndim(knots) == 0:
        inner = [None] * whole_number("knots", knots, 0, MOST_KNOTS)
    else:
        inner = list(knots)  # type: ignore[arg-type]
        whole_number("The number of knots", len(inner), 0, MOST_KNOTS)
    if boundary is not None and np.shape(boundary) != (2,):
        raise ValueError(f"boundary must be two times, got {boundary!r}.")
    times = [None, *inner, None] if boundary is None else [boundary[0], *inner, boundary[1]]
    given = np.array([x for x in times if x is not None])
    if given.dtype.kind not in "iuf" or not (np.isfinite(given).all() and (np.diff(given, prepend=0) > 0).all()):
        raise ValueError(f"The knots must be times above 0, in increasing order and within any boundary; got {given}.")
    family = _spline(tuple(None if x is None else float(np.log(x)) for x in times))
    if not any(inner):
        return family
    return replace(family, name=f"spline([{', '.join(f'{x:g}' for x in inner)}])")
