"""The rows that a design gives on average, as weighted rows. Every expectation under a design is a sum over them.

The covariance of any such sum with the total score is a sum too, with each row's `influence` for its weight: the
derivative of that weight in the parameters. The code runs in NumPy or in JAX, as its `Law` does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcensor.designs import streams
from jaxcensor.designs.death_chain import Chain, at_risk_of
from jaxcensor.designs.design import Design
from jaxcensor.designs.inspection import CurrentStatus, Grouped, Middle, ProgressiveInterval, Visits
from jaxcensor.designs.stopping import Complete, RandomRight, TypeI

# A cumulative hazard that no unit outlives, and the rows that a simulated expectation has at least.
_ALL_GONE, _SIMULATED_ROWS = 30.0, 20_000
_COUNTED = 2000


class Law(NamedTuple):
    """A lifetime distribution, for vectors of times."""

    cumhaz: Callable[[Any], Any]
    time: Callable[[Any], Any]
    """Its inverse."""
    xp: Any
    curve: Any = None
    """In JAX, for drawing from it."""


class Weighted(NamedTuple):
    lower: Any
    upper: Any
    weight: Any
    entry: Any = None
    cutoff: Any = None


def _unit_rule(points: int, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tanh-sinh rule on (0, 1), which takes singular ends: p, 1 - p and the weights."""
    x = np.linspace(-reach, reach, points)
    p, q = (1 / (1 + np.exp(sign * np.pi * np.sinh(x))) for sign in (-1, 1))
    weight = p * q * np.cosh(x)
    return p, q, weight / weight.sum()


_FINE, _COARSE = _unit_rule(33, 3.0), _unit_rule(21, 2.5)


def _exponential_up_to(end: Any, xp: Any, rule: Any = _FINE) -> tuple[Any, Any]:
    """Nodes and weights for a standard exponential that is below `end`."""
    p, q, weight = rule
    share = -xp.expm1(-end)
    low = p * share < 0.5
    return xp.where(low, -xp.log1p(-xp.where(low, p * share, 0)), -xp.log(q + p * xp.exp(-end))), weight * share


def _at(law: Law, t: Any) -> Any:
    return law.cumhaz(law.xp.reshape(law.xp.asarray(t) * 1.0, -1)).reshape(np.shape(t))


def _failures(law: Law, end: Any, seen: Callable[[Any], Any]) -> Weighted:
    heights, weight = _exponential_up_to(law.xp.minimum(_at(law, end), 40.0), law.xp)
    t = law.time(heights)
    return Weighted(t, t, weight * seen(law.xp.minimum(t, 1e300)))


def _between(law: Law, lower: Any, upper: Any, weight: Any) -> Weighted:
    """`weight` is the chance of such an inspection. Without `upper`, the unit is found running."""
    xp, before = law.xp, _at(law, lower)
    chance = xp.exp(-before) * (1 if upper is None else -xp.expm1(before - _at(law, upper)))
    columns = xp.broadcast_arrays(lower * 1.0, xp.asarray(np.inf) if upper is None else upper, weight * chance)
    return Weighted(*(xp.reshape(x, -1) for x in columns))


def _visit_times(law: Law, scale: Any, distribution: str, rule: Any = _FINE) -> tuple[Any, Any]:
    """Nodes and weights of a random time, up to where no unit is left."""
    xp = law.xp
    end = xp.minimum(law.time(xp.full(1, _ALL_GONE))[0] / scale, 1 if distribution == "uniform" else 40)
    nodes, weight = (rule[0] * end, rule[2] * end) if distribution == "uniform" else _exponential_up_to(end, xp, rule)
    return scale * nodes, weight


def _random_right(design: Any, law: Law) -> list[Weighted]:
    (leaves, weight), uniform = _visit_times(law, design.scale, design.distribution), design.distribution == "uniform"

    def stays(t: Any) -> Any:
        return law.xp.maximum(1 - t / design.scale, 0) if uniform else law.xp.exp(-t / design.scale)

    return [_failures(law, design.scale * (1 if uniform else 30), stays), _between(law, leaves, None, weight)]


def _current_status(design: Any, law: Law) -> list[Weighted]:
    times, weight = _visit_times(law, design.scale, design.distribution)
    return [_between(law, 0 * times, times, weight), _between(law, times, None, weight)]


def _grouped(design: Any, law: Law) -> list[Weighted]:
    edges = law.xp.asarray([0.0, *design.times])
    return [_between(law, edges[:-1], edges[1:], 1.0), _between(law, edges[-1:], None, 1.0)]


def _middle(design: Any, law: Law) -> list[Weighted]:
    xp, a, b = law.xp, design.start_rate, design.width_rate

    def seen(t: Any) -> Any:
        gap = xp.maximum(abs(a - b), 1e-9 * a)
        return 1 + a * xp.exp(-xp.minimum(a, b) * t) * xp.expm1(-gap * t) / gap

    start, weight = _visit_times(law, 1 / a, "exponential", _COARSE)
    width, chance = _exponential_up_to(np.inf, np, _COARSE)
    hidden = _between(law, start[:, None], start[:, None] + width / b, weight[:, None] * chance)
    return [_failures(law, 1e300, seen), hidden]


