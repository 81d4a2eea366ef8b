"""A Weibull regression on a million right-censored rows and ten covariates, against lifelines and R's survreg.

Each program runs in a fresh process on all cores, and the best of three counts.
The clock covers one call, from a data frame and a formula to estimates and standard errors:
for jaxcensor that includes compiling, with no cache.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import PEER_PYTHON, Skipped, figure, pinned
from jaxcensor import engine

COLUMNS = 10

_PYTHON = """
import json, sys, time
import numpy as np, pandas as pd
{imports}
names = [f"x{{j}}" for j in range({columns})]
frame = pd.DataFrame(np.fromfile(sys.argv[1]).reshape(len(names) + 2, -1).T, columns=["time", "event", *names])
formula, names = " + ".join(names), ["Intercept", *names]
start, cpu = time.perf_counter(), time.process_time()
{fit}
timing = dict(seconds=time.perf_counter() - start, cpu_seconds=time.process_time() - cpu)
print(json.dumps(timing | dict(answers=[float(table[name]) for table in tables for name in names])))
"""
_OURS = _PYTHON.format(
    columns=COLUMNS,
    imports="import formulaic\nfrom jaxcensor import Sample, fit, using",
    fit="with using(device=sys.argv[2] or None):\n"
    "    found = fit(Sample.right_censored(frame.time, frame.event, covariates=frame), formula=formula)\n"
    "tables = found.params, found.stderr",
)
_LIFELINES = _PYTHON.format(
    columns=COLUMNS,
    imports="from lifelines import WeibullAFTFitter",
    fit="found = WeibullAFTFitter().fit(frame, 'time', 'event', formula=formula)\n"
    "tables = found.params_['lambda_'], found.standard_errors_['lambda_']",
)
_SURVREG = f"""
library(survival)
path <- commandArgs(TRUE)[1]
frame <- as.data.frame(matrix(readBin(path, "double", file.size(path) / 8), ncol = {COLUMNS + 2}))
names(frame)[1:2] <- c("time", "event")
seconds <- system.time(found <- survreg(Surv(time, event) ~ ., frame))[["elapsed"]]
answers <- sprintf("%.15g", c(coef(found), sqrt(diag(vcov(found)))[seq_along(coef(found))]))
cat(sprintf('{{"seconds": %f, "answers": [%s]}}', seconds, paste(answers, collapse = ",")), fill = TRUE)
"""


def _draw(n: int) -> np.ndarray:
    """The rows are time, event and the covariates. About a third of the units are censored."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(COLUMNS, n))
    life, leaves = np.exp(1 + np.linspace(-0.3, 0.3, COLUMNS) @ x) * rng.weibull(1.5, n), rng.uniform(0, 8, n)
    return np.vstack([np.minimum(life, leaves), life <= leaves, x])


def _run(*command: Any) -> dict[str, Any]:
    runs = [pinned(command, None) for _ in range(3)]
    found = [json.loads(output.splitlines()[-1]) | {"peak_mb": peak} for output, peak in runs]
    return min(found, key=lambda run: run["seconds"])


def measure(quick: bool = False) -> list[dict[str, Any]]:
    n = 20_000 if quick else 1_000_000
    label, peers, figures = f"Weibull regression, {n:,} rows, {COLUMNS} covariates", {}, []
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "rows"), Path(folder, "fit.R")
        _draw(n).tofile(path)
        script.write_text(_SURVREG)
        own = _run(sys.executable, "-c", _OURS, path, engine.current().device or "")
        answers = np.array(own.pop("answers"))
        figures.append(figure(f"{label}: jaxcensor, compiling included", own["seconds"], "s", **own))
        for name, command in {"lifelines": [PEER_PYTHON, "-c", _LIFELINES], "R survreg": ["Rscript", script]}.items():
            try:
                result = _run(*command, path)
            except Skipped as reason:
                figures.append(figure(f"{label}: {name}", None, "s", skipped=f"{name}: {reason}"))
                continue
            # In standard errors, since a peer stops at its own tolerance.
            gap = float(abs((result.pop("answers") - answers).reshape(2, -1) / answers[COLUMNS + 1 :]).max())
            if not gap < 0.5:
                raise RuntimeError(f"{name} and jaxcensor differ by {gap:.3g} standard errors.")
            peers[name] = result["seconds"]
            figures.append(figure(f"{label}: {name}", result["seconds"], "s", difference_in_stderr=gap, **result))
    if peers:
        ratio, target = own["seconds"] / min(peers.values()), None if quick else "<= 0.5"
        figures.append(figure(f"{label}: time over the faster peer's", ratio, "ratio", target, peers=list(peers)))
    return figures
