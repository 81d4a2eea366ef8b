"""A model's simulator at given settings, which is its design; and what is drawn with it."""

from __future__ import annotations

import copy
import hashlib
import inspect
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor import engine
from jaxcensor.arguments import whole_number
from jaxcensor.errors import unknown
from jaxcensor.likelihood.data import Drawn
from jaxcensor.likelihood.sums import ScoredTerms, Sums, total_influence
from jaxcensor.numerics import streams
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.graph.condense import sealed
from jaxcensor.numerics.recording import Recording, key_shape
from jaxcensor.text import shown
from jaxcensor.user.data import Dataset, Frame, shapes_in, widest
from jaxcensor.user.likelihood import total
from jaxcensor.user.tracing import last_line, recorded

if TYPE_CHECKING:
    from jaxcensor.user.model import UserModel

# An expectation is a mean over data sets that have about so many terms in all, within these numbers of sets.
_TERMS, _FEWEST, _MOST = 400_000, 2000, 10_000


class SimulatorSettings:
    """A simulator's further keywords."""

    def __init__(self, values: object) -> None:
        if not isinstance(values, Mapping):
            raise TypeError(f"A jc.model's design is a dictionary of its simulator's settings, got {values!r}.")
        self.values = copy.deepcopy(dict(values))

    def __repr__(self) -> str:
        """A study's random numbers depend on it, so it must be the same in every process."""
        return shown({name: _label(value) for name, value in self.values.items()}) or "default"


def _label(value: Any) -> str:
    """A long one is cut short, and ends in a digest of the whole."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        whole = "{" + shown({k: _label(value[k]) for k in getattr(value, "columns", value)}) + "}"
    else:
        whole = re.sub(" at 0x[0-9a-fA-F]+", "", shown(value.tolist() if hasattr(value, "tolist") else value))
    return whole if len(whole) <= 40 else f"{whole[:24]}... #{hashlib.sha256(whole.encode()).hexdigest()[:8]}"


@jax.tree_util.register_static
@dataclass(frozen=True, repr=False)
class Simulator:
    """As it computes now, for `n` and some settings."""

    recording: Recording
    likelihood: Recording
    """The model's function, on what this draws."""
    terms: int
    settings: SimulatorSettings = field(compare=False)

    layout = None

    @staticmethod
    def of(model: UserModel, settings: SimulatorSettings, n: int, method: str) -> Simulator:
        if (draw := model.definition.draw) is None:
            raise ValueError(
                f"{method} needs a simulator, and {model.name} has none. Add one with @{model.name}.simulator, above "
                f"def draw(key, n, {', '.join(model.definition.ranges)}), which returns a dictionary of arrays."
            )
        _check_settings(draw, model.definition.ranges, settings.values)

        def adapted(key: Array, params: dict[str, Array]) -> dict[str, Array]:
            drawn = draw(key, n, **params, **settings.values)
            if not isinstance(drawn, Mapping) or not drawn:
                raise TypeError(
                    f"it must return a dictionary of arrays, as in {{'time': t}}, not {type(drawn).__name__}"
                )
            arrays = {str(name): jnp.asarray(x) for name, x in drawn.items()}
            return {name: x.astype(widest(x.dtype)) for name, x in arrays.items()}

        params = model.grouped(dict.fromkeys(model.parameters, np.float64(0)))
        recording = recorded(adapted, [key_shape(), params], draw, f"n = {n} and {shapes_in(params)}")
        _check_random(recording)
        sized = model.for_shapes(recording.traced.shapes)
        assert sized.recording is not None
        return Simulator(recording, sized.recording, sized.n, settings)

    def fitted(self, model: UserModel) -> UserModel:
        """The model that it was made of, with any fixed values, for what it draws."""
        return replace(model, recording=self.likelihood, n=self.terms)

    def draw(self, key: Array, model: UserModel, u: Array) -> Dataset:
        arrays = sealed(self.recording)(key, model.grouped(model.natural(u)))
        return Dataset(arrays, self.terms, arrays[min(arrays)].ndim)

    def __repr__(self) -> str:
        return repr(self.settings)