@lru_cache(maxsize=16)
def _sums_of_gaps(visits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In gaps: nodes, and the weights there of a visit that has another after it, and of the last."""
    from scipy.stats import irwinhall

    (x, w), (p, _, first) = np.polynomial.legendre.leggauss(6), _unit_rule(17, 2.4)
    nodes, weight = (
        np.r_[p, (np.arange(1, visits)[:, None] + (x + 1) / 2).ravel()],
        np.r_[first, np.tile(w / 2, visits - 1)],
    )
    densities = np.array([irwinhall.pdf(nodes, j) for j in range(1, visits + 1)]) * weight
    return nodes, densities[:-1].sum(0), densities[-1]


def _visits(design: Any, law: Law) -> list[Weighted]:
    (nodes, earlier, last), (x, w), gap = _sums_of_gaps(design.visits), np.polynomial.legendre.leggauss(8), design.gap
    first, chance = _visit_times(law, gap, "uniform", _COARSE)
    lower = gap * nodes[earlier > 0, None]
    later = _between(law, lower, lower + gap * (x + 1) / 2, earlier[earlier > 0, None] * w / 2)
    return [_between(law, 0 * first, first, chance), later, _between(law, gap * nodes, None, last)]


_RULES: dict[type, Callable[[Any, Law], list[Weighted]]] = {
    Complete: lambda _, law: [_failures(law, 1e300, lambda t: 1)],
    TypeI: lambda design, law: [_failures(law, design.time, lambda t: 1), _between(law, design.time, None, 1.0)],
    RandomRight: _random_right,
    CurrentStatus: _current_status,
    Grouped: _grouped,
    Middle: _middle,
    Visits: _visits,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Independent:
    """By quadrature, where the units are independent."""

    design: Design
    n: Any

    @property
    def has_intervals(self) -> bool:
        return self.design.layout.interval

    def rows(self, law: Law) -> Weighted:
        parts = _RULES[type(self.design)](self.design, law)
        lower, upper, weight = (law.xp.concatenate([part[i] for part in parts]) for i in range(3))
        return Weighted(lower, upper, self.n * weight)

    def influence(self, weight: Any, scores: Any) -> Any:
        return weight[:, None] * scores


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Ordered:
    """By quadrature, where units leave at failures. A row's weight then depends on its cumulative hazard alone."""

    heights: Any
    weight: Any
    """(failures and withdrawals, heights), as is `slope`, its derivative in the height."""
    slope: Any
    has_intervals = False

    def rows(self, law: Law) -> Weighted:
        t, xp = law.time(self.heights), law.xp
        return Weighted(xp.tile(t, 2), xp.concatenate([t, xp.full_like(t, np.inf)]), self.weight.reshape(-1))

    def influence(self, weight: Any, scores: Any) -> Any:
        """A running row's score is minus the height's derivative, and an exact row's adds the log hazard's."""
        exact, running = scores.reshape(2, len(self.heights), -1)
        return (self.weight[..., None] * (exact - running) - self.slope[..., None] * running).reshape(scores.shape)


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

    def rows(self, law: Law) -> Weighted:
        def draw(index: Any) -> Any:
            sample = self.design.draw(
                streams.key_at(law.xp.asarray(streams.root("expectation")), index), law.curve, self.n
            )
            return Weighted(sample.lower, sample.upper, sample.count / self.samples, sample._entry, sample._cutoff)

        return jax.tree.map(lambda x: x.reshape(-1), jax.vmap(draw)(law.xp.arange(self.samples)))

    def influence(self, weight: Any, scores: Any) -> Any:
        weight = weight.reshape(self.samples, -1, 1)
        totals = (weight * scores.reshape(*weight.shape[:2], -1)).sum(1, keepdims=True) * self.samples
        return (weight * (totals - totals.mean(0))).reshape(scores.shape)


def mean_at_risk(design: ProgressiveInterval, n: int, surviving: np.ndarray) -> np.ndarray:
    """The units that enter each interval, on average, given each one's chance of being survived.

    It follows the whole distribution of their number. Of very many units it follows the mean alone.
    """
    from scipy.stats import binom

    counts: Any = np.array([n])
    chance: Any = np.ones(1)
    found = [float(n)]
    for j, p in enumerate(surviving[:-1]):
        if n > _COUNTED:
            alive = counts * p
        else:
            reach = 4 * n**0.5 + 4
            alive = np.arange(max(int(counts[0] * p - reach), 0), min(int(counts[-1] * p + reach), counts[-1]) + 1)
            chance = binom.pmf(alive[:, None], counts, p) @ chance
        leaving = np.floor(design.shares[j] * alive + 1e-9) if design.removals is None else design.removals[j]
        counts, index = np.unique(np.maximum(alive - leaving, 0), return_inverse=True)
        chance = np.bincount(index, chance)
        found.append(counts @ chance)
    return np.array(found)


Expectation = Independent | Ordered | Simulated


def expectation_of(design: Design, n: int) -> Expectation:
    """By quadrature where the design allows."""
    if type(design) in _RULES and getattr(design, "visits", 1) <= 12:
        return Independent(design, np.float64(n))
    if (at_risk := at_risk_of(design, n)) is None:
        return Simulated(design.now(n), n)
    chain = Chain(at_risk[None])
    removals = at_risk - np.r_[at_risk[1:], 0] - 1
    weight, slope = np.stack([chain.intensity(counts) for counts in (1, removals)], 1)[:, :, 0]
    return Ordered(chain.heights, weight, slope)
