"""A study's results without a folder."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.study.measures.totals import Totals, merge
from jaxcensor.study.store.chunk import Chunk, Span


class Memory:
    """Merges a cell's chunks in order as they arrive, so that the sums do not depend on who finishes first."""

    def __init__(self) -> None:
        self.missed: dict[Span, Any] = {}
        self._totals: dict[int, Totals] = {}
        self._reached: dict[int, int] = defaultdict(int)
        self._early: dict[tuple[int, int], tuple[int, Totals]] = {}
        self._records: dict[Span, Outcome] = {}

    def finished(self, cell: int, keep: bool, replications: int) -> list[Span]:
        return []

    def put(self, span: Span, chunk: Chunk) -> None:
        cell = span.cell
        self.missed |= {span: chunk.missed} if chunk.missed[1] else {}
        self._early[cell, span.start] = span.stop, chunk.totals
        while (cell, self._reached[cell]) in self._early:
            self._reached[cell], totals = self._early.pop((cell, self._reached[cell]))
            self._totals[cell] = merge(self._totals[cell], totals) if cell in self._totals else totals
        if chunk.records is not None:
            self._records[span] = chunk.records

    def totals(self, cell: int) -> Totals:
        return self._totals[cell]

    def records(self) -> Iterator[tuple[Span, Outcome]]:
        yield from sorted(self._records.items())
