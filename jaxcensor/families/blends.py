"""Families made of several: a mixture of populations, and the first of competing modes of failure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.definition import Support
from jaxcensor.families.family import Family
from jaxcensor.families.reading import Curves, unknowns
from jaxcensor.families.symmetry import Symmetry, symmetry
from jaxcensor.likelihood.constraints import unit_interval
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.special import arrays
from jaxcensor.numerics.special import elementary as el

MOST_COMPONENTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Blend(Family):
    """Its parameters are those of each component in turn, and then a mixture's weights."""

    components: tuple[Family, ...] = ()
    labels: tuple[str, ...] = ()
    """The components' numbers, or the names that the user gave to competing modes."""
    competing: bool = False

    @property
    def parts(self) -> tuple[Family, ...]:
        return self.components

    def _parts_now(self) -> dict[str, Any]:
        return {"components": tuple(each.now() for each in self.components)}

    @cached_property
    def places(self) -> list[slice]:
        """Of each component's parameters."""
        ends = list(accumulate(len(component.names) for component in self.components))
        return list(map(slice, [0, *ends], ends))

    @property
    def weights(self) -> slice:
        """The places of the weights. Each is a share of what the earlier components leave."""
        return slice(self.places[-1].stop, len(self.names))

    def curves_at(self, y: Node, u: Sequence[Node]) -> list[Curves]:
        return [each.graphs.curves.at(y, u[place]) for each, place in zip(self.components, self.places, strict=True)]

    @cached_property
    def log_parts(self) -> list[Node]:
        """For each component, the density of its failures; but for a factor that is common to all."""
        u = unknowns(len(self.names))
        parts = self.curves_at(TIME, u)
        if self.competing:
            return [part.log_rate for part in parts]
        return [w + part.log_pdf for w, part in zip(log_weights(u[self.weights], el), parts, strict=True)]

    def log_shares(self, y: Array, u: Sequence[Array]) -> Array:
        """On a first axis, the chance that a failure at this log time is each component's."""
        parts = jnp.stack([self._at(part, y, u) for part in self.log_parts])
        return parts - reduce(jnp.logaddexp, parts)

    def log_cured(self, u: Sequence[Array]) -> Any:
        parts = [each.log_cured(u[place]) for each, place in zip(self.components, self.places, strict=True)]
        if self.competing:
            return sum(parts)
        return reduce(jnp.logaddexp, map(jnp.add, log_weights(u[self.weights], arrays), parts))

    def composed(self) -> tuple[Support, Curves]:
        u, (lows, highs) = unknowns(len(self.names)), zip(*(x.graphs.support for x in self.components), strict=True)
        parts = self.curves_at(TIME, u)
        if self.competing:
            return (min(lows), min(highs)), _first_of(parts)
        return (min(lows), max(highs)), _mixed(parts, log_weights(u[self.weights], el))

    def known_symmetry(self) -> Symmetry:
        parts = [symmetry(each) for each in self.components]
        multiplied = self.competing and all(part.hazard_parameter is not None for part in parts)
        hazard = parts[0].hazard_parameter if multiplied else None
        velocity = np.zeros((len(self.names), 1 + len(self.names)))
        for part, place in zip(parts, self.places, strict=True):
            if part.velocity is None:
                return Symmetry(self, hazard_parameter=hazard)
            velocity[place, 0], velocity[place, 1:][:, place] = part.velocity[:, 0], part.velocity[:, 1:]
        return Symmetry(self, velocity, parts[0].time_parameter, hazard)


def log_weights(odds: Sequence[Any], functions: Any) -> list[Any]:
    """Each component's, from the unconstrained weights. `functions` is the module whose `softplus` suits them."""
    left = list(accumulate((-functions.softplus(x) for x in odds), initial=0.0))
    return [*(rest - functions.softplus(-x) for rest, x in zip(left, odds, strict=False)), left[-1]]


def _log_sum(terms: Any) -> Node:
    return reduce(el.logaddexp, terms)


