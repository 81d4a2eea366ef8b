"""Lifetime distributions, and the catalogue of those built in."""

from __future__ import annotations

from jaxcensor.errors import unknown
from jaxcensor.families import standard
from jaxcensor.families.family import Family

CATALOGUE: dict[str, Family] = {family.name: family for family in standard.FAMILIES}


def resolve(family: str | Family) -> Family:
    """A family, from itself or its name."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise TypeError(f"Expected a family's name or a function decorated with @jc.family, got {family!r}.")
    if family not in CATALOGUE:
        raise ValueError(unknown("family", family, CATALOGUE))
    return CATALOGUE[family]
