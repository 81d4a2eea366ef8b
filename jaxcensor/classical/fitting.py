"""`jc.fit`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jaxcensor import engine
from jaxcensor.classical import maximum
from jaxcensor.classical.result import Fit
from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.errors import unknown
from jaxcensor.families.family import Family
from jaxcensor.likelihood.specify import checked_start, specify
from jaxcensor.status import raise_unless_ok


def fit(
    sample: Sample,
    family: str | Family = "weibull",
    method: str = "mle",
    formula: str | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    solver: Any = None,
    *,
    effect: str = "aft",
) -> Fit:
    """Estimate a family's parameters from one sample, or from each sample of a batch.

    `formula` regresses on the sample's covariates: accelerated failure time, or with `effect="ph"`
    proportional hazards. `fixed` holds parameters at given values, and `start` is tried before the solver's own.
    One sample without an estimate raises `EstimationError`; in a batch it gets NaN and a `status`.
    """
    if method != "mle":
        raise ValueError(unknown("method", method, ["mle"]))
    model = specify(family, require_sample(sample), formula, fixed, effect)
    estimate = engine.over_samples(maximum.estimate, model, sample, shared=(checked_start(model, start),))
    if not sample.batched:
        raise_unless_ok(estimate.status)
    return Fit(sample, method, model, estimate)
