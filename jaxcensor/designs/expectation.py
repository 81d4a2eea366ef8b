"""The rows that a design gives on average, as weighted rows. Every expectation under a design is a sum over them.

The covariance of any such sum with the total score is a sum too, with each row's `influence` for its weight: the
derivative of that weight in the parameters. The code runs in NumPy or in JAX, as its `Law` does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.data.sample import Sample
from jaxcensor.designs.death_chain import Chain, at_risk_of
from jaxcensor.designs.design import Design
from jaxcensor.designs.outcomes import MOST_VISITS, PARTS, Law, Part, Weighted
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.curves.time_axis import TimeAxis
from jaxcensor.numerics import streams
from jaxcensor.numerics.solve.piecewise import looked_up, tabulated
from jaxcensor.numerics.solve.quadrature import Mesh, equal_cells, refined, unrefined

# The rows that a simulated expectation has at least.
_SIMULATED_ROWS = 20_000


class Scored(NamedTuple):
    """Rows, whose weights are now expected counts. `scores` and `influence` have the parameters on a last axis."""

    rows: Weighted
    loglik: Any
    scores: Any
    influence: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Independent:
    """By quadrature, where the units are independent."""

    design: Design
    n: Any
    adaptive: bool = field(default=False, metadata={"static": True})
    """Whether a kernel splits cells. That is slow, so it is kept for the samples on which one pass is inexact."""

    @property
    def has_intervals(self) -> bool:
        return self.design.layout.interval

    def parts(self, law: Law) -> list[Part]:
        return PARTS[type(self.design)](self.design, law)

    def scored(self, law: Law, rows: Weighted) -> Scored:
        loglik, scores = law.scored(rows.low, rows.high)
        weight = self.n * rows.weight * law.xp.exp(loglik)
        return _usable(law.xp, rows._replace(weight=weight), loglik, scores, weight[..., None] * scores)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OrderedQuadrature:
    """By quadrature, where units leave at failures. How many do then depends on the cumulative hazard alone."""

    table: Any
    """Of (the intensity and its derivative, failures and withdrawals), over log(1 + n H)."""
    n: Any
    middle: Any
    reach: Any
    """Cumulative hazards: amid the failures, and by which every test has ended."""
    adaptive: bool = field(default=False, metadata={"static": True})
    has_intervals = False

    @classmethod
    def of(cls, at_risk: np.ndarray) -> OrderedQuadrature:
        removals = at_risk - np.r_[at_risk[1:], 0] - 1
        chain = Chain(at_risk[None], np.stack([np.ones_like(removals), removals]))
        span = np.log1p(chain.n * chain.reach)
        # The last failure's time has a relative spread of at least 1 / sqrt(failures).
        pieces = 8 * int(span * max(2, 0.8 * len(at_risk) ** 0.5) / 8 + 1)

        def intensities(x: np.ndarray) -> np.ndarray:
            return np.stack([chain.intensity(np.expm1(x * span / pieces) / chain.n, slope) for slope in (False, True)])

        middle = min((1 / at_risk).sum(), 1.0)
        return cls(tabulated(intensities, pieces), chain.n, np.float64(middle), np.float64(chain.reach))

    def parts(self, law: Law) -> list[Part]:
        xp, pieces, middle = law.xp, self.table.shape[-1], law.xp.log(self.middle)
        axis = TimeAxis.through(xp.stack([-xp.log(self.n) - 24, middle - 2, middle, xp.log(self.reach)]))

        def rows(x: list[Any], w: list[Any]) -> Weighted:
            """In log H, so that the weights are the same for every law. Failures and withdrawals take turns."""
            level, slope = axis.at(x[0])
            y, height = law.log_time(level.ravel()).reshape(level.shape), xp.exp(level)
            found = looked_up(self.table, xp.log1p(self.n * height) / xp.log1p(self.n * self.reach) * pieces, xp)
            weights = (xp.concatenate(list(each), 2) * (w[0] * slope * height) for each in found)
            return Weighted(y, xp.concatenate([y, xp.full_like(y, np.inf)], 2), *weights)

        return [Part(rows, equal_cells(1 + pieces // 40), (43,))]

    def scored(self, law: Law, rows: Weighted) -> Scored:
        """A running row's score is minus the cumulative hazard's gradient, and an exact row's adds the log hazard's."""
        loglik, scores = law.scored(rows.low, rows.high)
        pairs, weight, slope = (x.reshape(len(x), -1, 2, *x.shape[3:] or [1]) for x in (scores, *rows[2:]))
        exact, running = pairs[:, :, :1], pairs[:, :, 1:]
        influence = (weight * (exact - running) - slope * running).reshape(scores.shape)
        return _usable(law.xp, rows, loglik, scores, influence)


def _usable(xp: Any, rows: Weighted, loglik: Any, scores: Any, influence: Any) -> Scored:
    """Far in a tail a formula may have no digits left. Such rows are dropped, and their units are missed."""
    kept = xp.isfinite(loglik + rows.weight + (scores * influence).sum(-1))
    weight, loglik = (xp.where(kept, x, 0) for x in (rows.weight, loglik))
    scores, influence = (xp.where(kept[..., None], x, 0) for x in (scores, influence))
    return Scored(rows._replace(weight=weight), loglik, scores, influence)


Quadrature = Independent | OrderedQuadrature


class Integrated(NamedTuple):
    information: Any
    error: Any
    """Of any element, as a share of the geometric mean of its row's and column's diagonal elements."""


def in_one_pass(expectation: Quadrature, law: Law, checked: bool) -> Scored:
    """All the rows of the first cells, as (rules, rows, 1): Gauss's, and if `checked` Lobatto's."""
    parts = [part.rows(*unrefined(part.start, part.nodes, checked)) for part in expectation.parts(law)]
    columns = zip(*(law.xp.broadcast_arrays(*rows) for rows in parts), strict=True)
    joined = (law.xp.concatenate([x.reshape(1 + checked, -1, 1) for x in column], 1) for column in columns)
    return expectation.scored(law, Weighted(*joined))


def judged(expectation: Quadrature, law: Law, rows: Scored, tolerance: float) -> Integrated:
    """The information, from the two rules of `in_one_pass`."""
    gauss, lobatto = _sums(law.xp, rows)
    return _verdict(law.xp, expectation.n, gauss, abs(gauss - lobatto), tolerance)


def integrated(
    expectation: Quadrature, law: Law, parts: list[Part], size: int, tolerance: float, splits: int
) -> tuple[Integrated, list[Mesh]]:
    """The information of `size` parameters, and for each part the mesh that resolves it.

    An interval is split a third as often as a square may be.
    """
    xp, meshes = law.xp, list[Mesh]()

    def integrand(part: Part, points: list[Any], weights: list[Any]) -> Any:
        level = -np.inf if part.axis is None else law.log_cumhaz(part.axis.at(points[0])[0])
        failed = (weights[0] * -xp.expm1(-xp.exp(xp.fmin(level, 7)))).sum(1)
        return xp.concatenate([failed, _sums(xp, expectation.scored(law, part.rows(points, weights)))], 1)

    def sizes(earlier: Any, total: Any) -> Any:
        return xp.concatenate([total[:1], _sizes(xp, expectation.n, (earlier + total)[1:])])

    total = error = xp.zeros(2 + size**2)
    for part in parts:
        most = splits // (3 if len(part.nodes) == 1 else 1)
        mesh = refined(partial(integrand, part), part.start, part.nodes, tolerance, most, total, partial(sizes, total))
        total, error, meshes = total + mesh.total, error + mesh.error, [*meshes, mesh]
    return _verdict(xp, expectation.n, total[1:], error[1:], tolerance), meshes


def _sums(xp: Any, found: Scored) -> Any:
    """By each rule: the units, and then the elements of the information."""
    each = range(found.scores.shape[-1])
    products = [found.influence[..., i] * found.scores[..., j] for i in each for j in each]
    return xp.stack([x.sum((1, 2)) for x in (found.rows.weight, *products)], 1)


def _sizes(xp: Any, n: Any, sums: Any) -> Any:
    roots = xp.sqrt(abs(sums[1 :: math.isqrt(len(sums) - 1) + 1]))
    return xp.concatenate([xp.full(1, n), xp.outer(roots, roots).ravel()])


def _verdict(xp: Any, n: Any, sums: Any, error: Any, tolerance: float) -> Integrated:
    error, information = error / (_sizes(xp, n, sums) + 1e-300), sums[1:].reshape(math.isqrt(len(sums) - 1), -1)
    # Units that no rule accounts for lie in an unseen peak, or in a tail, where a score is about their share's log.
    lost = xp.maximum(abs(sums[0] / n - 1) - xp.maximum(2 * error[0], tolerance), 1e-16)
    return Integrated((information + information.T) / 2, error.max() + lost * (1 + xp.log(lost) ** 2))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Simulated:
    """From samples that are drawn with the same random numbers for every law."""

    design: Design
    n: int = field(metadata={"static": True})

    @property
    def has_intervals(self) -> bool:
        return self.design.layout.interval

    @property
    def samples(self) -> int:
        return max(_SIMULATED_ROWS // self.n, 300)

    def rows(self, curve: Curve) -> Sample:
        """All the samples' rows, each counted by its share."""

        def draw(index: Array) -> Sample:
            sample = self.design.draw(streams.key_at(jnp.asarray(streams.root("expectation")), index), curve, self.n)
            return Sample.unchecked(
                sample.lower, sample.upper, sample.count / self.samples, sample._entry, sample._cutoff
            )

        return jax.tree.map(lambda x: x.reshape(-1), jax.vmap(draw)(jnp.arange(self.samples)))


Expectation = Independent | OrderedQuadrature | Simulated


def expectation_of(design: Design, n: int) -> Expectation:
    """By quadrature where the design allows."""
    if type(design) in PARTS and getattr(design, "visits", 1) <= MOST_VISITS:
        return Independent(design, np.float64(n))
    return Simulated(design.now(n), n) if (at_risk := at_risk_of(design, n)) is None else OrderedQuadrature.of(at_risk)
