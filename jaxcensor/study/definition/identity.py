"""How a results folder knows a user's family."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jaxcensor.families import CATALOGUE
from jaxcensor.families.definition import WHOLE
from jaxcensor.families.family import Family
from jaxcensor.numerics.fingerprint import fingerprint


def describe_family(family: Family) -> Any:
    """A built-in family's name, or a user's name, ranges and fingerprints."""
    if CATALOGUE.get(family.name) == family:
        return family.name
    params = dict.fromkeys(family.names, 0.5)
    pieces = {"function": family.function, "log_density": family.log_density, "quantile": family.quantile}
    if (mean := family.mean) is not None:
        pieces["mean"] = lambda _, **params: mean(**params)

    def of(piece: Callable[..., Any]) -> str:
        return fingerprint(lambda t, params: piece(t, **params), 1.0, params)

    return {
        **({"returns": family.integrand} if family.integrand else {}),
        **({"support": list(map(str, family.support))} if family.support != WHOLE else {}),
        "name": family.name,
        "parameters": [f"{name}: {constraint}" for name, constraint in family.parameters.items()],
        **{name: of(piece) for name, piece in pieces.items() if piece is not None},
    }
