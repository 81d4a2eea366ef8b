"""Maximum likelihood against its targets: batches, cores, one fit, and a cold start."""

from __future__ import annotations

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import numpy as np

import jaxcensor as jc
from benchmarks.harness import Samples, Skipped, brief, draw, figure, isolated, ours, peer, stored
from jaxcensor import engine

Run = dict[str, Any]
Figures = Iterator[dict[str, Any]]


def _best(*runs: Callable[[], Run], rounds: int) -> list[Run]:
    """Each one's fastest run. They take turns, so that a busy spell of the machine does not fall on one alone."""
    found = [[run() for run in runs] for _ in range(rounds)]
    return [max(each, key=lambda run: run["rate"]) for each in zip(*found, strict=True)]


def _against(name: str, samples: Samples, family: str, target: str, rounds: int) -> dict[str, Any]:
    rival, latest = "R survreg.fit", {}

    def own() -> Run:
        latest.update(ours(samples, family))
        return dict(latest)

    try:
        mine, theirs = _best(own, lambda: peer(rival, samples, latest, family), rounds=rounds)
    except Skipped as reason:
        return figure(name, None, f"x {rival}", target, skipped=f"{rival}: {reason}", jaxcensor=brief(latest))
    return figure(name, mine["rate"] / theirs["rate"], f"x {rival}", target, jaxcensor=brief(mine), peer=brief(theirs))


_drawn = cache(draw)


def _seconds(replications: int, device: str | None) -> float:
    ends = _drawn("middle", replications, 100)
    with jc.using(device=device):
        began = time.perf_counter()
        assert jc.fit(jc.Sample(*ends)).stderr
        return time.perf_counter() - began


def scaling(replications: int) -> Run:
    """The median ratio of 30 pairs of neighbouring runs, in a process held to one core and another held to two."""
    cores, job = sorted(os.sched_getaffinity(0)), (_seconds, replications, engine.current().device)
    pool = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"), os.sched_setaffinity)
    with pool((0, cores[-1:])) as single, pool((0, cores[-2:])) as double:
        one, two = np.array([[each.submit(*job).result() for each in (single, double)] for _ in range(31)])[1:].T
    quartiles = np.quantile(one / two, [0.25, 0.5, 0.75]).tolist()
    return {"ratio": quartiles[1], "quartiles": quartiles, "rates": [replications / x.min() for x in (one, two)]}


def _variants(samples: Samples, rounds: int) -> Figures:
    changes: list[dict[str, Any]] = [{}, {"family": "five_lines"}, {"precision": "float32"}]
    one, user, single = _best(*(partial(ours, samples, **change) for change in changes), rounds=rounds)
    two = scaling(samples.replications)
    yield figure("Two cores", two["ratio"], "x one core", ">= 1.7", **two)
    np.testing.assert_allclose(user["answers"], one["answers"], atol=1e-9)
    yield figure("A user's Weibull", user["rate"] / one["rate"], "x the built-in", ">= 0.5", jaxcensor=brief(user))
    errors = {
        "largest_error_in_location_or_scale": abs(np.subtract(single["answers"], one["answers"])).max(),
        "largest_relative_error_in_stderr": abs(np.divide(single["stderr"], one["stderr"]) - 1).max(),
    }
    yield figure("float32 mode", single["rate"] / one["rate"], "x float64", **errors)
    name, alone = "One fit of 100 rows, compiled", ours(samples._replace(replications=1))
    try:
        # R repeats its fit over several samples, since its clock is too coarse for one.
        theirs = peer("R survreg", samples, one)
        yield figure(
            name, alone["rate"] / theirs["rate"], "x R survreg", ">= 1", jaxcensor=brief(alone), peer=brief(theirs)
        )
    except Skipped as reason:
        yield figure(name, None, "x R survreg", ">= 1", skipped=f"R survreg: {reason}", jaxcensor=brief(alone))


def _batches(replications: int, rounds: int) -> Figures:
    with stored("middle", replications, 100) as samples:
        for family, target in {"weibull": ">= 40", "lognormal": ">= 20", "loglogistic": ">= 20"}.items():
            yield _against(f"Batched {family}, middle censoring, one core", samples, family, target, rounds)
        yield from _variants(samples, rounds)
    for design, words in {"right": "right censoring", "visits": "five visits"}.items():
        with stored(design, replications, 100) as samples:
            yield _against(f"Batched weibull, {words}, one core", samples, "weibull", ">= 20", rounds)


def compilations() -> Run:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    for n in np.linspace(10, 1000, 200).astype(int):
        lower, upper = draw("middle", 1, n, n)
        jc.fit(jc.Sample(lower[0], upper[0])).summary()
    return {"count": sum(event.endswith("backend_compile_duration") for event in events)}


def measure(quick: bool = False) -> list[dict[str, Any]]:
    programs = figure("200 samples of 10 to 1,000 rows", isolated(compilations)["count"], "compilations", "<= 12")
    return [*(_batches(10_000, 1) if quick else _batches(100_000, 3)), programs]
