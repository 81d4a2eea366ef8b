"""Lifetime distributions, and the catalogue of those built in."""

from __future__ import annotations

from collections.abc import Mapping

from jaxcensor.errors import unknown
from jaxcensor.families import cure_fraction
from jaxcensor.families.catalogue import closed_form, fatigue, gammas, standard, thresholds
from jaxcensor.families.family import Family

CATALOGUE: dict[str, Family] = {
    family.name: family for module in (standard, gammas, closed_form, fatigue, thresholds) for family in module.FAMILIES
}


def resolve(family: str | Family, known: Mapping[str, Family] = CATALOGUE) -> Family:
    """A family, from itself or its name. A name that ends in "_cure" adds a cure fraction."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise TypeError(f"Expected a family's name or a function decorated with @jc.family, got {family!r}.")
    if family in known:
        return known[family]
    base = family.removesuffix(cure_fraction.SUFFIX)
    if base not in known:
        raise ValueError(f"{unknown('family', base, known)} Add {cure_fraction.SUFFIX} to a name for a cure fraction.")
    return cure(known[base])


def cure(family: str | Family) -> Family:
    """The family with one more parameter, `cured`: the share of units that never fail.

    S(t) = cured + (1 - cured) S0(t), where S0 is the given family's curve.
    """
    return cure_fraction.with_cure(resolve(family))
