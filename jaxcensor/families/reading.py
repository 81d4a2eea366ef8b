"""From a family's formula to the graphs of its curves, over a given support."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcensor.families.definition import Definition, Formula, Support
from jaxcensor.likelihood.constraints import Constraint, real
from jaxcensor.numerics.calculus import duals, functions
from jaxcensor.numerics.calculus.duals import Dual
from jaxcensor.numerics.calculus.integral import TailIntegral
from jaxcensor.numerics.calculus.logdomain import Reader, branched
from jaxcensor.numerics.calculus.sums import add
from jaxcensor.numerics.calculus.terms import TIME, UNIT, Space, Term
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.interpreter.graphs import on_arrays
from jaxcensor.numerics.special import elementary as el


class Curves(NamedTuple):
    """Graphs in `TIME`, which is log t, and the `unknowns`. Densities and hazards are those of log T."""

    log_survival: Node
    """To within rounding of 1, which is cheaper than `cumhaz`."""
    cumhaz: Node
    log_cumhaz: Node
    log_cumhaz_if_tiny: Node
    """A cheaper form, for where the cumulative hazard underflows."""
    log_pdf: Node
    log_rate: Node

    def at(self, y: Any, u: Sequence[Any]) -> Curves:
        """The graphs at other nodes."""
        return Curves(*nodes.substitute(self, dict(zip([TIME, *unknowns(len(u))], [y, *u], strict=True))))


def unknowns(count: int) -> list[Node]:
    """The variables of the unconstrained parameters."""
    return [nodes.variable("u", i) for i in range(count)]


def look(outputs: Sequence[Node], y: Any, u: np.ndarray) -> list[np.ndarray]:
    """Graphs at log times `y` and parameters `u`, whose last axis runs over them. It compiles nothing."""
    values = dict(zip([TIME, *unknowns(u.shape[-1])], [np.asarray(y, float), *np.moveaxis(u, -1, 0)], strict=True))
    return [np.broadcast_to(x, np.broadcast_shapes(np.shape(y), u.shape[:-1])) for x in on_arrays(outputs, values)]


def log_end(family: Definition, end: float | str) -> Node:
    """The logarithm of one end of a support."""
    return unknowns(len(family.names))[family.names.index(end)] if isinstance(end, str) else nodes.log(end)


def log_time_in(family: Definition, support: Support, x: Node) -> Node:
    """A log time inside the support, from any real x."""
    low, high = (log_end(family, end) for end in support)
    if support[1] == np.inf:
        return x if support[0] == 0 else low + el.softplus(x - low)
    share = -el.softplus(-x)
    return high + share if support[0] == 0 else el.logaddexp(low - el.softplus(x), high + share)


def _space(family: Definition, support: Support | None) -> Space:
    """Probes over the support; or with none, over the whole line."""
    random, size = np.random.default_rng(0), len(family.names)
    spreads = np.repeat([0.5, 0.5, 1.5, 4.0, 10.0], 64)
    u = random.normal(size=(len(spreads), size)) * spreads[:, None]
    x = np.sinh(random.uniform(-4.3, 4.3, len(spreads)))
    far = np.arange(len(x)) < 32
    x[far] = np.tile([-400.0, 400.0], 16)
    y = x if support is None else look([log_time_in(family, support, TIME)], x, u)[0]
    return Space(dict(zip([TIME, *unknowns(size)], [y, *u.T], strict=True)), far, (spreads < 1) & ~far)


def natural(constraint: Constraint, u: Node) -> Node:
    """A parameter, from its unconstrained value."""
    if constraint.bounded:
        return constraint.low * el.logistic(-u) + constraint.high * el.logistic(u)
    if constraint == real:
        return u
    return constraint.low + nodes.exp(u) if constraint.high == np.inf else constraint.high - nodes.exp(-u)


def _parameter(space: Space, constraint: Constraint, u: Node) -> Term:
    plain = space.plain(u)
    if constraint == real:
        return plain
    if constraint.bounded:
        share, rest = functions.logistic(plain)
        return add(constraint.low * rest, constraint.high * share)
    if constraint.high == np.inf:
        return add(Term(constraint.low), functions.exp(plain))
    return add(Term(constraint.high), -functions.exp(-plain))


class Reading:
    """One family's formulas over one support."""

    def __init__(self, family: Definition, support: Support, generic: bool = False) -> None:
        self.family, self.support = family, support
        self.reader = Reader(_space(family, support), generic)

    def curves(self) -> Curves:
        if self.family.integrand is not None:
            return self._integrated()
        value = self._read(self.reader, self.family.function)
        found = Curves(*(branched(lambda x, i=i: _curves_of(x)[i], value) for i in range(len(Curves._fields))))
        if self.family.log_density is None:
            return found
        return found._replace(log_pdf=self.log_of(self.family.log_density, logged=True) + TIME)

    def log_of(self, formula: Formula, logged: bool = False) -> Node:
        """The logarithm of a formula of (a positive number, **parameters), in that number's."""
        return branched(lambda x: (functions.exp(x.term) if logged else x.term).log, self._read(self.reader, formula))

    def _read(self, reader: Reader, formula: Formula, time: Callable[[list[Term]], Term] | None = None) -> Any:
        space, family = reader.space, self.family
        values = [
            _parameter(space, c, u)
            for c, u in zip(family.parameters.values(), unknowns(len(family.names)), strict=True)
        ]
        t = functions.exp(space.plain(TIME)) if time is None else time(values)
        alphabetical = [Dual(values[family.names.index(name)]) for name in sorted(family.names)]
        return reader.read(family.recorded(formula).traced.closed, [Dual(t, lambda: t), *alphabetical])[0]

    def log_integrand(self) -> Node:
        """In x, which `log_time_in` maps to the support. So the distance to either end is exact."""
        reader, steps = Reader(_space(self.family, None), self.reader.generic), []

        def time(values: list[Term]) -> Term:
            low, high = (values[self.family.names.index(e)] if isinstance(e, str) else Term(e) for e in self.support)
            x = reader.space.plain(TIME)
            if self.support[1] == np.inf:
                steps.append(functions.exp(x))
                return add(low, steps[0])
            share, rest = functions.logistic(x)
            steps.append(add(high, -low) * share * rest)
            return add(low * rest, high * share)

        value = self._read(reader, self.family.function, time)
        self.reader.saw_equality |= reader.saw_equality
        return branched(lambda x: (x.term * steps[0]).log, value)

    def integrals(self) -> Callable[[Any, Any], Node]:
        """(x, direction) -> the logarithm of the integral from there."""
        u = unknowns(len(self.family.names))
        integral = TailIntegral(self.log_integrand(), TIME, u)
        return lambda x, direction: integral(x, direction, *u)

    def _integrated(self) -> Curves:
        low, high = (log_end(self.family, end) for end in self.support)
        x = TIME if self.support[0] == 0 else TIME + nodes.log(el.one_minus_exp(TIME - low))
        if self.support[1] != np.inf:
            x -= high + nodes.log(el.one_minus_exp(high - TIME))
        given, integral = self.log_of(self.family.function) + TIME, self.integrals()
        if self.family.integrand == "hazard":
            logged = integral(x, -1)
            cumhaz = el.capped_exp(logged)
            return Curves(-cumhaz, cumhaz, logged, logged, given - cumhaz, given)
        # The tail that is integrated is the one towards which the density falls.
        falling = nodes.substitute([derivative(self.log_integrand(), TIME)], {TIME: x})[0] < 0
        tail = integral(x, where(falling, 1, -1))
        tail = nodes.revalued(where(tail > 0, 0, tail), tail)
        cumhaz = -where(falling, tail, el.log1mexp(-tail))
        logged = where(~falling & (tail < el.NEGLIGIBLE), tail, nodes.log(cumhaz))
        return Curves(-cumhaz, cumhaz, logged, logged, given, given + cumhaz)


