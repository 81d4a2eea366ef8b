"""Gives the same samples to jaxcensor and to its peers, each in a fresh process held to so many cores."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcensor import engine

HERE = Path(__file__).parent
PEER_PYTHON = os.environ.get("PEER_PYTHON", sys.executable)
# Name -> its script's first argument, and how far its answers may lie from ours at its default tolerance.
PEERS = {
    "R survreg.fit": ("survreg.fit", 1e-4),
    "R survreg": ("survreg", 1e-4),
    "survival (PyPI)": ("survival", 1e-4),
    "lifelines": ("lifelines", 1e-2),
    "SurPyval": ("surpyval", 1e-2),
    "SciPy": ("scipy", 1e-2),
}
PEER_SECONDS = 90


class Skipped(Exception):
    """A peer is absent, or took too long."""


class Samples(NamedTuple):
    folder: str
    replications: int
    n: int


def figure(name: str, value: float | None, unit: str, target: str | None = None, **details: Any) -> dict[str, Any]:
    return {"name": name, "value": value, "unit": unit, "target": target, "details": details}


def draw(design: str, replications: int, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Weibull(1.5, 1) lifetimes: Middle(1.25, 0.75), 40% right-censored, or seen at five visits."""
    rng = np.random.default_rng(seed)
    return censored(design, rng.weibull(1.5, (replications, n)), rng)


def censored(design: str, t: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The ends of lifetimes whose median is about 0.8."""
    if design == "middle":
        start = rng.exponential(1 / 1.25, t.shape)
        end = start + rng.exponential(1 / 0.75, t.shape)
        hidden = (start <= t) & (t <= end)
        return np.where(hidden, start, t), np.where(hidden, end, t)
    if design == "right":
        leaves = rng.uniform(0, 2.2, t.shape)
        return np.minimum(t, leaves), np.where(t <= leaves, t, np.inf)
    visits = rng.uniform(0, 0.7, (5, *t.shape)).cumsum(0)
    return np.where(visits < t, visits, 0).max(0), np.where(visits >= t, visits, np.inf).min(0)


@contextmanager
def stored(design: str, replications: int, n: int) -> Iterator[Samples]:
    with tempfile.TemporaryDirectory() as folder:
        with open(Path(folder, "lower"), "wb") as lower, open(Path(folder, "upper"), "wb") as upper:
            block = max(1, 10**6 // n)
            for start in range(0, replications, block):
                for values, file in zip(
                    draw(design, min(block, replications - start), n, start), (lower, upper), strict=True
                ):
                    values.tofile(file)
        yield Samples(folder, replications, n)


def pinned(command: Sequence[Any], cores: int | None, seconds: float = 900) -> tuple[str, float]:
    """A command's output and peak memory in MB, with no compile cache. Holding it to its cores needs Linux."""
    # A forked child inherits its parent's peak memory, so a small Python starts the command and reports on it.
    launcher = (
        "import os, resource, subprocess, sys\n"
        f"if {cores}: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-{cores}:])\n"
        f"try: code = subprocess.run(sys.argv[1:], timeout={seconds}).returncode\n"
        f"except subprocess.TimeoutExpired: sys.exit('took over {seconds} s')\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)"
    )
    cold = {**os.environ, "JAXCENSOR_CACHE": "", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    whole = [sys.executable, "-c", launcher, *map(str, command)]
    done = subprocess.run(whole, capture_output=True, text=True, env=cold)
    if done.returncode:
        raise Skipped(done.stderr.strip().rpartition("\n")[2])
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return output, int(peak) / 1024


def _timed(command: Sequence[Any], cores: int | None, seconds: float = 900) -> dict[str, Any]:
    """A rate is that of compiled programs, which repeated work comes to by itself."""
    output, peak = pinned(["env", "JAXCENSOR_COMPILE=always", *command], cores, seconds)
    return json.loads(output.splitlines()[-1]) | {"peak_mb": peak, "cores": cores or len(os.sched_getaffinity(0))}


def isolated(function: Callable[..., dict[str, Any]], *arguments: Any, cores: int | None = 1) -> dict[str, Any]:
    """`function(*arguments)` in a fresh process with no compile cache, on the chosen device."""
    script = (
        f"import json, sys; sys.path.insert(0, {str(HERE.parent)!r})\n"
        f"import jaxcensor, {function.__module__} as module\n"
        f"with jaxcensor.using(device={engine.current().device!r}):\n"
        f"    print(json.dumps(module.{function.__name__}(*{arguments!r})))"
    )
    try:
        return _timed([sys.executable, "-c", script], cores)
    except Skipped as error:
        raise RuntimeError(f"jaxcensor failed: {error}") from None


def race(jobs: Mapping[str, Callable[[], Any]], rounds: int = 4) -> dict[str, dict[str, float]]:
    """Each job's best time, and what its first run took beyond that. The jobs take turns, to share any noise."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(1 + rounds):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - began)
    return {name: {"seconds": min(rest), "compile_s": first - min(rest)} for name, (first, *rest) in times.items()}


def ours(
    samples: Samples, family: str = "weibull", cores: int | None = 1, precision: str = "float64"
) -> dict[str, Any]:
    command = [sys.executable, HERE / "own_fits.py", engine.current().device or "", family, *samples, precision]
    try:
        return _timed(command, cores)
    except Skipped as error:
        raise RuntimeError(f"jaxcensor failed: {error}") from None


def peer(name: str, samples: Samples, own: dict[str, Any], family: str = "weibull") -> dict[str, Any]:
    """A peer's timing on the first of the samples, on one core, after checking its answers against `own`."""
    key, tolerance = PEERS[name]
    count = max(
        1, min(samples.replications, len(own["answers"]), (200_000 if key == "survreg.fit" else 30_000) // samples.n)
    )
    script = ["Rscript", HERE / "peer_fits.R"] if name.startswith("R ") else [PEER_PYTHON, HERE / "peer_fits.py"]
    if not shutil.which(script[0]):
        raise Skipped(f"{script[0]} is not installed")
    result = _timed([*script, key, family, samples.folder, count, samples.n], 1, PEER_SECONDS)
    theirs = np.array(result["answers"])
    result["difference"] = float(abs(theirs - own["answers"][: len(theirs)]).max())
    if not result["difference"] < tolerance:
        raise RuntimeError(f"{name} and jaxcensor differ by {result['difference']:.3g} ({family}, n = {samples.n}).")
    return result


def brief(result: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in result.items() if key not in ("answers", "stderr")}
