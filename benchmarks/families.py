"""Every kind of family under three kinds of censoring, beside R's optim and flexsurv, with all cores busy."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jaxcensor as jc
from benchmarks import printed
from benchmarks.harness import HERE, Skipped, censored, figure, isolated

N = 100
# Family -> its true parameters, the target in times optim, and flexsurv's name for it.
CLASS: dict[str, tuple[tuple[float, ...], int | None, str | None]] = {
    "exponential": ((2.5,), 20, "exp"),
    "weibull": ((1.7, 3), 20, "weibull"),
    "weibull_rate": ((1.5, 0.4), 20, "weibullPH"),
    "rayleigh": ((4,), 20, None),
    "lognormal": ((0.7, 0.8), 20, "lnorm"),
    "loglogistic": ((2.5, 3), 20, "llogis"),
    "gompertz": ((0.3, 0.1), 20, "gompertz"),
    "generalized_exponential": ((2.5, 1.5), 20, None),
    "exponentiated_weibull": ((1.5, 2, 2), 20, None),
    "frechet": ((2.5, 3), 20, None),
    "burr12": ((2, 3, 1.5), 20, None),
    "lomax": ((1.8, 3), 20, None),
    "birnbaum_saunders": ((0.6, 3), 20, None),
    "weibull3": ((2.5, 3, 1), 20, None),
    "lognormal3": ((0.7, 0.6, 1), 20, None),
    "pareto": ((2, 1), 20, None),
    "weibull_cure": ((1.7, 3, 0.3), 20, None),
    "gamma": ((2.6, 1.5), 10, "gamma"),
    "generalized_gamma": ((0.5, 0.6, 0.5), 10, "gengamma"),
    "inverse_gaussian": ((2, 5), 10, None),
    "lindley": ((0.5,), 20, None),
    "maxwell": ((2,), 10, None),
    "power_lindley": ((1.5, 0.8), 20, None),
    "chen": ((0.3, 0.7), 20, None),
    "mo_weibull": ((2, 1.5, 0.5), 12, None),
    "modified_weibull": ((0.3, 0.7, 0.4), 12, None),
    "kum_weibull": ((2, 1.5, 1.2, 0.5), 10, None),
}
DESIGNS = ("right", "middle", "visits")


def family_of(name: str) -> Any:
    return printed.family(name) if name in printed.CDFS else name


def truth_of(name: str) -> dict[str, float]:
    from jaxcensor.families import resolve

    return dict(zip(resolve(family_of(name)).names, CLASS[name][0], strict=True))


def samples(name: str, replications: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each design censors at the scale of the family's median."""
    batch = jc.simulate(family_of(name), truth_of(name), jc.designs.TypeI(1e300), N, replications)
    t = np.where(batch.upper < np.inf, batch.lower, np.inf)
    unit = np.median(t) / (0.55 if name == "weibull_cure" else 0.78)
    for design in DESIGNS:
        lower, upper = censored(design, t / unit, np.random.default_rng(1))
        # A unit that never fails is seen running at the end of the study.
        yield design, np.minimum(lower, 1e3) * unit, upper * unit


def in_r(peer: str, name: str, lower: np.ndarray, upper: np.ndarray, seconds: float, copies: int) -> dict[str, Any]:
    """The total rate of so many R processes at once."""
    if not shutil.which("Rscript"):
        raise Skipped("Rscript is not installed")
    with tempfile.TemporaryDirectory() as folder:
        lower.tofile(Path(folder, "lower"))
        upper.tofile(Path(folder, "upper"))
        command = ["Rscript", HERE / "families.R", peer, name, folder, *lower.shape, seconds, *CLASS[name][0]]
        options: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        outputs = [
            x.communicate() for x in [subprocess.Popen(list(map(str, command)), **options) for _ in range(copies)]
        ]
    if not all(output for output, _ in outputs):
        raise Skipped(outputs[0][1].strip().partition("\n")[0])
    runs = [json.loads(output.splitlines()[-1]) for output, _ in outputs]
    return {"rate": sum(run["rate"] for run in runs), "logliks": np.array(runs[0]["logliks"])}


def _beside(peer: str, name: str, lower: np.ndarray, upper: np.ndarray, fit: Any, rate: float) -> dict[str, Any]:
    try:
        theirs = in_r(peer, name, lower[:500], upper[:500], 0.6, len(os.sched_getaffinity(0)))
    except Skipped as reason:
        return {"skipped": f"{peer}: {reason}"}
    excess = fit.loglik[: len(theirs["logliks"])] - theirs["logliks"]
    excess = excess[np.isfinite(excess)]
    # Where the maximum is at an edge, optim stops short of it.
    if len(excess) and not -1e-4 < np.median(excess) < 0.05:
        raise RuntimeError(f"{peer} and jaxcensor differ on {name} by {np.median(excess):.3g} in log-likelihood.")
    higher = int((excess < -1e-3).sum())
    return {"ratio": rate / theirs["rate"], "rate": theirs["rate"], "compared": len(excess), "peer_higher": higher}


def one_family(name: str, replications: int, flexsurv: bool = True) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    found = {}
    for design, lower, upper in samples(name, replications):
        times = []
        for _ in range(3):
            began = time.perf_counter()
            fit = jc.fit(jc.Sample(lower, upper), family_of(name))
            assert fit.stderr
            times.append(time.perf_counter() - began)
            if len(times) > 1 and times[-1] > 1:
                break
        rate = replications / min(times)
        run = {"rate": rate, "compile_s": times[0] - min(times), "without_estimate": int((~fit.converged).sum())}
        run["optim"] = _beside("optim", name, lower, upper, fit, rate)
        if flexsurv and (known := CLASS[name][2]):
            run["flexsurv"] = _beside(known, name, lower, upper, fit, rate)
        found[design] = run
    return {"designs": found}


def wide_search(name: str) -> dict[str, Any]:
    """The mean time over ten samples. optim's starts are scattered about the truth."""
    warnings.simplefilter("ignore")
    _, lower, upper = next(samples(name, 10))
    times = []
    for i in [0, *range(10)]:
        began = time.perf_counter()
        jc.compare(jc.Sample(lower[i], upper[i]), [family_of(name)], search="wide")
        times.append(time.perf_counter() - began)
    try:
        ten = 10 / in_r("scattered", name, lower, upper, 0.6, 1)["rate"]
    except Skipped as reason:
        return {"skipped": f"optim: {reason}"}
    return {"ratio": np.mean(times[1:]) / ten, "seconds": np.mean(times[1:]), "ten_starts_s": ten}


def measure(quick: bool = False) -> list[dict[str, Any]]:
    figures = []
    for name in ["burr12"] if quick else CLASS:
        target = CLASS[name][1] and f">= {CLASS[name][1]}"
        for design, run in isolated(one_family, name, 10_000 if quick else 20_000, cores=None)["designs"].items():
            run |= {key: run["optim"][key] for key in run["optim"] if key == "skipped"}
            figures.append(figure(f"{name}, {design}", run["optim"].get("ratio"), "x optim", target or None, **run))
    searched = ["lindley", "power_lindley", "burr12", "mo_weibull", "generalized_gamma", "kum_weibull"]
    for name in ["burr12"] if quick else searched:
        run = isolated(wide_search, name)
        figures.append(figure(f"A wide search, {name}", run.get("ratio"), "x ten starts of optim", "< 1", **run))
    return figures
