"""The unit of a study's work."""

from __future__ import annotations

from typing import NamedTuple

from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.study.measures.totals import Totals


class Span(NamedTuple):
    """Replications `start` to `stop` of one cell."""

    cell: int
    start: int
    stop: int


class Chunk(NamedTuple):
    totals: Totals
    records: Outcome | None
    """Every replication's outcomes, as (output, replication), if they are kept."""
    versions: dict[str, str] | None = None
    """Of the libraries that computed it, if another process did."""
