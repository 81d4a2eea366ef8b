"""Who computes the chunks: threads over this machine's devices, or the workers of a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import pickle
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import Any, NamedTuple

from jaxcensor import __version__, engine
from jaxcensor.engine.settings import cores
from jaxcensor.study.definition.plan import Plan
from jaxcensor.study.running.chunks import compute
from jaxcensor.study.running.job import job_for
from jaxcensor.study.running.packing import packed
from jaxcensor.study.store.chunk import Chunk, Span
from jaxcensor.study.store.folder import versions

# How often a chunk is sent out. Each time the scheduler itself gives it to several workers before it gives up.
ATTEMPTS = 5
_RESUME = "Run the study again with the same results folder (out=, --out) to resume from its finished chunks."


class Work(NamedTuple):
    """What all the tasks of a run share."""

    plan: Plan
    settings: engine.Settings
    keep: bool


_turns, _mine, _unpacking = itertools.count(), threading.local(), threading.Lock()


def perform(work: Work, span: Span) -> Chunk:
    """One chunk. Threads take the devices in turn, and each keeps its own."""
    if not hasattr(_mine, "turn"):
        _mine.turn = next(_turns)
    with engine.using(*work.settings):
        devices = engine.devices()
        job = job_for(work.plan, span.cell, work.settings.precision)
        return compute(job, span.start, span.stop, work.keep, devices[_mine.turn % len(devices)], _mine.turn % 2 == 1)


def platform(work: Work, client: Any) -> str:
    """The kind of device that computes the chunks."""
    if client is None:
        return _platform(work.settings)
    try:
        return client.submit(_platform, work.settings, pure=False, retries=ATTEMPTS).result()
    except (OSError, CancelledError):
        raise ConnectionError(f"The Dask scheduler was lost. {_RESUME}") from None


def _platform(settings: engine.Settings) -> str:
    with engine.using(*settings):
        return engine.devices()[0].platform


def results(work: Work, spans: Iterator[Span], client: Any = None) -> Generator[tuple[Span, Chunk]]:
    """Each span's chunk, as it finishes. Only a few tasks are ahead of the reader, so memory stays bounded."""
    running: dict[Future[Chunk], Span] = {}
    with contextlib.closing(_Threads(work) if client is None else _Cluster(work, client)) as pool:
        try:
            while True:
                for span in itertools.islice(spans, max(pool.ahead() - len(running), 0)):
                    running[pool.submit(span)] = span
                if not running:
                    return
                done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
                # Hand over what succeeded before raising what did not.
                for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                    span = running.pop(future)
                    if (chunk := pool.result(span, future)) is None:
                        running[pool.submit(span)] = span
                    else:
                        yield span, chunk
        finally:
            for future in running:
                future.cancel()


class _Threads:
    def __init__(self, work: Work) -> None:
        devices, self._work = engine.devices(), work
        on_cpu = devices[0].platform == "cpu"
        self._count = max(len(devices), work.settings.threads or cores()) if on_cpu else 2 * len(devices)
        self._pool = ThreadPoolExecutor(self._count)

    def ahead(self) -> int:
        return 2 * self._count

    def submit(self, span: Span) -> Future[Chunk]:
        return self._pool.submit(perform, self._work, span)

    def result(self, span: Span, future: Future[Chunk]) -> Chunk | None:
        return future.result()

    def close(self) -> None:
        self._pool.shutdown()


class _Cluster:
    def __init__(self, work: Work, client: Any) -> None:
        self._client, self._executor, self._packed = client, client.get_executor(pure=False), packed(work)
        self._payload: Any = None
        self._threads, self._counted = 0, -float("inf")
        self._losses: Counter[Span] = Counter()
        self._seen = [versions()]

    def ahead(self) -> int:
        """An adaptive cluster grows until its queue would take about five seconds, so the queue is longer."""
        if time.monotonic() > self._counted + 2:
            with self._connected():
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return max(500, 25 * self._threads)

    def submit(self, span: Span) -> Future[Chunk]:
        with self._connected():
            if self._payload is None or self._payload.status == "error":
                # As a task's result and not as scattered data, the scheduler can supply it again when a worker dies.
                self._payload = self._client.submit(bytes, self._packed, key=f"study-{uuid.uuid4().hex}")
            return self._executor.submit(perform_packed, self._payload, __version__, span)

    def result(self, span: Span, future: Future[Chunk]) -> Chunk | None:
        """The chunk, or None if its workers died and it is to be sent again."""
        from distributed import KilledWorker

        try:
            chunk = future.result()
        except CancelledError:
            raise ConnectionError(f"The Dask scheduler was lost. {_RESUME}") from None
        except KilledWorker:
            self._losses[span] += 1
            if self._losses[span] < ATTEMPTS:
                return None
            cell, start, stop = span
            raise ConnectionError(
                f"Workers died on each of {ATTEMPTS} attempts at replications {start:,} to {stop - 1:,} of cell "
                f"{cell}. If they ran out of memory, give a smaller chunk (--chunk). {_RESUME}"
            ) from None
        self._check(chunk.versions or {})
        return chunk

    def close(self) -> None:
        self._payload = None

    def _check(self, found: dict[str, str]) -> None:
        if found in self._seen:
            return
        self._seen.append(found)
        if other := [name for name in ("jax", "jaxlib") if found[name] != self._seen[0][name]]:
            theirs, ours = (", ".join(f"{name} {x[name]}" for name in other) for x in (found, self._seen[0]))
            warnings.warn(
                f"A worker has {theirs} and the client {ours}. Its numbers, and the draws of your own functions, "
                "may differ from those of other machines. Install the same on all.",
                stacklevel=6,
            )

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A client that is closed or reconnecting raises several types.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ConnectionError(f"The Dask scheduler was lost. {_RESUME}") from None


def perform_packed(payload: bytes, version: str, span: Span) -> Chunk:
    """`perform`, on a Dask worker."""
    if version != __version__:
        raise ValueError(f"A worker has jaxcensor {__version__} and the client {version}. Install the same on both.")
    with _unpacking:
        work = _unpacked(payload)
    return perform(work, span)._replace(versions=versions())


@lru_cache(maxsize=4)
def _unpacked(payload: bytes) -> Work:
    """Once per worker: every unpickling makes new functions, which would compile anew."""
    try:
        return pickle.loads(payload)
    except (ImportError, AttributeError, TypeError) as error:
        raise ImportError(
            f"A worker, with jax {versions()['jax']}, cannot load the study: {error}. Install there the libraries "
            "that your functions use, in the client's versions."
        ) from None
