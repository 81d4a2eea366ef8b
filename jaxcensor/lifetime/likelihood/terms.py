"""A model's log-likelihood as graphs: in which coordinates, and in which passes over the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from jaxcensor.data.layout import Layout
from jaxcensor.families.blends import Blend
from jaxcensor.families.family import Family
from jaxcensor.families.reading import Curves, unknowns
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.likelihood import distances
from jaxcensor.lifetime.likelihood.rows import COLUMNS, ROW, WEIGHT, Terms, terms_of, with_causes
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.model import Execution
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.derivatives import partials
from jaxcensor.numerics.graph.evaluation import elementary
from jaxcensor.numerics.graph.nodes import Node, variable, where
from jaxcensor.numerics.internals import untraced
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.xla import own_settings

Coordinates = Literal["theta", "centred", "u"]
"""The solver's; the same, but with a threshold as its plain logarithm; or the unconstrained parameters."""

ORIGIN, UNIT = variable("origin"), variable("unit")
"""What is taken off the rows' log times, and the log of the time unit that the parameters are then in."""
BOUNDS = (variable("first"), variable("last"))
"""What a parameter that begins the support must stay below, and one that ends it above; in that unit."""

# In operations: a survival curve that costs more than this beside the density is worth a pass of its own.
_WORTH_A_PASS = 220
# Gathering rows takes as long as this many operations on each.
_WORTH_GATHERING = 4000
# Of the rows, in a pass of their own.
_USUAL_SHARE = 0.5


def free_variables(count: int) -> list[Node]:
    return [variable("free", i) for i in range(count)]


def predictor(block: int) -> Node:
    return variable("predictor", block)


def fixed_variable(name: str) -> Node:
    return variable("fixed", name)


def bounded(x: Node, side: int) -> Node:
    """The logarithm of a parameter that is an end of the support, which keeps clear of the data for any x."""
    return BOUNDS[side] + (el.softplus(x) if side else -el.softplus(-x))


@dataclass(frozen=True)
class Form:
    """All of a model that its graphs depend on."""

    family: Family
    free: tuple[str, ...]
    fixed: tuple[str, ...]
    effect: str | None
    standardised: bool
    distance: str | None
    blocks: tuple[str | None, ...]
    labelled: bool

    @staticmethod
    def of(model: Structure) -> Form:
        fixed = tuple(name for name in model.family.names if name in model.fixed)
        effect, blocks = (None, ()) if model.regression is None else (model.regression.kind, model.regression.blocks)
        free = tuple(model.free)[: model.own]
        return Form(model.family, free, fixed, effect, model.standardised, model.distance, blocks, model.labelled)


class Pass(NamedTuple):
    """One sum over rows, with its distinct partial derivatives."""

    terms: dict[tuple[int, ...], Node]
    rows: Literal["all", "gathered", "if any point"]


@lru_cache(maxsize=64)
def curves_in(form: Form, coordinates: Coordinates) -> tuple[Curves, tuple[Curves, Node] | None]:
    """The model's curves; and in a cure model those of the units that fail, with the logarithm of their share."""
    family, x = form.family, free_variables(len(form.free))
    if form.standardised and coordinates != "u":
        return _standard_member(family, x), None
    y, u = _arguments(form, coordinates)
    curves = family.graphs.curves.at(y, u)
    if form.effect == "ph":
        return _multiplied(curves), None
    if family.susceptible is None:
        return curves, None
    return curves, (family.susceptible.graphs.curves.at(y, u[:-1]), -el.softplus(u[-1]))


def _arguments(form: Form, coordinates: Coordinates) -> tuple[Node, list[Node]]:
    """The log time and the unconstrained parameters at which a row meets the family's curves."""
    family, x = form.family, free_variables(len(form.free))
    values = dict(zip(form.free, x, strict=True)) | {name: fixed_variable(name) for name in form.fixed}
    if coordinates == "theta":
        ends = [(side, end) for side, end in enumerate(family.graphs.support) if end in form.free]
        values |= {str(end): bounded(values[str(end)], side) for side, end in ends}
    values |= {name: values.get(name, nodes.ZERO) + predictor(i) for i, name in enumerate(form.blocks) if name}
    u, y = [values.get(name, nodes.ZERO) for name in family.names], TIME
    if coordinates != "u":
        moved = symmetry(family).rescaled(u, -UNIT)
        u, y = [moved[i] if name in form.fixed else u[i] for i, name in enumerate(family.names)], y - ORIGIN
    return y - predictor(0) if form.effect == "aft" else y, u


def _standard_member(family: Family, theta: list[Node]) -> Curves:
    """Z's own curves, at the value of Z that a time stands for."""
    curves = family.graphs.curves.at(nodes.exp(theta[0]) * (TIME - ORIGIN) + theta[1], _standard_u(family))
    return curves._replace(log_pdf=curves.log_pdf + theta[0], log_rate=curves.log_rate + theta[0])


