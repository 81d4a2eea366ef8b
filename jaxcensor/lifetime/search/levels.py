"""Names a group of rows by the levels of its factors."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from jaxcensor.data.sample import Sample

_MOST_LEVELS, _MOST_NAMED = 200, 6


def groups_of(sample: Sample, formula: str, among: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each level of the formula's columns and then each pair of levels: in words, and its places among these rows."""
    from jaxcensor.lifetime.formulas.columns import columns_used

    if sample.covariates is None:
        return
    frame = sample.covariates.loc[among, list(columns_used(formula, sample.covariates))]
    few = [name for name in frame.columns if frame[name].nunique() <= _MOST_LEVELS]
    for names in [*combinations(few, 1), *combinations(few, 2)]:
        for levels, rows in frame.groupby(list(names), observed=True, sort=False).indices.items():
            pairs = zip(names, levels if len(names) > 1 else [levels], strict=True)
            yield " and ".join(f"{name} = {np.asarray(level).item()!r}" for name, level in pairs), rows


def levels_of(sample: Sample, formula: str, chosen: np.ndarray) -> str | None:
    """The few levels that make up the chosen rows, unless those are all the rows or none."""
    present = sample.count > 0
    chosen = chosen[present]
    if chosen.all() or not chosen.any():
        return None
    inside = [(words, rows) for words, rows in groups_of(sample, formula, present) if chosen[rows].all()]
    found, left = [], chosen.copy()
    for words, rows in sorted(inside, key=lambda group: -len(group[1])):
        if left[rows].any():
            found.append(words)
            left[rows] = False
    return None if left.any() or len(found) > _MOST_NAMED else " or ".join(found)
