"""Holds a climb's verdict of `unbounded` to what that needs: a density that grows without limit at an exact time.

A slow climb towards a finite limit gains as steadily, for a while, as one without end.
"""

from __future__ import annotations

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.families.reading import look
from jaxcensor.likelihood.model import Model

# The log density of log T, in units of the exact times' spread, that no ordinary fit reaches.
_SPIKE = 3.5
_CELLS = 1 << 16


def has_spike(model: Model, batch: Sample, which: np.ndarray, u: np.ndarray) -> np.ndarray:
    """For each row of `u`, and its sample of the batch. A density too sharp to evaluate is a spike."""
    if model.regression is not None:
        return ((batch.lower == batch.upper) & (batch.count > 0)).any(1)[which]
    found, step = np.empty(len(which), bool), max(_CELLS // batch.n, 1)
    for part in (slice(i, i + step) for i in range(0, len(which), step)):
        rows = batch[which[part]]
        exact = (rows.lower == rows.upper) & (rows.count > 0)
        y = np.ma.log(np.ma.array(rows.lower, mask=~exact))
        log_pdf = look([model.family.graphs.curves.log_pdf], y.filled(0), model.all_unconstrained(u[part])[:, None])[0]
        spread = y.std(1).filled(0)
        height = log_pdf + np.log(np.where(spread > 0, spread, 1))[:, None]
        found[part] = (exact & ~(np.isfinite(height) & (height < _SPIKE))).any(1)
    return found
