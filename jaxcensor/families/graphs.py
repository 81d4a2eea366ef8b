"""A family's curves as graphs, with what looking at them shows: its support, its singular points and its ends."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from jaxcensor.families.definition import WHOLE, Definition, Support
from jaxcensor.families.reading import (
    Curves,
    Reading,
    after_the_end,
    before_the_start,
    log_end,
    log_time_in,
    look,
    unknowns,
)
from jaxcensor.likelihood.constraints import EDGE, threshold
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.special import elementary as el

# Within half this distance of a singular point, a curve is interpolated from one and two steps either side.
_STEP = 4e-3


class Graphs:
    """`support` is the declared one, or else the one that the formula shows."""

    curves: Curves
    support: Support

    def __init__(self, family: Definition) -> None:
        self.family, self.size = family, len(family.names)
        self.usual = np.random.default_rng(1).uniform(0.1, 0.7, (8, self.size)) * (-1) ** np.arange(8)[:, None]
        """A few ordinary values of the unconstrained parameters."""
        if family.susceptible is not None:
            base = graphs_of(family.susceptible)
            self.support, self.curves = base.support, _with_cure(base.curves, unknowns(self.size)[-1])
            return
        if (composed := family.composed()) is not None:
            self.support, self.curves = composed
            return
        self.support = self.declared
        reading = Reading(family, self.support)
        self.unmasked = reading.curves()
        if family.integrand is None and (found := self._shown_support()) != self.support:
            self.support, reading = found, Reading(family, found)
            self.unmasked = reading.curves()
        if family.integrand == "density":
            self._require_total_of_one(reading)
        curves = self._bridged(self.unmasked)
        if reading.reader.saw_equality:
            general = self._bridged(Reading(family, self.support, generic=True).curves())
            curves = general if self._agree(curves, general) else curves
        self.curves = self._masked(curves)

    @property
    def declared(self) -> Support:
        first = [name for name, c in self.family.parameters.items() if c == threshold]
        return (first[0], self.family.support[1]) if first else self.family.support

    @cached_property
    def log_quantile(self) -> Node:
        """The `quantile` piece, with `TIME` for the log cumulative hazard."""
        assert self.family.quantile is not None
        return Reading(self.family, WHOLE).log_of(self.family.quantile)

    @cached_property
    def attainable(self) -> np.ndarray:
        """(parameter, low or high): whether the family is still a distribution at that end of the range."""
        found = np.zeros((self.size, 2), bool)
        for i, constraint in enumerate(self.family.parameters.values()):
            for side, end in enumerate((constraint.low, constraint.high)):
                if math.isfinite(end):
                    near, at = (self._inside(self._with(i, (2 * side - 1) * far), self.usual) for far in (30, EDGE))
                    found[i, side] = np.isfinite(at).all() and np.allclose(near, at, rtol=1e-6, atol=1e-6)
                    u = self._with(i, (2 * side - 1) * EDGE)
                    found[i, side] &= (look([self.curves.cumhaz], self.times_in(-400, u), u)[0] < 1e-6).all()
        return found

    def times_in(self, x: Any, u: np.ndarray) -> np.ndarray:
        """Log times inside the support, from any real numbers."""
        return look([log_time_in(self.family, self.support, TIME)], x, u)[0]

    def _with(self, i: int, value: Any) -> np.ndarray:
        u = self.usual.copy()
        u[:, i] = value
        return u

    def _inside(self, u: np.ndarray, times_of: np.ndarray | None = None, curves: Curves | None = None) -> np.ndarray:
        """log H and the log density at a few times."""
        curves = curves or self.curves
        y = self.times_in(np.linspace(-1.1, 0.6, 3)[:, None], u if times_of is None else times_of)
        return np.array(look([curves.log_cumhaz, curves.log_pdf], y, u))

    def _shown_support(self) -> Support:
        """An end that the author did not declare: the curve reaches 0 or 1 there, and is no distribution beyond."""
        ends, curves = list(self.support), self.unmasked
        timelike: list[float | str] = [name for name, c in self.family.parameters.items() if c.logarithmic]
        timelike.append(1.0)
        for side, outwards in enumerate((-1, 1)):
            for end in timelike if ends[side] == WHOLE[side] else []:
                y = look([log_end(self.family, end)], 0, self.usual)[0] + outwards * np.array(
                    [[-0.01], [-1e-13], [0.2]]
                )
                log_survival, log_pdf = look([curves.log_survival, curves.log_pdf], y, self.usual)
                reached = log_survival[1] < -5 if side else log_survival[1] > -0.007
                sound = np.isfinite(log_survival + log_pdf) & (log_survival < 1e-9)
                if end not in ends and (reached & sound[0] & ~sound[2]).all():
                    ends[side] = end
                    break
        return ends[0], ends[1]

    def _require_total_of_one(self, reading: Reading) -> None:
        integral = reading.integrals()
        with np.errstate(over="ignore"):
            totals = np.exp(look([integral(TIME, 1), integral(TIME, -1)], 0.1, self.usual)).sum(0)
        if (wrong := abs(totals - 1) > 1e-6).any() or np.isnan(totals).all():
            i = int(wrong.argmax())
            pairs = zip(self.family.parameters.items(), self.usual[i], strict=True)
            raise ValueError(
                f"The density of {self.family.name} integrates to {totals[i]:.6g}, not 1, with "
                f"{', '.join(f'{name} = {c.natural(u):.3g}' for (name, c), u in pairs)}. Check its constant, and "
                "give support= if its times do not run from 0 to infinity."
            )

    def _special_points(self) -> list[tuple[int, Node]]:
        """Where printed formulas are apt to be 0/0: a parameter at a small whole number, or equal to another."""
        constraints, u = list(self.family.parameters.values()), unknowns(self.size)
        points = [
            (i, nodes.constant(float(c.unconstrained(np.float64(value)))))
            for i, c in enumerate(constraints)
            for value in (0, 1, -1, 2, 0.5)
            if c.low < value < c.high
        ]
        return points + [(i, u[j]) for i, j in combinations(range(self.size), 2) if constraints[i] == constraints[j]]

    def _bridged(self, curves: Curves) -> Curves:
        """Across each singular point that is removable and that the algebra did not cancel."""
        points = self._special_points()
        if not points:
            return curves
        steps = np.array([-_STEP, -1e-13, 0, _STEP])[:, None]
        u = np.array([[self._with(i, value) for value in look([at], 0, self.usual)[0] + steps] for i, at in points])
        with np.errstate(invalid="ignore"):
            found = self._inside(u.reshape(-1, self.size), curves=curves).reshape(6, *u.shape[:-1])
            middle, slack = (found[:, :, 0] + found[:, :, 3]) / 2, 1e-4 + abs(found[:, :, 0] - found[:, :, 3]) / 100
            smooth = (abs(found[:, :, 0] - found[:, :, 3]) < 0.5).all((0, 2))
            broken = ~(abs(found[:, :, 1:3] - middle[:, :, None]) < slack[:, :, None]).all((0, 2, 3))
        for (i, at), singular in zip(points, smooth & broken, strict=True):
            if singular:
                x = unknowns(self.size)[i]
                near = abs(x - at) < _STEP / 2
                a, b, c, d = (nodes.substitute(curves, {x: x + where(near, k * _STEP, 0)}) for k in (-2, -1, 1, 2))
                curves = Curves(
                    *(where(near, (4 * (q + r) - (p + s)) / 6, q) for p, q, r, s in zip(a, b, c, d, strict=True))
                )
        return curves

    def _agree(self, written: Curves, general: Curves) -> bool:
        """Whether every special case of the formula is just the limit of the general one."""
        u = np.concatenate(
            [self.usual, *(self._with(i, look([at], 0, self.usual)[0]) for i, at in self._special_points())]
        )
        return bool(np.allclose(self._inside(u, curves=written), self._inside(u, curves=general), rtol=1e-8, atol=1e-8))

    def _masked(self, curves: Curves) -> Curves:
        for side, outside in enumerate((before_the_start(), after_the_end())):
            if (end := self.support[side]) != WHOLE[side]:
                beyond = (2 * side - 1) * (TIME - log_end(self.family, end))
                # The density holds at the end itself, which rounding must not put outside.
                out, off = beyond >= 0, beyond > (0 if isinstance(end, str) else 1e-15)
                curves = Curves(*map(where, [out] * 4 + [off] * 2, outside, curves))
        return curves


def _with_cure(base: Curves, odds: Node) -> Curves:
    """S = cured + (1 - cured) S0, where `odds` is the logit of the share cured."""
    log_susceptible = -el.softplus(odds)
    log_survival = el.logaddexp(odds, base.log_survival) + log_susceptible
    failed = el.logistic(-odds) * where(base.cumhaz < 745, el.one_minus_exp(base.cumhaz), 1)
    cumhaz = where(failed < 0.5, -el.log1p(-failed), -log_survival)
    tiny = log_susceptible + where(base.cumhaz < 1e-20, base.log_cumhaz, nodes.log(el.one_minus_exp(base.cumhaz)))
    logged = where(cumhaz < nodes.exp(el.UNDERFLOW), tiny, nodes.log(cumhaz))
    log_pdf = base.log_pdf + log_susceptible
    return Curves(log_survival, cumhaz, logged, tiny, log_pdf, log_pdf - log_survival)


@lru_cache(maxsize=64)
def graphs_of(family: Definition) -> Graphs:
    """Safe to call while tracing."""
    return Graphs(family)
