"""How a results folder knows a user's family and covariates."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax

from jaxcensor.families import CATALOGUE
from jaxcensor.families.blends import Blend
from jaxcensor.families.definition import WHOLE
from jaxcensor.families.family import Family
from jaxcensor.families.splines import Spline
from jaxcensor.numerics.fingerprint import fingerprint
from jaxcensor.numerics.recording import Recording
from jaxcensor.user.definition import ModelFunction


def describe_family(family: Family | ModelFunction) -> Any:
    """A built-in family's name, or a user's name, ranges and fingerprints. A model's are in each cell."""
    if isinstance(family, ModelFunction):
        return {"name": family.name, "parameters": [f"{name}: {each}" for name, each in family.ranges.items()]}
    if CATALOGUE.get(family.name) == family:
        return family.name
    if isinstance(family, Blend):
        return {"name": family.name, "components": list(map(describe_family, family.components))}
    if isinstance(family, Spline):
        return {"name": family.name, "log_knots": family.log_knots}
    params = dict.fromkeys(family.names, 0.5)

    def of(name: str, piece: Any) -> str:
        # Every folder has the digest of the function as it was written, unless that is no longer to be had.
        if isinstance(piece, Recording) and not piece.is_current():
            return piece.traced.digest
        written = getattr(piece, "written", piece)
        return fingerprint(lambda t, params: written(*[t] * (name != "mean"), **params), 1.0, params)

    return {
        **({"returns": family.integrand} if family.integrand else {}),
        **({"support": list(map(str, family.support))} if family.support != WHOLE else {}),
        "name": family.name,
        "parameters": [f"{name}: {constraint}" for name, constraint in family.parameters.items()],
        **{name: of(name, piece) for name, piece in family.formulas().items()},
    }


def recordings_in(family: object) -> Iterator[Recording]:
    if not isinstance(family, Family):
        return
    yield from (piece for piece in family.formulas().values() if isinstance(piece, Recording))
    for part in family.parts:
        yield from recordings_in(part)


def describe_units(population: Any, sizes: set[int]) -> dict[str, Any]:
    """Whatever tells them from units of one distribution and without causes."""
    found: dict[str, Any] = {"masked": population.masked} if population.masked else {}
    if population.table is None:
        return found
    if (function := population.function) is None:
        covariates: Any = {str(name): list(map(repr, column.tolist())) for name, column in population.table.items()}
    else:
        covariates = [fingerprint(lambda key, n=n: function(key, n), jax.random.key(0)) for n in sorted(sizes)]
    formula = dict(population.formula) if isinstance(population.formula, Mapping) else population.formula
    effect = population.model.regression and population.model.regression.kind
    return found | {"covariates": covariates, "formula": formula, "effect": effect}


def joined(recordings: Iterable[Recording]) -> str:
    """One digest of several."""
    return hashlib.sha256(" ".join(each.traced.digest for each in recordings).encode()).hexdigest()[:16]