def _curves_of(log_survival: Dual) -> Curves:
    survival, cumhaz, rate = duals.exp(log_survival).term, -log_survival.term, -log_survival.slope
    if cumhaz.coefficient == math.inf:
        return after_the_end()
    if not cumhaz.sign and survival.sign > 0 and add(UNIT, -survival).sign > 0:
        cumhaz = -functions.log(survival)
    logged, log_rate = cumhaz.log, rate.log
    if not cumhaz.sign:
        # Rounding may take it just below 0.
        logged = where((cumhaz.value <= 0) & (cumhaz.value > -1e-12), -math.inf, logged)
    if any(atom.log_is_exact and atom.log.depends_on(TIME) for atom, _ in rate.factors):
        # The logarithms of a density and its tail cancel far out.
        log_rate = where(cumhaz.value > 1e3, nodes.log(derivative(cumhaz.value, TIME)), log_rate)
    tiny = cumhaz.log_if_tiny if cumhaz.sign > 0 else logged
    return Curves(survival.log, cumhaz.value, logged, tiny, (rate * survival).log, log_rate)


def before_the_start() -> Curves:
    return Curves(*map(nodes.constant, (0, 0, -math.inf, -math.inf, -math.inf, -math.inf)))


def after_the_end() -> Curves:
    return Curves(*map(nodes.constant, (-math.inf, math.inf, math.inf, math.inf, -math.inf, math.inf)))
