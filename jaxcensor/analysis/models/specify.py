"""From a user's arguments to a checked `Model`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import unknown
from jaxcensor.families import resolve
from jaxcensor.families.constraints import EDGE, real
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model


def specify(
    family: str | Family,
    sample: Sample | None = None,
    formula: str | None = None,
    fixed: Mapping[str, float] | None = None,
    effect: str = "aft",
) -> Model:
    """The model that the arguments describe. The sample is needed only with a formula."""
    if effect not in ("aft", "ph"):
        raise ValueError(unknown("effect", effect, ["aft", "ph"]))
    model = Model(resolve(family))
    if formula is not None:
        from jaxcensor.analysis.models.formula import regression_for

        assert sample is not None
        model = Model(model.family, {}, regression_for(model.family, sample, formula, fixed or {}, effect))
    model = Model(model.family, checked_values("fixed", fixed or {}, model), model.regression)
    if not model.free:
        raise ValueError("Every parameter is fixed, so there is nothing to estimate. jc.loglik evaluates a model.")
    return model


def checked_values(role: str, values: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """One number in range for each of the named parameters."""
    if not isinstance(values, Mapping):
        raise TypeError(f"{role} must be a dictionary of parameter values, got {values!r}.")
    checked, parameters = {}, model.parameters
    for name, value in values.items():
        if name not in parameters:
            raise ValueError(f"In {role}: {unknown('parameter', name, parameters)}")
        own = name in model.family.names
        checked[name] = (
            model.family.checked(name, value, role) if own else parameters[name].checked(f"{role} {name}", value)
        )
        if checked[name].ndim:
            raise ValueError(f"{role} {name} must be one number, got shape {checked[name].shape}.")
    return checked


def checked_start(model: Model, start: Mapping[str, Any] | None) -> np.ndarray | None:
    """Start values as `u`, with NaN for a parameter that is left to the solver."""
    if start is None:
        return None
    values = checked_values("start", start, model)
    u = np.array([c.unconstrained(values[name]) if name in values else np.nan for name, c in model.free.items()])
    # At an end of its range a parameter has no slope to follow.
    return np.where((abs(u) == EDGE) & [c != real for c in model.free.values()], u * 8 / EDGE, u)
