"""Matches a sample's causes of failure to a family's competing modes."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.causes import is_usual_name
from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, unknown, warn
from jaxcensor.families.blends import modes_of
from jaxcensor.families.curves.quantities import Quantity, incidence_of
from jaxcensor.families.family import Family
from jaxcensor.numerics.internals import is_traced
from jaxcensor.text import listed


def with_modes(family: Family, sample: Sample) -> Sample:
    """The sample with each cause as its mode's number, and with none if none is known."""
    if is_traced(sample._cause):
        return sample
    if sample._cause is None or not sample._cause.any():
        columns = () if sample.covariates is None or sample._cause is not None else sample.covariates.columns
        if name := next((x for x in columns if is_usual_name(str(x))), None):
            warn(f"The causes of failure are taken as unknown. If the column {name!r} has them, give cause= (--cause).")
        return sample._with(_cause=None, causes=None)
    modes, codes = modes_of(family), np.unique(sample._cause[sample._cause > 0]).astype(int)
    seen = [sample.causes[code - 1] if sample.causes else str(code) for code in codes]
    if set(seen) <= set(modes):
        numbers, labels = [modes.index(label) + 1 for label in seen], modes
    elif sample.causes is None and codes[-1] <= len(modes):
        numbers, labels = list(codes), modes
    elif len(seen) == len(modes) and modes[0].isdecimal():
        numbers, labels = list(range(1, len(modes) + 1)), tuple(seen)
    else:
        example = ", ".join(f"{label}='weibull'" for label in seen[:3]) if sample.causes else "'weibull', ..."
        raise DataError(
            f"The sample's causes are {listed(seen[:12])}, and the modes of {family.name} are {listed(modes)}. "
            f"Give one mode for each cause, as in jc.competing({example})."
        )
    cause = np.array([0.0, *numbers])[np.searchsorted(np.r_[0, codes], sample._cause)]
    return sample._with(_cause=cause, causes=None if labels == tuple(map(str, range(1, len(modes) + 1))) else labels)


def incidence_for(family: Family, cause: object, causes: tuple[str, ...] | None = None) -> Quantity:
    """Of the mode with this label or number. `causes` are the labels that a sample gave to the modes."""
    if not (modes := modes_of(family)):
        raise ValueError(f"A cumulative incidence needs competing modes (jc.competing), and {family.name} has none.")
    labels = causes or modes
    for names in (labels, [str(j + 1) for j in range(len(modes))]):
        if str(cause) in names:
            return incidence_of(mode := list(names).index(str(cause)), labels[mode])
    raise ValueError(unknown("cause", cause, labels))
