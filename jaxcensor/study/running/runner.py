"""Runs a study: finds the chunks that are missing, has them computed, and writes the results."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from jaxcensor import engine
from jaxcensor.engine.progress import is_allowed, is_compiling
from jaxcensor.errors import warn
from jaxcensor.search.maximum import missed_note
from jaxcensor.study.result import RECORDS, StudyResult
from jaxcensor.study.running import cross_checks, replay, workers
from jaxcensor.study.running.chunks import chunk_size
from jaxcensor.study.running.job import job_for
from jaxcensor.study.store.chunk import Span
from jaxcensor.study.store.folder import Folder
from jaxcensor.study.store.memory import Memory

if TYPE_CHECKING:
    from jaxcensor.study.definition.study import Study


def missing(cell: int, finished: list[Span], replications: int, chunk: int) -> Iterator[Span]:
    """The gaps between the finished spans, cut at the multiples of `chunk`."""
    start = 0
    for span in [*finished, Span(cell, replications, replications)]:
        while start < span.start:
            stop = min(span.start, (start // chunk + 1) * chunk)
            yield Span(cell, start, stop)
            start = stop
        start = span.stop


def run(
    study: Study,
    out: str | os.PathLike[str] | None,
    client: Any,
    settings: engine.Settings,
    keep: bool,
    progress: bool,
    chunk: int | None,
) -> StudyResult:
    """See `Study.run`."""
    plan = study._plan
    progress = progress and is_allowed()
    opaque = {step for each in plan.recordings for step in each.traced.opaque}
    if changed := sorted({each.name for each in plan.recordings if not each.is_current()}):
        warn(
            f"The study keeps its functions as they were when it was made, and {', '.join(changed)} would now compute "
            "something else. To use the change, make the study again."
        )
    definition = {**study._definition, "precision": settings.precision}
    folder = None if out is None else Folder(out, definition, study._further_digests)
    store = folder or Memory()
    cells = range(len(plan.cells))
    with folder or contextlib.nullcontext():
        # A file of replications must never be left to disagree with the table beside it.
        keep = keep or (folder is not None and (folder.path / RECORDS).exists())
        work = workers.Work(plan, settings, keep)
        finished = [store.finished(cell, keep, plan.replications) for cell in cells]
        if folder is not None:
            folder.warn_of_faults()
            if folder.unconfirmed or opaque:
                replay.confirm(folder, work, client, opaque)
            folder.describe(study._outline)

        platform = cache(partial(workers.platform, work, client))

        def tasks() -> Iterator[Span]:
            for cell in cells:
                if sum(span.stop - span.start for span in finished[cell]) < plan.replications:
                    size = chunk or chunk_size(job_for(plan, cell, settings.precision), platform())
                    yield from missing(cell, finished[cell], plan.replications, size)

        def lifetimes(span: Span) -> int:
            return (span.stop - span.start) * plan.cells[span.cell].n

        total = plan.replications * sum(cell.n for cell in plan.cells)
        done = sum(lifetimes(span) for spans in finished for span in spans)
        computed = workers.results(work, tasks(), client)
        with _bar(total, done, progress) as bar, contextlib.closing(computed):
            for span, found in computed:
                store.put(span, found)
                bar.update(lifetimes(span))
        higher, tried = sum(store.missed.values(), np.zeros(2, int))
        if higher:
            warn(missed_note(higher, tried, 'Give jc.Classical search="wide"'))
        checked = cross_checks.cross_checks(plan, study.cross_check, progress) if study.cross_check else None
        result = StudyResult(study._outline, store, keep, checked, study)
        if folder is not None:
            result._write(folder.path)
    return result


@contextlib.contextmanager
def _bar(total: int, done: int, shown: bool) -> Iterator[Any]:
    """It counts lifetimes, not replications, so that cells of different n do not upset the time left."""
    interval, ended = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 15, threading.Event()
    layout = "{percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left{postfix}"

    def tick() -> None:
        """No chunk ends while its programs compile."""
        while not ended.wait(max(interval, 1)):
            bar.set_postfix_str("compiling" * is_compiling(), refresh=False)
            bar.update(0)

    options: dict[str, Any] = {"delay": 1, "smoothing": 0, "mininterval": interval, "miniters": 0}
    with tqdm(total=total, initial=done, disable=not shown, bar_format=layout, **options) as bar:
        threading.Thread(target=tick, daemon=True).start()
        try:
            yield bar
        finally:
            ended.set()
            bar.set_postfix_str("", refresh=False)
