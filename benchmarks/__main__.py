"""Runs the benchmarks, and writes results.json, results.md and rates.png."""

from __future__ import annotations

import argparse
import json
import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jaxcensor as jc
from jaxcensor import engine

AREAS = (
    "mle",
    "families",
    "maxima",
    "classical",
    "bayes",
    "regression",
    "models",
    "own_likelihood",
    "studies",
    "waiting",
    "reading",
    "grid",
    "coverage",
)


def _machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    models = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return {
        "processor": models[0].partition(":")[2].strip() if models else platform.processor(),
        "cores": len(os.sched_getaffinity(0)),
        "devices": [device.device_kind for device in engine.devices()],
        "python": platform.python_version(),
        **{name: version(name) for name in ("jaxcensor", "jax", "jaxlib", "numpy", "numpyro")},
    }


def _table(machine: dict[str, Any], figures: list[dict[str, Any]]) -> str:
    def shown(value: float | None) -> str:
        return "" if value is None else f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"

    lines = ["; ".join(f"{key} {value}" for key, value in machine.items()), ""]
    lines += ["| figure | value | unit | target | compile s | cores | peak MB |", "|---|--:|---|---|--:|--:|--:|"]
    skipped = []
    for f in figures:
        run = f["details"].get("jaxcensor", f["details"]) if isinstance(f["details"], dict) else {}
        costs = [shown(run.get(key)) for key in ("compile_s", "cores", "peak_mb")]
        lines.append(f"| {' | '.join([f['name'], shown(f['value']), f['unit'], str(f['target'] or ''), *costs])} |")
        if isinstance(f["details"], dict) and f["details"].get("skipped"):
            skipped.append(f"- {f['details']['skipped']}")
    return "\n".join([*lines, "", "Skipped:" if skipped else "No peer was skipped.", *skipped, ""])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=AREAS, default=AREAS, help="run these parts alone")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the benchmarks out")
    parser.add_argument("--device", help="cpu, gpu or gpu:1 (default: JAX's own choice)")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="folder for the results")
    args = parser.parse_args()
    try:
        with jc.using(device=args.device):
            machine = _machine()
    except ValueError as error:
        parser.exit(2, f"{error}\n")
    args.out.mkdir(parents=True, exist_ok=True)
    figures: list[dict[str, Any]] = []
    with jc.using(device=args.device):
        for area in args.only:
            print(f"Measuring {area}...", file=sys.stderr)
            module = import_module(f"benchmarks.{area}")
            figures += [{"area": area, **f} for f in module.measure(args.quick)]
            results = {"format": 1, "machine": machine, "quick": args.quick, "figures": figures}
            (args.out / "results.json").write_text(json.dumps(results, indent=1, default=float))
            (args.out / "results.md").write_text(_table(machine, figures))
            if area == "grid":
                module.plot(figures, args.out / "rates.png")
    print(_table(machine, figures))


if __name__ == "__main__":
    main()