def _standard_u(family: Family) -> list[float]:
    assert family.location_scale is not None
    with untraced(), own_settings():
        return [float(x) for x in family.location_scale.to_parameters(np.float64(0), np.float64(0))]  # type: ignore[arg-type]


def _standard_inverse(form: Form) -> distances.Inverse | None:
    """Z's quantile is no function of the parameters."""
    if form.family.quantile is None:
        return None
    theta, u = free_variables(2), dict(zip(unknowns(2), _standard_u(form.family), strict=True))

    def inverse(level: Node) -> Node:
        (z,) = nodes.substitute([form.family.graphs.log_quantile], {TIME: level, **u})
        return ORIGIN + (z - theta[1]) * nodes.exp(-theta[0])

    return inverse


def _multiplied(base: Curves) -> Curves:
    """Proportional hazards."""
    logged = base.log_cumhaz + predictor(0)
    cumhaz = where(logged > -np.inf, el.capped_exp(logged), 0)
    return Curves(-cumhaz, cumhaz, logged, logged, base.log_rate + predictor(0) - cumhaz, base.log_rate + predictor(0))


@lru_cache(maxsize=64)
def terms_in(form: Form, coordinates: Coordinates, careful: bool = True) -> Terms:
    curves, susceptible = curves_in(form, coordinates)
    terms = terms_of(curves, careful, susceptible)
    if not form.labelled:
        return terms
    assert isinstance(form.family, Blend)
    (y, u), ratio = _arguments(form, coordinates), predictor(0) if form.effect == "ph" else 0
    return with_causes(terms, curves.log_survival, [mode.log_rate + ratio for mode in form.family.curves_at(y, u)])


@lru_cache(maxsize=64)
def _work(form: Form, kind: str) -> tuple[int, int]:
    """Roughly, the operations that a kind of row adds to a pass over the exact ones, and that it takes alone."""
    terms, x = terms_in(form, "centred", False), free_variables(len(form.free))

    def work(*outputs: Node) -> int:
        needed = nodes.ordered(elementary([d for y in outputs for d in partials(y, x, 2).values()]))
        return sum({"entry": 100, "exp": 15, "log": 15}.get(n.op, 1) for n in needed if n.depends_on(COLUMNS.low))

    return work(terms.point, getattr(terms, kind)) - work(terms.point), work(getattr(terms, kind))


def gathers(form: Form, how: Execution) -> bool:
    """Whether the costly kinds of row get a pass of their own."""
    layout = how.layout
    if form.distance or not (layout.exact and how.evaluations and (layout.interval or layout.right)):
        return False
    extra, alone = _work(form, "interval" if layout.interval else "right")
    return extra * how.evaluations > _WORTH_GATHERING and extra > _USUAL_SHARE * alone


def right_goes_with_points(form: Form, layout: Layout) -> bool:
    return layout.interval and _work(form, "right")[0] < _WORTH_A_PASS


@lru_cache(maxsize=128)
def passes(
    form: Form, coordinates: Coordinates, how: Execution, order: int, weighted: bool, truncation: int
) -> list[Pass]:
    """Their sum is the log-likelihood, but for its constant."""
    terms, layout, found = terms_in(form, coordinates, how.careful), how.layout, []
    running = ROW.right & ~ROW.left

    def add(term: Node, rows: Literal["all", "gathered", "if any point"]) -> None:
        counted = where(WEIGHT > 0, WEIGHT * term, 0) if weighted or rows == "gathered" else term
        found.append(Pass(partials(counted, free_variables(len(form.free)), order), rows))

    censored = terms.interval if layout.interval else terms.right
    if form.distance:
        inverse = _standard_inverse(form) if form.standardised and coordinates != "u" else None
        term = distances.term_of(form.distance, curves_in(form, coordinates)[0], inverse, BOUNDS[1] + ORIGIN)
        add(where(ROW.point, term, 0), "all")
    elif gathers(form, how):
        together = layout.right and right_goes_with_points(form, layout)
        add(where(ROW.point, terms.point, where(running, terms.right, 0) if together else 0), "all")
        add(censored, "gathered")
    else:
        censored = where(ROW.left & ROW.right, 0, censored) if layout.right or layout.interval else nodes.ZERO
        if layout.exact:
            add(where(ROW.point, terms.point, censored), "all")
        else:
            add(where(ROW.point, 0, censored) if how.careful else censored, "all")
            if layout.interval and how.careful:
                add(where(ROW.point, terms.point, 0), "if any point")
    if truncation:
        add(terms.truncated[truncation], "all")
    return found
