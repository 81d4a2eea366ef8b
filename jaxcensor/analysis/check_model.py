"""`jc.check_model`: is this function a log-likelihood that the estimators can work with, and is this its simulator?"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxcensor import engine, text
from jaxcensor.analysis.check_family import Check
from jaxcensor.analysis.populations.simulators import SimulatorPopulation
from jaxcensor.analysis.simulate import MOST_UNITS
from jaxcensor.analysis.specify import model_and_data
from jaxcensor.arguments import whole_number
from jaxcensor.engine.programs import always_compiled
from jaxcensor.errors import EstimationError
from jaxcensor.likelihood.constraints import EDGE, real
from jaxcensor.numerics import streams
from jaxcensor.search.maximum import maximum_of
from jaxcensor.user.data import Batch, Dataset
from jaxcensor.user.definition import ModelFunction
from jaxcensor.user.examination import Examined, examined, scores_of_terms
from jaxcensor.user.model import UserModel
from jaxcensor.user.simulation import Simulator, SimulatorSettings, drawn_at

# The simulated data sets have about so many terms in all, within these numbers of sets.
_TERMS, _FEWEST, _MOST = 2_000_000, 200, 4000
# The level of the mean score's test, even if only one of its two variances is right.
_LEVEL = 1e-4
# The two variances must differ by so many Monte Carlo errors, and by this factor.
_ERRORS, _FACTOR = 6.0, 1.25
_ORDERS = ("The log-likelihood", "Its first derivative", "Its second derivative", "Its third derivative")
_MISMATCH = "The simulator does not match the likelihood"


@dataclass(frozen=True, repr=False)
class ModelCheck(Check):
    model: ModelFunction
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def subject(self) -> ModelFunction:
        return self.model


def check_model(
    model: ModelFunction,
    truth: Mapping[str, Any],
    design: Mapping[str, Any] | None = None,
    n: int = 50,
    *,
    data: object = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> ModelCheck:
    """Evaluate a `jc.model` at the parameters `truth`, and say what is wrong with it: `ok`, `problems` and `notes`.

    It takes up to 4,000 data sets that the simulator draws for `n` and the settings in `design`, and any `data` of
    yours. It finds a function that cannot be traced; a value or a derivative, up to the third, that is not finite;
    and parameters that the data cannot tell apart. The simulator is held to Bartlett's first two identities: the
    score has mean 0, and its variance is the mean observed information. Parameters in `fixed` are not estimated.

    >>> @jc.model(rate=jc.positive)
    ... def waiting(data, rate):
    ...     return jnp.log(rate) - rate * data["time"]
    >>> @waiting.simulator
    ... def draw(key, n, rate):
    ...     return {"time": jax.random.exponential(key, (n,)) * rate}  # it should divide
    >>> jc.check_model(waiting, {"rate": 2.0}).ok
    False
    """
    if not isinstance(model, ModelFunction):
        raise TypeError(f"check_model takes what @jc.model makes, got {model!r}. For a family use jc.check_family.")
    if data is None and model.draw is None:
        raise ValueError(
            f"{model.name} has no simulator, so there are no data to check it on. Give data=, or add one with "
            f"@{model.name}.simulator."
        )
    if isinstance(data, Batch):
        raise TypeError("check_model takes one data set. Give one of the batch, as in batch[0].")
    n, seed = whole_number("n", n, most=MOST_UNITS), whole_number("seed", seed, 0)
    population, settings = SimulatorPopulation(model), SimulatorSettings({} if design is None else design)
    held = population.model.checked("fixed", fixed or {})
    values = population.model.checked("truth", truth) | held
    u = dict(zip(population.model.free, population.unconstrained(values, "truth"), strict=True))
    ends = [
        name for name, c in population.model.free.items() if name not in held and c != real and abs(u[name]) == EDGE
    ]
    checked = UserModel.of(model, held | {name: values[name] for name in ends})
    at = np.array([u[name] for name in checked.free])
    notes = [f"{name} is at an end of its range, and was held there." for name in ends]
    problems: list[str] = []
    try:
        with np.errstate(all="ignore"):
            if data is not None:
                problems += _of_data(checked, at, data)
            if model.draw is not None or design is not None:
                simulator = population.ready(settings, values, n)
                with always_compiled():
                    problems += _of_simulator(simulator.fitted(checked), at, simulator, seed)
            else:
                notes.append("It has no simulator, so nothing shows whether it is the likelihood that you mean.")
    except ValueError as error:
        problems.append(str(error))
    return ModelCheck(model, tuple(dict.fromkeys(problems)), tuple(notes))


@contextmanager
def _differentiating() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, NotImplementedError) as error:
        said = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(
            f"JAX lacks a derivative that the estimators need: {said}. Write that step in another way, or give it "
            "a jax.custom_jvp that can itself be differentiated twice."
        ) from error


def _of_data(model: UserModel, u: np.ndarray, given: object) -> Iterator[str]:
    sized, data = model_and_data(model.definition, given, None, model.fixed, None)
    assert isinstance(sized, UserModel) and isinstance(data, Dataset)
    with _differentiating():
        found = jax.tree.map(lambda x: x[None], engine.call(examined, data, u, sized))
    if fault := _not_finite(sized, found, jax.tree.map(lambda x: x[None], data), "the data"):
        yield fault
    elif sized.has_terms and sized.n > 2 * len(u):
        # A term may be at its own maximum, so a point nearby must agree.
        near = u + 1e-6 * np.sqrt(np.arange(2.0, len(u) + 2)) * np.where(u == 0, 1, u)
        first, second = (engine.call(scores_of_terms, x, data, sized) for x in (u, near))
        if not np.isfinite(second).all() or _idle(second, u).any():
            yield from _unidentified(sized, _idle(first, u))
    else:
        # A few terms have too few scores to span the parameters. Only at the maximum does a ridge show.
        try:
            maximum_of(sized, data, u, "local", None, True, None)
        except EstimationError as error:
            yield str(error)


def _of_simulator(model: UserModel, u: np.ndarray, simulator: Simulator, seed: int) -> Iterator[str]:
    cells = model.n * model.breadth
    count = max(int(np.clip(_TERMS // cells, _FEWEST, _MOST)), 10 * len(u))
    index, step = np.arange(count), max(_TERMS // cells, 1)
    run, parts = partial(engine.run, cells=cells, planned=min(step, count), effort="quick"), list[Examined]()
    for start in range(0, count, step):
        drawn = run(drawn_at, (index[start : start + step],), (streams.root(seed), u, model, simulator))
        if not drawn.valid.all():
            first = drawn.sample[int(drawn.valid.argmin())]
            names = text.listed(name for name in model.entries if np.isnan(first[name]).any())
            yield f"The simulator draws a NaN in {names}. Look for a root or logarithm of a negative number, or 0/0."
            return
        with _differentiating():
            parts.append(run(examined, (drawn.sample,), (u, model)))
        if fault := _not_finite(model, parts[-1], drawn.sample, "simulated data"):
            yield fault
            return
    found = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    idle = _idle(found.score / np.sqrt(model.n), u)
    yield from _unidentified(model, idle) if idle.any() else _mismatched(model, found)


def _not_finite(model: UserModel, found: Examined, batch: Dataset, source: str) -> str | None:
    """The lowest derivative at fault, with the data of a term that has it."""
    if not (wrong := found.fault >= 0).any():
        return None
    order = int(wrong.any(0).argmax())
    i = int(wrong[:, order].argmax())
    term, data, place = int(found.fault[i, order]), batch[i], f"on {source}"
    if model.has_terms:
        assert model.recording is not None
        shape = model.recording.traced.shapes.shape
        own = {k: data[k][np.unravel_index(term, shape)] for k in model.entries if data[k].shape[: len(shape)] == shape}
        shown = ", ".join(f"{k} = {np.array2string(x, precision=4, threshold=6)}" for k, x in own.items())
        place = f"in term {term} of {source}" + f", where {shown}" * bool(own)
    if order:
        return (
            f"{_ORDERS[order]} is NaN or infinite {place}. Look for a root, a power or a logarithm of 0, and put "
            "that part in a branch of jnp.where, which such a unit does not take."
        )
    if found.value[i] == -np.inf:
        return (
            f"{_ORDERS[0]} is -inf {place}: it takes those data for impossible, or a probability has rounded to 0. "
            "Check the formula, and work with logarithms, as in jnp.log1p and jnp.logaddexp."
        )
    return (
        f"{_ORDERS[0]} is {found.value[i]} {place}. Look for a logarithm or a root of a negative number, or for 0 "
        "times an infinity: write jnp.where(failed, a, b), not failed * a + (1 - failed) * b."
    )


def _idle(scores: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The parameters that take part in a move which changes no row's log-likelihood."""
    sizes = np.sqrt((scores**2).mean(0))
    # What is left where a parameter cancels.
    unfelt = ~(sizes * np.maximum(abs(u), 1) > 1e-14)
    _, values, right = np.linalg.svd(np.where(unfelt, 0, scores / sizes), full_matrices=False)
    return (abs(right[values <= 1e-11 * values[0]]) > 1e-6).any(0)


