"""From a user's arguments to a checked `LifetimeModel`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.errors import unknown
from jaxcensor.families import resolve
from jaxcensor.families.blends import modes_of
from jaxcensor.families.family import Family
from jaxcensor.families.splines import Spline
from jaxcensor.lifetime.knots import axes_of, knots_for
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.lifetime.modes import with_modes
from jaxcensor.lifetime.structure import Formulas


def specify(
    family: str | Family,
    sample: Sample | None = None,
    formula: Formulas | None = None,
    fixed: Mapping[str, float] | None = None,
    effect: str | None = None,
) -> LifetimeModel:
    """The model that the arguments describe. The sample is needed only for a formula or a spline's knots."""
    family, constants, regression = resolve(family), {}, None
    effect = _checked_effect(family, effect, formula is not None)
    if isinstance(family, Spline):
        family, constants = family.general, dict(zip(family.general.constants, knots_for(family, sample), strict=True))
    if formula is not None:
        import pandas as pd

        from jaxcensor.lifetime.formulas.formula import regression_for

        assert sample is not None
        frame = pd.DataFrame(index=range(sample.n)) if sample.covariates is None else sample.covariates
        weight = sample.count.ravel() if sample._own_covariates or not sample.batched else sample.count.mean(axis=0)
        regression = regression_for(family, frame, weight, formula, fixed or {}, effect)
    model = LifetimeModel(
        family, LifetimeModel(family, {}, regression).checked("fixed", fixed or {}) | constants, regression
    )
    if not model.free:
        raise ValueError("Every parameter is fixed, so there is nothing to estimate. jc.loglik evaluates a model.")
    return replace(model, axes=axes_of(model)) if constants else model


def model_and_rows(family: str | Family, sample: Sample, *options: Any) -> tuple[LifetimeModel, Sample]:
    """As `specify`, with the sample as that model's kernels take it."""
    model = specify(family, require_sample(sample), *options)
    sample = sample if sample._predictors is None else sample._with(_predictors=None)
    if modes_of(model.family):
        sample = with_modes(model.family, sample)
        model = replace(model, labelled=sample._cause is not None)
    if model.regression is not None and sample._own_covariates:
        rows = np.hstack([model.regression.basis, model.regression.offset]).reshape(*sample.shape, -1)
        model, sample = model.of_rows(np.arange(sample.n)), sample._with(_predictors=rows)
    return model, sample


def _checked_effect(family: Family, effect: str | None, used: bool) -> str:
    if effect not in (None, "aft", "ph"):
        raise ValueError(unknown("effect", effect, ["aft", "ph"]))
    if isinstance(family, Spline) and effect == "aft" and used:
        raise ValueError("A spline's knots are fixed times, so its covariates act on the hazard. Give the effect ph.")
    return effect or ("ph" if isinstance(family, Spline) else "aft")
