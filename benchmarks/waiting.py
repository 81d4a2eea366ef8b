"""What a user waits for: whole processes with an empty cache, each beside its peer."""

from __future__ import annotations

import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import HERE, PEER_PYTHON, Skipped, figure, pinned

RELEASED = "53aadcb"
Figures = Iterator[dict[str, Any]]

_COMPARE = """
import sys, jaxcensor as jc
families = "exponential weibull lognormal loglogistic gompertz gamma generalized_gamma".split()
found = jc.compare(jc.read(sys.argv[1]), families, formula="score + cell + arm")
print(found, [float(found.fits[name].loglik) for name in families], sep="\\n")
"""
_FLEXSURV = """
suppressMessages(library(flexsurv)); d <- read.csv(commandArgs(TRUE))
fits <- lapply(c("exp", "weibull", "lnorm", "llogis", "gompertz", "gamma", "gengamma"),
  function(x) flexsurvreg(Surv(time, status) ~ score + cell + arm, data = d, dist = x))
cat("[", paste(sapply(fits, function(x) x$loglik), collapse = ","), "]\\n")
"""
_LIFELINES = """
import sys, pandas, lifelines
d = pandas.read_csv(sys.argv[1])
fit = lifelines.WeibullFitter().fit(d["time"], d["status"])
print(fit.summary, fit.percentile(0.9))
"""
PRINTED = {
    "power Lindley": ("ab", "1 - (1 + b * t**a / (b + 1)) * jnp.exp(-b * t**a)"),
    "Marshall-Olkin Weibull": ("abc", "(1 - jnp.exp(-(c * t)**b)) / (1 - (1 - a) * jnp.exp(-(c * t)**b))"),
}
_FAMILY = """
import jax.numpy as jnp, jaxcensor as jc
names = {0!r}
family = jc.family(returns="cdf", **dict.fromkeys(names, jc.positive))(eval(f"lambda t, {{', '.join(names)}}: {1}"))
prior = dict.fromkeys(names, jc.gamma_prior(2, 1))
"""
_QUESTIONS = """
import numpy as np
t = np.random.default_rng(0).weibull(1.5, 100)
sample = jc.Sample(np.minimum(t, 1.2), np.where(t < 1.2, t, np.inf))
fit = jc.fit(sample, family)
print(fit.interval(0.95, "profile"), fit.quantile(0.1), fit.mean(), jc.posterior(sample, family, prior).estimate())
"""
_PAPER = """
import sys
losses = None, jc.Linex(0.5), jc.GeneralEntropy(0.5)
jc.Study(
    family,
    [{"a": 2, "b": 1.5, "c": 0.5}, {"a": 0.5, "b": 2, "c": 1}],
    [30, 50, 100],
    [jc.designs.TypeII(0.8), jc.designs.RandomRight.calibrated(censored=0.3)],
    ["mle", *(jc.Bayes(method, prior, loss) for method in ("lindley", "importance") for loss in losses)],
    int(sys.argv[1]),
    estimands=["a", "b", "c", "survival(1)"],
).run(progress=False).summary()
"""
_ESTIMANDS = """
import sys, numpy as np, jaxcensor as jc
wanted = [f"survival({t:.4f})" for t in np.linspace(0.1, 2, int(sys.argv[1]))]
estimators = ["mle", jc.Bayes("lindley", dict.fromkeys(["shape", "scale"], jc.gamma_prior(2, 1)))]
study = jc.Study("weibull", {"shape": 1.5, "scale": 1}, 50, jc.designs.TypeII(0.8), estimators, 1000, estimands=wanted)
study.run(progress=False).summary()
"""
_MODEL = """
import sys, time, jax, jax.numpy as jnp, numpy as np, jaxcensor as jc
jc.fit, jc.model, jax.devices()
def step_stress(data, shape, first, second):
    late = data["time"] > 0.6
    exposure = jnp.where(late, 0.6 / first + (data["time"] - 0.6) / second, data["time"] / first)
    rate = jnp.log(shape / jnp.where(late, second, first)) + (shape - 1) * jnp.log(exposure)
    return data["failed"] * rate - exposure**shape
t = np.random.default_rng(0).weibull(1.5, 100)
data, began = {"time": np.minimum(t, 1.2), "failed": 1.0 * (t < 1.2)}, time.perf_counter()
if sys.argv[1] == "fit":
    jc.fit(data, jc.model(shape=jc.positive, first=jc.positive, second=jc.positive)(step_stress)).stderr
else:
    with jax.enable_x64(True):
        hessian = jax.jit(jax.hessian(lambda u, data: step_stress(data, *jnp.exp(u)).sum()))
        hessian(np.zeros(3), data).block_until_ready()
print(time.perf_counter() - began)
"""
_LOOP = """
import time, numpy as np, jaxcensor as jc
t = np.random.default_rng(0).weibull(1.5, (3000, 100))
samples = [jc.Sample(np.minimum(x, 1.2), np.where(x < 1.2, x, np.inf)) for x in t]
for part in samples[:2000], samples[2000:]:
    began = time.perf_counter()
    for sample in part:
        jc.fit(sample).stderr
print(time.perf_counter() - began)
"""


def _python(script: str, *arguments: Any, package: Any = HERE.parent, cache: Any = "") -> list[Any]:
    """An installed package has its bytecode, as the peers do."""
    settings = ["env", "-u", "PYTHONDONTWRITEBYTECODE", f"PYTHONPATH={package}", f"JAXCENSOR_CACHE={cache}"]
    return [*settings, sys.executable, "-P", "-c", script, *arguments]


