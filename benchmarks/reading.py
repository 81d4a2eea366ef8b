"""How the time and memory of `jc.read` grow with the rows of a CSV file."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import jaxcensor as jc
from benchmarks.harness import draw, figure, isolated, race


def read(path: str) -> dict[str, Any]:
    return {"seconds": race({"read": lambda: jc.read(path)}, rounds=2)["read"]["seconds"]}


def measure(quick: bool = False) -> list[dict[str, Any]]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        for n in (10**4, 10**5) if quick else (10**5, 10**6):
            path = Path(folder, "rows.csv")
            np.savetxt(path, np.concatenate(draw("visits", 1, n)).T, "%.8g", ",", header="lower,upper", comments="")
            run = isolated(read, str(path))
            figures.append(figure(f"Reading {n:,} rows", run["seconds"], "s", **run))
    return figures
