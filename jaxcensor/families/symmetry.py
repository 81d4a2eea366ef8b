"""How a family's parameters answer a change of time unit, or a multiple of the hazard.

Both are found from the formula, by solving for the parameter change that has the same effect on log H.
The solver uses them to centre any family on the data, and regression to see what an intercept replaces.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jax import Array

from jaxcensor.families.family import Family
from jaxcensor.families.reading import look, natural, unknowns
from jaxcensor.likelihood.constraints import real
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph import formula, nodes
from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.nodes import Node


@dataclass(frozen=True)
class Symmetry:
    """Indices refer to the family's parameters."""

    family: Family
    velocity: np.ndarray | None = None
    """d u_i / d log(unit) = velocity[i] @ (1, *natural parameters), if the family is closed under scaling."""
    time_parameter: int | None = None
    """The parameter that an accelerated failure time model's intercept stands in for."""
    hazard_parameter: int | None = None
    """Likewise under proportional hazards."""

    def moves(self, index: int) -> bool:
        """Whether a parameter depends on the time unit."""
        return self.velocity is not None and bool(self.velocity[index].any())

    def rescale(self, u: Sequence[Array], log_factor: Array) -> list[Array]:
        """The parameters of `exp(log_factor) * T`. A family that is not closed under scaling stays put."""
        inputs = unknowns(len(u))
        return formula.apply(self.rescaled(inputs, TIME), dict(zip([TIME, *inputs], [log_factor, *u], strict=True)))

    def rescaled(self, u: Sequence[Node], log_factor: Node) -> list[Node]:
        """The same, as graphs."""
        if self.velocity is None:
            return list(u)
        constraints = list(self.family.parameters.values())
        rescaled = []
        for i, (constant, *weights) in enumerate(self.velocity.tolist()):
            if weights[i]:
                rescaled.append(u[i] * nodes.exp(weights[i] * log_factor))
            else:
                speed = constant + sum(w * natural(constraints[j], u[j]) for j, w in enumerate(weights) if w)
                rescaled.append(u[i] + speed * log_factor if self.moves(i) else u[i])
        return rescaled


@lru_cache(maxsize=64)
def symmetry(family: Family) -> Symmetry:
    """Probe a family at a few parameter values. Safe to call while tracing."""
    if (known := family.known_symmetry()) is not None:
        return known
    size = len(family.names)
    probes = np.random.default_rng(0).uniform(0.1, 0.7, (size + 3, size))
    times = family.graphs.times_in(np.linspace(-1.5, 1.2, 3 * size + 4), probes[:, None])
    slopes = [derivative(family.graphs.curves.log_cumhaz, x) for x in (TIME, *unknowns(size))]
    in_time, *others = look(slopes, times, probes[:, None])
    in_parameters = np.stack(others, -1)
    if not (np.isfinite(in_time).all() and np.isfinite(in_parameters).all()):
        return Symmetry(family)

    hazard = _matching_changes(in_parameters, np.ones_like(in_time))
    movers = np.flatnonzero(False if hazard is None else abs(hazard).min(axis=0) > 1e-6)
    hazard_parameter = int(movers[-1]) if len(movers) else None

    time = _matching_changes(in_parameters, -in_time)
    velocity = None if time is None else _velocity(family, probes, time)
    if velocity is None:
        return Symmetry(family, hazard_parameter=hazard_parameter)
    shifted = [i for i in range(size) if velocity[i].any() and not velocity[i, i + 1]]
    # A threshold may be 0, which an intercept could not stand in for.
    shifted = [i for i in shifted if family.names[i] not in family.graphs.support] or shifted
    steady = [i for i in shifted if velocity[i, 0]] or shifted
    named = [i for i in steady if family.names[i] in ("scale", "mean")] or steady
    return Symmetry(family, velocity, named[-1] if named else None, hazard_parameter)


def _matching_changes(jacobians: np.ndarray, effects: np.ndarray) -> np.ndarray | None:
    """For each probe the parameter change with the given effect, or None if there is none."""
    changes = np.einsum("kit,kt->ki", np.linalg.pinv(jacobians), effects)
    missed = np.einsum("kti,ki->kt", jacobians, changes) - effects
    return changes if abs(missed).max() < 1e-8 * abs(effects).max() else None


def _velocity(family: Family, probes: np.ndarray, changes: np.ndarray) -> np.ndarray | None:
    constraints = list(family.parameters.values())
    basis = np.column_stack([np.ones(len(probes)), *(c.natural(probes[:, i]) for i, c in enumerate(constraints))])
    velocity = np.linalg.lstsq(basis, changes)[0].T.round(5)
    if not np.allclose(basis @ velocity.T, changes, atol=1e-6):
        return None
    # `rescale` integrates two cases: a real parameter that scales, and a speed set by unmoved parameters.
    for i, row in enumerate(velocity):
        scales = constraints[i] == real and np.flatnonzero(row).tolist() == [i + 1]
        if not scales and velocity[row[1:] != 0].any():
            return None
    return velocity