def _check_random(recording: Recording) -> None:
    """Numbers that are drawn while it is traced would be the same in every replication."""
    if not (recording.reads[0] and recording.is_current()):
        raise ValueError(
            f"{last_line(recording.written)}: its random numbers must all come from its key. Those of numpy.random "
            "or SciPy would be the same in every data set. Write jax.random.uniform(key, (n,)), and take several "
            "keys from jax.random.split(key)."
        )


def _check_settings(draw: Callable[..., Any], parameters: Container[str], values: Mapping[str, Any]) -> None:
    arguments = list(inspect.signature(draw).parameters.values())[2:]
    named = {
        x.name: x for x in arguments if x.name not in parameters and x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)
    }
    for name in values:
        if name in parameters or (name not in named and all(x.kind != x.VAR_KEYWORD for x in arguments)):
            raise ValueError(unknown("setting of the simulator", name, named or ["it has none"]))
    if missing := [name for name, x in named.items() if x.default is x.empty and name not in values]:
        raise ValueError(f"The simulator needs the setting {missing[0]}, as in {{{missing[0]!r}: ...}}.")


def like_the_data(model: UserModel, data: Dataset, design: object, method: str) -> Simulator:
    """From a `design=`, whose n is by default the number of terms. What it draws must have the data's shapes."""
    assert model.recording is not None
    model.recording.require_current("take a design")
    settings = SimulatorSettings(design)
    n = whole_number("n", settings.values.pop("n", data.n))
    simulator, own = Simulator.of(model, settings, n, method), (data[0] if data.batched else data).arrays
    drawn = simulator.recording.traced.shapes
    if others := [name for name in model.entries if name in drawn and drawn[name].shape != own[name].shape]:
        raise ValueError(
            f"The design contradicts the data: with n = {n:,} the simulator draws "
            f"{shapes_in({x: drawn[x] for x in others})}, and the data have {shapes_in({x: own[x] for x in others})}. "
            "Correct the design's n or its settings."
        )
    return simulator


def drawn_at(index: Array, words: Array, u: Array, model: UserModel, simulator: Simulator) -> Drawn:
    """Replication `index`. It is not valid if it has a NaN that the model would read."""
    data = simulator.draw(streams.key_at(words, index), model, u)
    missing = [jnp.isnan(data.arrays[name]).any() for name in simulator.fitted(model).complete_entries]
    return Drawn(data, jnp.full(2, np.nan), ~jnp.array([np.False_, *missing]).any())


def sums(model: UserModel, simulator: Simulator, u: Array) -> Sums:
    """Each simulated data set is one term, so its own terms need not be independent. The keys are always the same."""
    model, words = simulator.fitted(model), jnp.asarray(streams.root("expectation"))
    count = int(np.clip(_TERMS // (model.n * model.breadth), _FEWEST, _MOST))
    drawn = jax.vmap(lambda i: simulator.draw(streams.key_at(words, i), model, lax.stop_gradient(u)))(jnp.arange(count))

    def logliks(u: Array) -> Array:
        return jax.vmap(partial(total, u, model))(drawn)

    (values, scores), weight = jets.expand(logliks, u, 1), jnp.full(count, 1 / count)
    found = Sums.of(ScoredTerms(logliks, values, weight, scores, total_influence(weight, scores, count)))
    return found._replace(inexact=~jnp.isfinite(found.information).all())


@dataclass(frozen=True)
class BySimulator:
    """A `Redrawing`. Each new data set takes the chart of the one that it is like."""

    model: UserModel
    design: Simulator
    u: np.ndarray
    frame: Frame | None

    layout = None

    @property
    def rows(self) -> int:
        return self.model.n

    def draw(self, index: np.ndarray, words: np.ndarray, owner: np.ndarray, size: int, planned: int) -> Drawn:
        each, cells = (index, words, self.u[owner]), size * self.model.breadth
        found = engine.run(drawn_at, each, (self.model, self.design), cells=cells, planned=planned)
        return found._replace(sample=replace(found.sample, frame=jax.tree.map(lambda x: x[owner], self.frame)))
