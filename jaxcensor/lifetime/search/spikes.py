"""Holds a climb's verdict of `unbounded` to what that needs: a density that grows without limit at an exact time.

A slow climb towards a finite limit gains as steadily, for a while, as one without end.
"""

from __future__ import annotations

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.families.reading import look
from jaxcensor.lifetime.search.doubts import row_arguments
from jaxcensor.lifetime.structure import Structure

# The log density of log T, in units of the exact times' spread, that no ordinary fit reaches.
_SPIKE = 3.5
# A mean log-likelihood, in those units, that shows a narrow curve which misses most of the rows.
_MISSED = -20
_CELLS = 1 << 16


@np.errstate(all="ignore")
def has_spike(model: Structure, batch: Sample, which: np.ndarray, u: np.ndarray, loglik: np.ndarray) -> np.ndarray:
    """For each row of `u`, and its sample of the batch. A density too sharp to evaluate is a spike."""
    found, step, curves = np.empty(len(which), bool), max(_CELLS // batch.n, 1), model.family.graphs.curves
    for part in (slice(i, i + step) for i in range(0, len(which), step)):
        rows = batch[which[part]]
        exact = (rows.lower == rows.upper) & (rows.count > 0)
        times = np.ma.log(np.ma.array(rows.lower, mask=~exact))
        y, whole, log_ratio = row_arguments(model, rows, u[part], times.filled(0))
        log_rate, gain = look([curves.log_rate, curves.cumhaz], y, whole)
        if rows.truncated:
            entry = y + np.log(rows.entry) - times.filled(0)
            gain = gain - np.where(rows.entry > 0, look([curves.cumhaz], entry, whole)[0], 0)
        spread = times.std(1).filled(0)
        unit = np.log(np.where(spread > 0, spread, 1))[:, None]
        hazard = log_rate + log_ratio + unit
        # The density is never above the hazard, which may keep its digits where the density does not.
        heights = np.array([hazard, hazard - np.exp(log_ratio) * gain])
        found[part] = (exact & ~(np.isfinite(heights) & (heights < _SPIKE)).any(0)).any(1)
        if not model.distance:
            found[part] &= ~(loglik[part] + (rows.count * (times + unit).filled(0)).sum(1) < _MISSED * rows.units)
    return found