def _first_of(parts: list[Curves]) -> Curves:
    """The hazards add."""
    log_survival, cumhaz, logged, tiny, _, rates = zip(*parts, strict=True)
    total, log_rate = nodes.total(log_survival), _log_sum(rates)
    return Curves(total, nodes.total(cumhaz), _log_sum(logged), _log_sum(tiny), log_rate + total, log_rate)


def _mixed(parts: list[Curves], weights: list[Node]) -> Curves:
    pairs = list(zip(weights, parts, strict=True))
    log_survival, log_pdf = _log_sum(w + x.log_survival for w, x in pairs), _log_sum(w + x.log_pdf for w, x in pairs)
    failed = nodes.total(nodes.exp(w) * where(x.cumhaz < 745, el.one_minus_exp(x.cumhaz), 1) for w, x in pairs)
    cumhaz = where(failed < 0.5, -el.log1p(-failed), -log_survival)
    tiny = _log_sum(w + where(x.cumhaz < 1e-20, x.log_cumhaz, nodes.log(el.one_minus_exp(x.cumhaz))) for w, x in pairs)
    logged = where(cumhaz < nodes.exp(el.UNDERFLOW), tiny, nodes.log(cumhaz))
    return Curves(log_survival, cumhaz, logged, tiny, log_pdf, log_pdf - log_survival)


def blend_of(components: tuple[Family, ...], competing: bool, named: tuple[str, ...] = ()) -> Blend:
    """Parameters end in their component's number, or in its name."""
    kind, count = "competing" if competing else "mixture", len(components)
    if not 2 <= count <= MOST_COMPONENTS:
        raise ValueError(f"jc.{kind} takes from 2 to {MOST_COMPONENTS} families, and got {count}.")
    for each in components:
        _require_plain(kind, each)
    labels = named or tuple(str(j + 1) for j in range(count))
    parameters = {
        name + "_" * bool(named or name[-1].isdigit()) + label: constraint
        for each, label in zip(components, labels, strict=True)
        for name, constraint in each.parameters.items()
    }
    weights = [] if competing else ["weight1", *(f"weight{j}_of_rest" for j in range(2, count))]
    parameters |= dict.fromkeys(weights, unit_interval)
    if len(parameters) < len(weights) + sum(len(each.names) for each in components):
        raise ValueError(f"Two parameters of this {kind} would have one name. Rename a component's parameter.")

    def mean(**params: Array) -> Array:
        values = [params[name] for name in parameters]
        odds = [unit_interval.unconstrained(x) for x in values[family.weights]]
        parts = zip(components, family.places, log_weights(odds, arrays), strict=True)
        means: Any = [(x.mean, dict(zip(x.names, values[place], strict=True)), w) for x, place, w in parts]
        return jnp.asarray(sum(of(**own) * jnp.exp(w) for of, own, w in means))

    shown = [f"{label}={each.name}" if named else each.name for each, label in zip(components, labels, strict=True)]
    states = [each.state for each in components]
    family: Blend = Blend(
        name=f"{kind}({', '.join(shown)})",
        parameters=parameters,
        function=lambda t, /, **params: family(t, **params),
        doc="S(t) is the product of the modes' curves" if competing else "S(t) is a weighted mean of the curves",
        mean=None if competing or any(each.mean is None for each in components) else mean,
        token=" ".join([kind, *labels, *(each.token for each in components)]),
        state=None if None in states else " ".join(map(str, states)),
        components=components,
        labels=labels,
        competing=competing,
    )
    return family


def _require_plain(kind: str, family: Family) -> None:
    if type(family) is not Family:
        raise ValueError(f"jc.{kind} takes plain families, with or without a cure fraction, and not {family.name}.")
    for end in family.graphs.support:
        if isinstance(end, str):
            raise ValueError(
                f"jc.{kind} cannot take {family.name}: the likelihood would have a corner or a spike wherever its "
                f"{end} meets a time. Choose a family whose support no parameter moves."
            )


def modes_of(family: Family) -> tuple[str, ...]:
    """The labels of its competing modes, if it has any."""
    return family.labels if isinstance(family, Blend) and family.competing else ()
