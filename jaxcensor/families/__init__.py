"""Lifetime distributions, and the catalogue of those built in."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxcensor.errors import unknown
from jaxcensor.families import cure_fraction
from jaxcensor.families.blends import Blend, blend_of
from jaxcensor.families.catalogue import closed_form, fatigue, gammas, standard, thresholds
from jaxcensor.families.family import Family
from jaxcensor.families.splines import spline

CATALOGUE: dict[str, Family] = {
    family.name: replace(family, state="")
    for module in (standard, gammas, closed_form, fatigue, thresholds)
    for family in module.FAMILIES
}


def resolve(family: str | Family, known: Mapping[str, Family] = CATALOGUE) -> Family:
    """The family that a call is to use: the one `looked_up`, as it computes now."""
    return looked_up(family, known).now()


def looked_up(family: str | Family, known: Mapping[str, Family] = CATALOGUE) -> Family:
    """A family, from itself or its name. A name that ends in "_cure" adds a cure fraction."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise TypeError(f"Expected a family's name or a function decorated with @jc.family, got {family!r}.")
    if family in known:
        return known[family]
    if "(" in family:
        return _called(family, known)
    base = family.removesuffix(cure_fraction.SUFFIX)
    if base not in known:
        raise ValueError(f"{unknown('family', base, known)} Add {cure_fraction.SUFFIX} to a name for a cure fraction.")
    return cure(known[base])


def _called(text: str, known: Mapping[str, Family]) -> Family:
    """From text such as "mixture(weibull, gamma)" or "spline(2)", which is read and never run."""

    def value(node: ast.expr) -> object:
        return looked_up(node.id, known) if isinstance(node, ast.Name) else ast.literal_eval(node)

    makers: dict[str, Any] = {"mixture": mixture, "competing": competing, "spline": spline}
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call) or ast.unparse(call.func) not in makers:
            raise SyntaxError
        return makers[ast.unparse(call.func)](
            *map(value, call.args), **{str(x.arg): value(x.value) for x in call.keywords}
        )
    except (SyntaxError, TypeError, RecursionError, MemoryError):
        pass
    except ValueError as error:
        if not str(error).startswith("malformed"):
            raise
    raise ValueError(
        f"Cannot read the family {text!r}. Write mixture(weibull, gamma), competing(weibull, lognormal) or spline(2)."
    )


def cure(family: str | Family) -> Family:
    """The family with one more parameter, `cured`: the share of units that never fail.

    S(t) = cured + (1 - cured) S0(t), where S0 is the given family's curve.
    """
    return cure_fraction.with_cure(looked_up(family))


def mixture(*families: str | Family) -> Blend:
    """Each unit belongs to one of several populations: S = weight1 S1 + (1 - weight1) S2.

    Parameters end in their component's number, as in `shape1`. With more components, `weight2_of_rest` is the second's
    share of what the first leaves, and so on. Components of one family come in the order of their medians.
    """
    return blend_of(tuple(map(looked_up, families)), False)


def competing(*families: str | Family, **named: str | Family) -> Blend:
    """A unit fails by the first of several independent modes: S = S1 S2.

    A sample's `cause` says which, where that is known. Parameters end in their mode's number, as in `shape1`; or
    with `competing(wear="weibull", shock="exponential")` in its name, which is then the label of its cause.
    """
    if families and named:
        raise ValueError("Give every mode a name, or none.")
    return blend_of(tuple(map(looked_up, families or named.values())), True, tuple(named))
