"""A formula's values and derivatives over all times, for `jc.check_family` to judge. It compiles nothing."""

from __future__ import annotations

import numpy as np

from jaxcensor.families.definition import WHOLE, Support
from jaxcensor.families.family import Family
from jaxcensor.families.reading import Curves, log_time_in, look, unknowns
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.derivatives import derivative

_STEP = 1e-6


class Probe:
    """Every array has an axis of parameter values, the rows of `u`, and one of times."""

    def __init__(self, family: Family, curves: Curves, support: Support, u: np.ndarray) -> None:
        self.family, self.curves, self.support, self.u = family, curves, support, u
        # Close together around 1, and out to where t would overflow or round to an end of the support.
        low, high = (7.2 if end == whole else 3.9 for end, whole in zip(support, WHOLE, strict=True))
        self.x = np.sinh(np.linspace(-low, high, 361))
        self.y = look([log_time_in(family, support, TIME)], self.x, u[:, None])[0]
        self.cumhaz, self.level, self.log_pdf = self._at([curves.cumhaz, curves.log_cumhaz, curves.log_pdf])
        self._variables = [TIME, *unknowns(u.shape[1])]

    def slopes(self) -> np.ndarray:
        """Of log H in (log t, *u), on a last axis."""
        return np.stack(self._at([derivative(self.curves.log_cumhaz, x) for x in self._variables]), -1)

    def differences(self) -> np.ndarray:
        """The same, from the values alone."""
        level = [self.curves.log_cumhaz]
        steps = _STEP * np.eye(len(self._variables))
        return np.stack([self._at(level, step)[0] - self._at(level, -step)[0] for step in steps], -1) / (2 * _STEP)

    def higher(self) -> np.ndarray:
        """The second and third derivatives of log S and of the log density, along one line in u."""
        s, found = nodes.variable("along", 0), []
        line = {x: x + np.cos(i) * s for i, x in enumerate(self._variables[1:])}
        for curve in nodes.substitute([self.curves.log_survival, self.curves.log_pdf], line):
            second = derivative(derivative(curve, s), s)
            found += [second, derivative(second, s)]
        return np.stack(self._at(nodes.substitute(found, {s: nodes.constant(0)})), -1)

    def piece_errors(self) -> dict[str, np.ndarray]:
        """How far each optional piece is from the curve, in logarithms."""
        family, errors = self.family, {}
        if family.log_density is not None:
            plain = family.with_pieces(log_density=None).graphs.curves
            errors["log_density"] = self.log_pdf - self._at([plain.log_pdf])[0]
        if family.quantile is not None:
            y = look([family.graphs.log_quantile], self.level, self.u[:, None])[0]
            errors["quantile"] = look([self.curves.log_cumhaz], y, self.u[:, None])[0] - self.level
        return errors

    def _at(self, graphs: list[nodes.Node], step: np.ndarray | None = None) -> list[np.ndarray]:
        if step is None:
            return look(graphs, self.y, self.u[:, None])
        return look(graphs, self.y + step[0], self.u[:, None] + step[1:])
