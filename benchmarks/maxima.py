"""Twenty printed families on classic data in three time units: `jc.fit` beside a SciPy search from many starts.

SciPy sees the printed formula in float64, so mpmath judges the points that it finds, and ours.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import mpmath as mp
import numpy as np
from scipy import optimize, special

import jaxcensor as jc
from benchmarks import printed
from benchmarks.harness import HERE, figure

DATA = HERE.parents[1] / "shared" / "reference" / "literature"
_NUMPY = SimpleNamespace(exp=np.exp, erf=special.erf, pi=np.pi)
_MPMATH = SimpleNamespace(exp=lambda x: mp.exp(min(max(x, -1e6), 1e6)), erf=mp.erf, pi=mp.pi)
_TOLERANCE, _ROWS = 1e-4, 64


def exact_loglik(name: str, values: Any, t: np.ndarray) -> float:
    with mp.workdps(120):
        cdf, given, step = printed.formula(name), [mp.mpf(float(x) or 1e-40) for x in values], mp.mpf(10) ** -30
        rises = [(cdf(_MPMATH, x * (1 + step), *given) - cdf(_MPMATH, x, *given)) / (x * step) for x in map(mp.mpf, t)]
        return float(mp.fsum(map(mp.log, rises))) if min(rises) > 0 else -np.inf


def by_scipy(name: str, t: np.ndarray, starts: int = 8) -> float:
    """Nelder-Mead from the best of 20,000 scattered points. The density is the CDF's complex-step derivative."""
    size, random = len(printed.parameters(name)), np.random.default_rng(0)

    def loss(u: np.ndarray) -> Any:
        cdf = printed.formula(name)(_NUMPY, t * (1 + 1e-20j), *np.exp(u)[..., None])
        value = -np.log(cdf.imag / (1e-20 * t)).sum(-1)
        return np.where(np.isfinite(value) & (abs(u) < 20 + 8 * abs(np.log(np.median(t)))).all(0), value, 1e300)

    with np.errstate(all="ignore"):
        shape = (size, 20_000 if size > 1 else 500)
        points = random.normal(size=shape) * 2 + random.choice([-2, -1, 0, 0, 1], shape) * np.log(np.median(t))
        options = {"xatol": 1e-5, "fatol": 1e-8, "maxfev": 300 * size, "adaptive": size > 2}
        best = points.T[np.argsort(loss(points))[: 4 * starts : 4]]
        ends = [optimize.minimize(loss, u, method="Nelder-Mead", options=options) for u in best]
    return max(exact_loglik(name, np.exp(x), t) for x in {round(end.fun, 6): end.x for end in ends}.values())


def case(name: str, t: np.ndarray) -> dict[str, Any]:
    """Ours agrees if it reaches SciPy's height, at a peak that mpmath confirms or in a limit that it names."""
    times, count = np.pad(t, (0, _ROWS - len(t)), "edge"), np.arange(_ROWS) < len(t)
    theirs = by_scipy(name, t)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = jc.fit(jc.Sample(times, times, count * 1.0), printed.family(name))
        except jc.EstimationError as error:
            ours = -np.inf if error.loglik is None else error.loglik
            # SciPy stops a little short of a limit.
            agrees = -_TOLERANCE < ours - theirs < 0.01
            return {"ours": ours, "scipy": theirs, "status": error.status, "agrees": agrees}
    confirmed = abs(exact_loglik(name, fit.params.values(), t) - fit.loglik) < 1e-6
    agrees = confirmed and (fit.loglik > theirs - _TOLERANCE or fit.status == "local_peak")
    return {"ours": fit.loglik, "scipy": theirs, "status": str(fit.status), "agrees": bool(agrees)}


def cases(names: Any, data: Any = ("bearings", "glass"), units: Any = (1, 1000, 0.001)) -> Iterator[dict[str, Any]]:
    for name, source, unit in itertools.product(names, data, units):
        t = np.loadtxt(DATA / f"{source}.csv", delimiter=",", skiprows=1)[:, 0] * unit
        yield {"family": name, "data": source, "unit": unit} | case(name, t)


def measure(quick: bool = False) -> list[dict[str, Any]]:
    name = "Further printed families that reach SciPy's maximum"
    if not DATA.exists():
        return [figure(name, None, "cases", skipped="the classic data sets may not be redistributed")]
    found = list(cases(list(printed.FURTHER)[:: 10 if quick else 1]))
    missed = [each for each in found if not each["agrees"]]
    return [figure(name, len(found) - len(missed), f"of {len(found)} cases", "all", missed=missed)]
