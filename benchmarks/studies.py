"""The published studies from a cold start, and the rate and memory of one large cell. All cores are used."""

from __future__ import annotations

import sys
import tempfile
import time
from typing import Any

import jaxcensor as jc
from benchmarks.harness import draw, figure, isolated, pinned, race
from jaxcensor import engine

EXAMPLES = ("middle_censoring", "interval_censoring", "right_censoring")


def _cold(example: str) -> dict[str, Any]:
    device = ["--device", name] if (name := engine.current().device) else []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxcensor"]
        began = time.perf_counter()
        _, peak = pinned([*command, "study", "--example", example, "--out", folder, "--quiet", *device], None)
        return figure(f"Study {example}, cold start", time.perf_counter() - began, "s", "<= 60", peak_mb=peak)


def _cell(replications: int) -> None:
    study = jc.Study("weibull", {"shape": 1.5, "scale": 1}, 100, jc.designs.Middle(1.25, 0.75), "mle", replications)
    with tempfile.TemporaryDirectory() as folder:
        assert (study.run(folder, progress=False).summary()["used"] == replications).all()


def rates(replications: int) -> dict[str, Any]:
    batch = jc.Sample(*draw("middle", replications // 5, 100))
    times = race({"batch": lambda: jc.fit(batch).stderr, "study": lambda: _cell(replications)}, rounds=3)
    return times["study"] | {
        "rate": replications / times["study"]["seconds"],
        "batch_rate": len(batch) / times["batch"]["seconds"],
    }


def once(replications: int) -> dict[str, Any]:
    began = time.perf_counter()
    _cell(replications)
    return {"seconds": time.perf_counter() - began}


def measure(quick: bool = False) -> list[dict[str, Any]]:
    size = 50_000 if quick else 1_000_000
    figures = [_cold(example) for example in EXAMPLES[-1 if quick else 0 :]]
    run, small, large = (isolated(f, n, cores=None) for f, n in [(rates, size), (once, size), (once, 10 * size)])
    del run["peak_mb"]
    return [
        *figures,
        figure(
            f"A cell of {size:,} MLEs, n = 100", run["rate"] / run["batch_rate"], "x the batch rate", ">= 0.6", **run
        ),
        figure(f"A cell of {size:,}, compiling included", small["seconds"], "s", **small),
        figure(f"A cell of {10 * size:,}, compiling included", large["seconds"], "s", **large),
        figure("Peak memory of the larger cell", large["peak_mb"] / small["peak_mb"], "x the smaller's", "<= 1.2"),
    ]
