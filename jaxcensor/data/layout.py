"""The kinds of row that samples have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxcensor.data.sample import Sample


class Layout(NamedTuple):
    exact: bool = True
    right: bool = True
    interval: bool = True
    """Left-censored rows are intervals too."""


def layout_of(sample: Sample) -> Layout:
    """The kinds of row that the sample has. One pass over a batch's first rows mostly finds all that there are."""
    exact = right = interval = False
    for part in (slice(0, 256), slice(256, None)) if sample.batched else [slice(None)]:
        lower, upper = sample.lower[part], sample.upper[part]
        right = right or bool(upper.max(initial=0) == np.inf)
        if not (exact and interval):
            points = int(np.count_nonzero(lower == upper))
            exact = exact or points > 0
            interval = interval or points + (right and int(np.count_nonzero(upper == np.inf))) < upper.size
    return Layout(exact, right, interval)


def has_intervals(sample: Sample) -> bool:
    return bool(((sample.lower != sample.upper) & (sample.upper < np.inf) & (sample.count > 0)).any())
