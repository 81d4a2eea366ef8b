"""Who computes the chunks: threads over this machine's devices, or the workers of a Dask cluster."""

from __future__ import annotations

import contextlib
import hashlib
import io
import itertools
import pickle
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import Any, NamedTuple

from jaxcensor import __version__, engine
from jaxcensor.data.checks import cores
from jaxcensor.families import CATALOGUE, resolve
from jaxcensor.families.family import Family
from jaxcensor.study.definition.plan import Plan
from jaxcensor.study.running.chunks import compute
from jaxcensor.study.running.job import job_for
from jaxcensor.study.store.chunk import Chunk, Span


class Task(NamedTuple):
    span: Span
    chunk: int
    """The full size of its cell's chunks."""


class Work(NamedTuple):
    """What all the tasks of a run share."""

    plan: Plan
    settings: engine.Settings
    keep: bool


_turns, _mine, _unpacking = itertools.count(), threading.local(), threading.Lock()


def perform(work: Work, task: Task) -> Chunk:
    """One chunk. Threads take the devices in turn, and each keeps its own."""
    if not hasattr(_mine, "turn"):
        _mine.turn = next(_turns)
    with engine.using(*work.settings):
        devices = engine.devices()
        job = job_for(work.plan, task.span.cell, work.settings.precision)
        return compute(job, task.span.start, task.span.stop, task.chunk, work.keep, devices[_mine.turn % len(devices)])


def results(work: Work, tasks: Iterator[Task], client: Any = None) -> Generator[tuple[Span, Chunk]]:
    """Each task's chunk, as it finishes. Only a few tasks are ahead of the reader, so memory stays bounded."""
    running: dict[Future[Chunk], Span] = {}
    with _threads(work) if client is None else _cluster(work, client) as (submit, slots):
        try:
            while True:
                for task in itertools.islice(tasks, max(2 * slots() - len(running), 0)):
                    running[submit(task)] = task.span
                if not running:
                    return
                done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done
                # Hand over what succeeded before raising what did not.
                for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                    yield running.pop(future), future.result()
        except CancelledError:
            raise ConnectionError("The Dask scheduler was lost. Run the study again to resume it.") from None
        finally:
            for future in running:
                future.cancel()


Pool = Iterator[tuple[Callable[[Task], Future[Chunk]], Callable[[], int]]]


@contextlib.contextmanager
def _threads(work: Work) -> Pool:
    devices = engine.devices()
    on_cpu = devices[0].platform == "cpu"
    count = max(len(devices), work.settings.threads or cores()) if on_cpu else 2 * len(devices)
    with ThreadPoolExecutor(count) as pool:
        yield lambda task: pool.submit(perform, work, task), lambda: count


@contextlib.contextmanager
def _cluster(work: Work, client: Any) -> Pool:
    # As a task's result and not as scattered data, the scheduler can supply it again when a worker dies.
    packed = _packed(work)
    payload = client.submit(bytes, packed, key=f"study-{hashlib.sha256(packed).hexdigest()}")
    executor = client.get_executor(pure=False)

    @lru_cache(maxsize=1)
    def slots(second: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    yield (
        lambda task: executor.submit(perform_packed, payload, __version__, task),
        lambda: slots(int(time.monotonic()) // 2),
    )


def perform_packed(payload: bytes, version: str, task: Task) -> Chunk:
    """`perform`, on a Dask worker."""
    if version != __version__:
        raise ValueError(f"A worker has jaxcensor {__version__} and the client {version}. Install the same on both.")
    with _unpacking:
        work = _unpacked(payload)
    return perform(work, task)


@lru_cache(maxsize=4)
def _unpacked(payload: bytes) -> Work:
    """Once per worker: every unpickling makes new functions, which would compile anew."""
    return pickle.loads(payload)


def _packed(work: Work) -> bytes:
    """The work, with the user's own modules by value, since a worker may not be able to import them."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, Family) and CATALOGUE.get(value.name) == value:
                return resolve, (value.name,)
            return super().reducer_override(value)

    library, registered = sysconfig.get_path("stdlib"), cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and not (file.startswith(library) or "site-packages" in file or "dist-packages" in file)
        and module.__name__ == name
        and name.partition(".")[0] != "jaxcensor"
        and name not in registered
    ]
    with contextlib.ExitStack() as stack:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        Pickler(buffer := io.BytesIO()).dump(work)
    return buffer.getvalue()
