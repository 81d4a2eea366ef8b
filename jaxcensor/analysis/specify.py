"""From a user's arguments to a model and its data, of either kind."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jaxcensor.data.sample import Sample
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.lifetime.specify import model_and_rows
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.likelihood.data import Data
from jaxcensor.likelihood.model import Model
from jaxcensor.user.definition import ModelFunction
from jaxcensor.user.model import UserModel

FamilyOrModel = str | Family | ModelFunction
"""What is fitted: a family or its name, or a `jc.model`."""


def resolved(source: FamilyOrModel) -> Family | ModelFunction:
    return source if isinstance(source, ModelFunction) else resolve(source)


def model_and_data(
    source: FamilyOrModel, data: Any, formula: Formulas | None, fixed: Mapping[str, Any] | None, effect: str | None
) -> tuple[Model, Data]:
    if isinstance(source, ModelFunction):
        refuse_for_models(formula=formula, effect=effect)
        if isinstance(data, Sample):
            raise TypeError(
                "A jc.model takes a dictionary of arrays, not a Sample. Give those that it reads, as in "
                '{"lower": sample.lower, "upper": sample.upper, "count": sample.count}.'
            )
        return UserModel.of(source, fixed).for_data(data)
    return model_and_rows(source, data, formula, fixed, effect)


def refuse_for_models(**arguments: object) -> None:
    """Those of a family, which a user's function has no use for."""
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} is for a family of lifetimes. A jc.model has all that in its own functions.")


def source_of(model: Any) -> Any:
    """What a model was made from, as its user knows it."""
    return model.definition if isinstance(model, UserModel) else model.family.shown(model.fixed)
