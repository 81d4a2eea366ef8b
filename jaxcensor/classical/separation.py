"""Why a regression has no finite estimate: covariates that separate the failures from the survivors."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import EstimationError
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status


def explain(model: Model, sample: Sample, formula: str | None) -> None:
    """Raise an `EstimationError` that names the rows without failures, if that is why a fit failed."""
    if model.regression is None or sample.batched:
        return
    seen, running = sample.count > 0, sample.upper == np.inf
    assert model.regression.encode is not None
    for name, column in zip(model.regression.columns, model.regression.encode(sample.covariates).T, strict=True):
        group = seen & (column != 0)
        if name not in model.fixed and running[group].all() and not running[seen].all():
            message = f"No finite estimate: there are no failures where {name} is not 0. Merge that group with another."
            raise EstimationError(message, status=Status.BOUNDARY.label)
