"""The unit of a study's work."""

from __future__ import annotations

from typing import Any, NamedTuple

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

    missed: Any = (0, 0)
    """In how many first replications a wide search found a higher maximum, and how many it tried."""
