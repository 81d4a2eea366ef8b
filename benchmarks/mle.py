"""Maximum likelihood against its targets: batches, cores, one fit, and a cold start."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcensor as jc
from benchmarks.harness import PEER_PYTHON, Samples, Skipped, brief, draw, figure, ours, peer, pinned, stored

Figures = Iterator[dict[str, Any]]


def _against(name: str, rival: str, samples: Samples, own: dict[str, Any], family: str, target: str) -> dict[str, Any]:
    try:
        theirs = peer(rival, samples, own, family)
    except Skipped as reason:
        return figure(name, None, f"x {rival}", target, skipped=f"{rival}: {reason}", jaxcensor=brief(own))
    return figure(name, own["rate"] / theirs["rate"], f"x {rival}", target, jaxcensor=brief(own), peer=brief(theirs))


def _batches(replications: int) -> Figures:
    with stored("middle", replications, 100) as samples:
        one = ours(samples)
        yield _against("Batched Weibull, middle censoring, one core", "R survreg.fit", samples, one, "weibull", ">= 40")
        two = ours(samples, cores=2)
        yield figure("Two cores", two["rate"] / one["rate"], "x one core", ">= 1.7", jaxcensor=brief(two))
        user = ours(samples, "five_lines")
        np.testing.assert_allclose(user["answers"], one["answers"], atol=1e-9)
        yield figure("A user's Weibull", user["rate"] / one["rate"], "x the built-in", ">= 0.5", jaxcensor=brief(user))
        single = ours(samples, precision="float32")
        errors = {
            "largest_error_in_location_or_scale": abs(np.subtract(single["answers"], one["answers"])).max(),
            "largest_relative_error_in_stderr": abs(np.divide(single["stderr"], one["stderr"]) - 1).max(),
        }
        yield figure("float32 mode", single["rate"] / one["rate"], "x float64", **errors)
        for family in ("lognormal", "loglogistic"):
            name = f"Batched {family}, middle censoring, one core"
            yield _against(name, "R survreg.fit", samples, ours(samples, family), family, ">= 20")
        alone = ours(samples._replace(replications=1))
        # R repeats its fit over several samples, since its clock is too coarse for one.
        yield _against(
            "One fit of 100 rows, compiled",
            "R survreg",
            samples,
            alone | {"answers": one["answers"]},
            "weibull",
            ">= 1",
        )
    for design, words in {"right": "right censoring", "visits": "five visits"}.items():
        with stored(design, replications, 100) as samples:
            yield _against(
                f"Batched Weibull, {words}, one core", "R survreg.fit", samples, ours(samples), "weibull", ">= 20"
            )


def _compilations() -> dict[str, Any]:
    events: list[str] = []
    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    for n in np.linspace(10, 1000, 200).astype(int):
        lower, upper = draw("middle", 1, n, n)
        jc.fit(jc.Sample(lower[0], upper[0])).summary()
    count = sum(event.endswith("backend_compile_duration") for event in events)
    return figure("200 samples of 10 to 1,000 rows", count, "compilations", "<= 12")


def _command_line() -> dict[str, Any]:
    def seconds(command: list[Any]) -> float:
        began = time.perf_counter()
        pinned(command, None)
        return time.perf_counter() - began

    name, unit = "jaxcensor fit on a small file, second run", "x a lifelines script's time"
    with tempfile.TemporaryDirectory() as folder:
        path, sample = Path(folder, "visits.csv"), jc.datasets.cosmesis()
        np.savetxt(
            path, np.column_stack([sample.lower, sample.upper]), delimiter=",", header="lower,upper", comments=""
        )
        own = ["env", f"JAXCENSOR_CACHE={folder}/cache", sys.executable, "-m", "jaxcensor", "fit", path]
        script = (
            "import sys, pandas, lifelines; d = pandas.read_csv(sys.argv[1]);"
            "print(lifelines.WeibullFitter().fit_interval_censoring(d['lower'] + 1e-9, d['upper']).summary)"
        )
        first, second = seconds(own), min(seconds(own) for _ in range(3))
        try:
            theirs = min(seconds([PEER_PYTHON, "-c", script, path]) for _ in range(3))
        except Skipped as reason:
            return figure(name, None, unit, "<= 1", skipped=f"lifelines: {reason}", first_s=first, second_s=second)
    return figure(name, second / theirs, unit, "<= 1", first_s=first, second_s=second, lifelines_s=theirs)


def measure(quick: bool = False) -> list[dict[str, Any]]:
    return [*_batches(10_000 if quick else 100_000), _compilations(), _command_line()]
