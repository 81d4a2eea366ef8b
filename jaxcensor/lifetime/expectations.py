"""Checks a design against a model and its samples, for the methods that take expectations under it."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.designs.agreement import require_possible
from jaxcensor.designs.design import Design
from jaxcensor.designs.expectation import Expectation, expectation_of
from jaxcensor.designs.observed import apparent_design
from jaxcensor.errors import warn
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.model import Model

_LOOKED_AT = 20


def require_regular(model: Model, user: str) -> None:
    ends = list(model.ends)
    if isinstance(model, Structure) and model.regression and model.regression.pinned in model.family.graphs.support:
        ends.append(str(model.regression.pinned))
    if ends:
        raise ValueError(
            f"{user} needs a support that no free parameter moves, and {ends[0]} is an end of that of "
            f"{model.name}. Fix it, or use the method mle with profile intervals."
        )


def expectation_for(model: Structure, sample: Sample, design: object, user: str) -> Expectation | None:
    """None without a design, with a warning if the sample seems to need one."""
    require_regular(model, user)
    if design is None:
        _warn_if_stopped_at_failures(sample, user)
        return None
    if not isinstance(design, Design):
        raise TypeError(f"design must be one of jc.designs with all its constants given, got {design!r}.")
    units = np.unique(sample.units)
    for present, what in [
        (model.regression is not None, "a formula"),
        (sample._selected, "left truncation or cutoffs"),
        (model.labelled, "causes of failure"),
        (len(units) > 1 or units[0] % 1, "unequal or fractional numbers of units"),
    ]:
        if present:
            raise ValueError(f"{user} cannot take a design together with {what}. Leave out the design.")
    design.check(int(units[0]))
    require_possible(sample, design)
    return expectation_of(design, int(units[0]))


def _warn_if_stopped_at_failures(sample: Sample, user: str) -> None:
    first = sample[:_LOOKED_AT] if sample.batched else sample
    if (first.count % 1).any():
        return
    if (seen := apparent_design(first)) is not None and seen.at_failures.mean() > 0.5:
        warn(
            f"Units left the test only at failures, as in Type II or progressive censoring. Such rows are not "
            f"independent, so {user} needs the design, as in design=jc.designs.TypeII({seen.failed[0].sum():.0f}) "
            "(--design)."
        )