def _in_turns(commands: Mapping[str, Sequence[Any]], rounds: int) -> tuple[dict[str, float], dict[str, str]]:
    """Each one's best time, and its last line."""
    seconds, lines = dict.fromkeys(commands, np.inf), {}
    for _ in range(rounds):
        for name, command in commands.items():
            began = time.perf_counter()
            lines[name] = pinned(command, None)[0].rpartition("\n")[2]
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds, lines


@contextmanager
def _trial(rows: int) -> Iterator[Path]:
    """A file of gamma lifetimes with three covariates, an eighth of them censored."""
    random = np.random.default_rng(rows)
    score, cell, arm = random.uniform(10, 90, rows), random.choice(list("abcd"), rows), random.choice(list("st"), rows)
    t, leaves = (
        np.exp(3 + 0.03 * score + 0.3 * (cell == "b")) * random.gamma(1.6, 1, rows),
        random.exponential(1400, rows),
    )
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([np.minimum(t, leaves), 1 * (t <= leaves), score, cell, arm])
        np.savetxt(
            path := Path(folder, "trial.csv"), table, "%s", ",", header="time,status,score,cell,arm", comments=""
        )
        yield path


def _compared(rows: int, rounds: int) -> dict[str, Any]:
    name, unit = f"compare of seven regressions, {rows:,} rows", "x Rscript with flexsurv"
    with _trial(rows) as path:
        try:
            if not shutil.which("Rscript"):
                raise Skipped("Rscript is not installed")
            seconds, lines = _in_turns(
                {"R_s": ["Rscript", "-e", _FLEXSURV, path], "own_s": _python(_COMPARE, path)}, rounds
            )
        except Skipped as reason:
            return figure(name, None, unit, "<= 2", skipped=f"flexsurv: {reason}")
    # flexsurv's Gompertz regression is of another kind.
    np.testing.assert_allclose(*(np.delete(json.loads(x), 4) for x in lines.values()), atol=0.01)
    return figure(name, seconds["own_s"] / seconds["R_s"], unit, "<= 2", **seconds)


def _command_line(rounds: int) -> dict[str, Any]:
    name, unit = "jaxcensor fit with a profile interval and a B10", "x a lifelines script"
    with _trial(137) as path:
        run = "import runpy; runpy.run_module('jaxcensor', run_name='__main__')"
        own = _python(run, "fit", path, "--interval", "profile", "--quantile", "0.1")
        try:
            seconds, _ = _in_turns({"lifelines_s": [PEER_PYTHON, "-c", _LIFELINES, path], "own_s": own}, rounds)
        except Skipped as reason:
            return figure(name, None, unit, "<= 1", skipped=f"lifelines: {reason}")
    return figure(name, seconds["own_s"] / seconds["lifelines_s"], unit, "<= 1", **seconds)


def _first_model(rounds: int) -> dict[str, Any]:
    fit, hessian = np.min([[float(pinned(_python(_MODEL, x), None)[0]) for x in ("fit", "")] for _ in range(rounds)], 0)
    return figure(
        "A first jc.model fit", fit / hessian, "x compiling its Hessian", "<= 2", fit_s=fit, hessian_s=hessian
    )


def _estimands(rounds: int) -> dict[str, Any]:
    seconds, _ = _in_turns({"few_s": _python(_ESTIMANDS, 10), "many_s": _python(_ESTIMANDS, 100)}, rounds)
    return figure("A study of 100 estimands", seconds["many_s"] / seconds["few_s"], "x one of 10", "<= 1.5", **seconds)


def _beside_the_release(old: Path, quick: bool) -> Figures:
    unit = f"x commit {RELEASED}"
    for name, formula in list(PRINTED.items())[: 1 if quick else None]:
        script = _FAMILY.format(*formula) + _QUESTIONS
        seconds, _ = _in_turns({"own_s": _python(script), "released_s": _python(script, package=old)}, 2 - quick)
        yield figure(
            f"Five questions of a printed {name}", seconds["own_s"] / seconds["released_s"], unit, "<= 0.25", **seconds
        )

    _, lines = _in_turns({"own_s": _python(_LOOP), "released_s": _python(_LOOP, package=old)}, 1)
    seconds = {name: float(line) for name, line in lines.items()}
    yield figure(
        "The last 1,000 of 3,000 single fits", seconds["own_s"] / seconds["released_s"], unit, "<= 1", **seconds
    )

    script, size = _FAMILY.format(*PRINTED["Marshall-Olkin Weibull"]) + _PAPER, 100 if quick else 1000
    with tempfile.TemporaryDirectory() as cache:
        own = _python(script, size, cache=cache)
        seconds, _ = _in_turns({"cold_s": own, "second_s": own, "released_s": _python(script, size, package=old)}, 1)
    yield figure("A whole paper, cold", seconds["cold_s"] / seconds["released_s"], unit, "<= 0.5", **seconds)
    yield figure(
        "The same in a second process", seconds["second_s"] / seconds["released_s"], f"{unit}, cold", "<= 0.25"
    )


def measure(quick: bool = False) -> list[dict[str, Any]]:
    rounds = 1 if quick else 3
    figures = [_compared(rows, rounds) for rows in (137, 1000)]
    figures += [_command_line(rounds), _first_model(rounds), _estimands(1 if quick else 2)]
    with tempfile.TemporaryDirectory() as old:
        unpack = f'git -C "$0" archive {RELEASED} jaxcensor | tar -xC "$1" && "$2" -m compileall -q "$1"'
        try:
            pinned(["sh", "-c", unpack, HERE.parent, old, sys.executable], None)
        except Skipped as reason:
            return [*figures, figure("Beside the last release", None, "", skipped=f"commit {RELEASED}: {reason}")]
        return [*figures, *_beside_the_release(Path(old), quick)]
