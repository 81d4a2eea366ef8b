"""Batches of a `jc.model`, against R's `optim` and against bare Newton steps in JAX. One core, by CPU time."""

from __future__ import annotations

import json
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcensor as jc
from benchmarks import likelihoods
from benchmarks.harness import HERE, figure, isolated, pinned

N, TILE, IN_R = 100, 32, 200


def _rates(jobs: dict[str, Callable[[], Any]], count: int) -> dict[str, float]:
    """The jobs take turns, to share any noise. The first round compiles."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(3):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            seconds[name].append(time.process_time() - began)
    first = seconds["rate"]
    return {name: count / min(each) for name, each in seconds.items()} | {"compile_s": first[0] - min(first)}


def _bare_newton(t: Any, failed: Any) -> Any:
    """The step-stress MLE with no safeguards, in the one unit of time that its start suits."""

    def loglik(u: Any) -> Any:
        (shape, before, after), late = jnp.exp(u), t > 1
        log_exposure = jnp.log(jnp.where(late, 1 / before + (t - 1) / after, t / before))
        log_hazard = u[0] + (shape - 1) * log_exposure - jnp.where(late, u[2], u[1])
        return (failed * log_hazard - jnp.exp(shape * log_exposure)).sum()

    def advance(state: Any) -> Any:
        hessian, slope = jax.jacfwd(lambda u: (jax.jacfwd(loglik)(u),) * 2, has_aux=True)(state[0])
        cofactors = jnp.cross(jnp.roll(hessian, -1, 0), jnp.roll(hessian, -2, 0))
        step = -(cofactors * slope).sum(1) / (cofactors[0] * hessian[0]).sum()
        step = jnp.where((step * slope).sum() > 0, step, slope / len(t))
        length = abs(step).max()
        return state[0] + step * jnp.minimum(1, 0.5 / length), length, state[2] + 1

    return jax.lax.while_loop(lambda s: (s[1] > 1e-7) & (s[2] < 50), advance, (jnp.zeros(3), jnp.inf, 0))[0]


def timed(name: str, count: int, folder: str) -> dict[str, Any]:
    """Leaves the first data sets in the folder, for R."""
    model, fixed, last = getattr(likelihoods, name), likelihoods.FIXED.get(name, {}), {}
    batch: Any = jc.simulate(model, likelihoods.TRUTHS[name], n=N, replications=count)
    for entry, values in batch[:IN_R].data.items():
        values.astype(float).tofile(Path(folder, entry))

    def ours() -> None:
        fit = jc.fit(batch, model, fixed=fixed)
        last.update(fit=fit, params=fit.params, stderr=fit.stderr)

    jobs, tiled = {"rate": ours}, jax.jit(lambda *x: jax.lax.map(lambda tile: jax.vmap(_bare_newton)(*tile), x))

    def bare() -> None:
        with jax.enable_x64():
            last["bare"] = np.exp(tiled(*(1.0 * batch[x].reshape(-1, TILE, N) for x in ("time", "failed"))))

    found = _rates(jobs | ({"bare_rate": bare} if name == "step_stress" else {}), count)
    if "bare" in last and not np.allclose(last["bare"][..., 0].ravel(), last["params"]["shape"], rtol=1e-6):
        raise RuntimeError("Bare Newton steps and jaxcensor differ.")
    return found | {"converged": last["fit"].converged.mean(), "answers": last["fit"]._u[:IN_R].ravel().tolist()}


def measure(quick: bool) -> list[dict[str, Any]]:
    figures = []
    for name in list(likelihoods.TRUTHS)[: 2 if quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            own = isolated(timed, name, 20 * TILE if quick else 20_000, folder)
            answers, details = own.pop("answers"), {"jaxcensor": own}
            figures.append(figure(f"jc.model, {name}", own["rate"], "fits/s a core", None, **details))
            if "bare_rate" in own:
                ratio = own["bare_rate"] / own["rate"]
                figures.append(figure(f"{name}, time over bare Newton steps'", ratio, "times", "at most 1.3"))
            figures += [_beside_r(name, form, folder, own["rate"], answers) for form in ("written", "simplified")]
    return figures


def _beside_r(name: str, form: str, folder: str, rate: float, answers: list[float]) -> dict[str, Any]:
    """R has the same formula as JAX; or one that is simplified by hand, with its sums and logarithms taken once."""
    label = f"{name}, rate over R optim's on the {form} likelihood"
    if not shutil.which("Rscript"):
        return figure(label, None, "times", "at least 40", skipped="Rscript is not installed")
    theirs = json.loads(pinned(["Rscript", HERE / "own_likelihood.R", name, folder, IN_R, form], 1)[0])
    # Nelder and Mead's method stops early, and now and then far away.
    if not (difference := np.nanmedian(abs(np.subtract(theirs.pop("answers"), answers)))) < 0.01:
        raise RuntimeError(f"R and jaxcensor differ by {difference:.3g} ({name}).")
    return figure(label, rate / theirs["rate"], "times", "at least 40", peer=theirs)
