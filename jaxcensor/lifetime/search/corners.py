"""Maxima on a corner of the likelihood.

Where a threshold passes the end of an interval, that row's probability stops changing, and so the slope jumps. A
maximum may lie just there. Newton's method closes in on it for ever, so it is tried outright.
"""

from __future__ import annotations

import jax
import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.estimate import End, replace_ends
from jaxcensor.likelihood.guide import Climbs
from jaxcensor.status import Status

FIRST_STEPS = 24
"""A climb that has not ended by then is looked at."""
# In log time: how near a corner must be, and the step to either side that shows the likelihood to fall.
_NEAR, _ASIDE = 0.01, 1e-7


def settle(climbs: Climbs, model: Structure, batch: Sample, which: np.ndarray, ends: End) -> None:
    """Replace the ends of the unfinished climbs that lead to a corner."""
    for i in np.flatnonzero([name in model.ends for name in model.free]):
        if not len(tried := np.flatnonzero(ends.estimate.status == Status.NOT_CONVERGED)):
            return
        u, held = ends.estimate.u[tried], np.arange(len(model.free)) == i
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.log(np.hstack([batch.lower[which[tried]], batch.upper[which[tried]]])) - u[:, [i]]
        gap = gaps[np.arange(len(u)), np.nan_to_num(abs(gaps), nan=np.inf).argmin(1)]
        if not (near := abs(gap) < _NEAR).any():
            continue
        tried = tried[near]
        top = climbs(tried, u[near] + gap[near, None] * held, held, FIRST_STEPS)
        peak = top.estimate.status == Status.OK
        for side in (-_ASIDE, _ASIDE):
            peak &= climbs(tried, top.estimate.u + side * held, held, 1).estimate.loglik < top.estimate.loglik
        top.estimate.cov[:, i], top.estimate.cov[:, :, i] = np.nan, np.nan
        replace_ends(ends, tried[peak], jax.tree.map(lambda x, peak=peak: x[peak], top))