def _unidentified(model: UserModel, idle: np.ndarray) -> Iterator[str]:
    if not (names := [name for name, chosen in zip(model.free, idle, strict=True) if chosen]):
        return
    fault = "has no effect on the likelihood" if len(names) == 1 else "can change and leave the likelihood as it is"
    counting = " An index counts from 0, so number your groups from 0." * (len(names) == 1 and names[0][-3:] == "[0]")
    yield (
        f"The data cannot identify every parameter: at these values {text.listed(names)} {fault}. Remove one, hold "
        f"one with fixed=, or change the design.{counting}"
    )


def _mismatched(model: UserModel, found: Examined) -> Iterator[str]:
    """Bartlett's identities, on axes along which the scores are uncorrelated."""
    count, sizes = len(found.score), np.sqrt((found.score**2).mean(0))
    _, values, right = np.linalg.svd(found.score / sizes, full_matrices=False)
    axes = (right.T * np.sqrt(count) / values)[:, values > 1e-6 * values[0]] / sizes[:, None]
    scores, observed = found.score @ axes, -axes.T @ found.hessian @ axes
    ratios, turn = np.linalg.eigh(observed.mean(0))
    scores, observed = scores @ turn, np.einsum("rij,ik,jk->rk", observed, turn, turn)
    # Both variances are added. Where events are rare the first alone can be far too small, and at a kink the second.
    mean, spread = scores.mean(0), scores.var(0, ddof=1)
    if count * (mean**2 / (spread + abs(ratios))).sum() > special.chdtri(len(mean), _LEVEL):
        z = found.score.mean(0) / found.score.std(0)
        told = [f"{name} ({x:+.2g})" for name, x in zip(model.free, z, strict=True) if not abs(x) < abs(z).max() / 2]
        yield (
            f"{_MISMATCH}: over {count:,} data sets the mean score is not 0. In standard deviations of the score, it "
            f"is furthest off for {text.listed(told)}. Compare the two for rates and scales, for censoring and "
            "truncation, and for a key that is used twice. If a parameter bounds the data, this is to be expected, "
            "and the usual intervals do not hold."
        )
        return
    gaps = scores**2 - observed
    apart = (abs(gaps.mean(0)) * np.sqrt(count) > _ERRORS * gaps.std(0)) & (count * mean**2 < 16 * spread)
    if (apart := apart & ~((ratios > 1 / _FACTOR) & (ratios < _FACTOR))).any():
        worst = ratios[apart][abs(np.log(abs(ratios[apart]))).argmax()]
        yield (
            f"{_MISMATCH}: the mean score is 0, but the observed information is {worst:.2g} times the score's "
            "variance, so standard errors would be wrong. Look for a factor on the whole function, for units that "
            "are drawn as dependent, or for a kink such as jnp.abs. A working likelihood needs robust=True."
        )
