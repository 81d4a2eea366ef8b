"""Weibull fits under middle censoring over sample sizes and batch sizes, beside every installed peer."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from benchmarks.harness import PEERS, Skipped, brief, figure, ours, peer, stored

# n -> batch sizes, largest first.
_FULL = {20: (10**6, 1), 100: (10**6, 10**4, 100, 1), 1000: (10**4, 1), 10**4: (1000, 1), 10**6: (10, 1)}
_QUICK = {100: (10**4, 1)}


def measure(quick: bool = False) -> list[dict[str, Any]]:
    figures = []
    for n, batches in (_QUICK if quick else _FULL).items():
        with stored("middle", batches[0], n) as samples:
            runs = {batch: ours(samples._replace(replications=batch)) for batch in batches}
            for batch, own in runs.items():
                name = f"jaxcensor, n = {n:,}, batch of {batch:,}"
                figures.append(figure(name, own["rate"], "fits/s", who="jaxcensor", n=n, batch=batch, **brief(own)))
            for who in PEERS:
                name = f"{who}, n = {n:,}"
                try:
                    theirs = peer(who, samples, runs[batches[0]])
                    figures.append(figure(name, theirs["rate"], "fits/s", who=who, n=n, batch=1, **brief(theirs)))
                except Skipped as reason:
                    figures.append(figure(name, None, "fits/s", skipped=f"{name}: {reason}"))
    return figures


def plot(figures: list[dict[str, Any]], path: Path) -> None:
    """Steady rates, and beside them the first fit, which is where compiling loses."""
    from matplotlib.figure import Figure

    lines: dict[str, dict[int, dict[str, Any]]] = {}
    for run in (f["details"] for f in figures if "who" in f["details"]):
        label = (
            run["who"] if run["who"] != "jaxcensor" else f"jaxcensor, {'batch' if run['batch'] > 1 else 'one by one'}"
        )
        lines.setdefault(label, {}).setdefault(run["n"], run)
    page = Figure(figsize=(10, 4.2), layout="constrained")
    steady, first = page.subplots(1, 2)
    for index, (label, runs) in enumerate(lines.items()):
        style: dict[str, Any] = {"marker": "o", "color": f"C{index}", "linewidth": 2.8 if "jax" in label else 1.2}
        steady.loglog(list(runs), [run["rate"] for run in runs.values()], label=label, **style)
        if "batch" not in label:
            first.loglog(list(runs), [run["first_s"] for run in runs.values()], **style)
    steady.set(xlabel="rows in a sample", ylabel="fits a second", title="Steady rate on one core (higher is better)")
    first.set(xlabel="rows in a sample", ylabel="seconds", title="A process's first fit (lower is better)")
    page.legend(loc="outside right center", frameon=False)
    page.savefig(path, dpi=100)
