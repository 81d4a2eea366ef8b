"""The information of inspections at fixed times, and its derivatives in them.

Each unit that enters an interval is one Bernoulli trial.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxcensor.designs.inspection import Grouped, ProgressiveInterval
from jaxcensor.families.family import Family
from jaxcensor.families.reading import look, unknowns
from jaxcensor.numerics.calculus.terms import TIME
from jaxcensor.numerics.graph.derivatives import derivative

# Up to so many units, the whole distribution of the number at risk is followed.
_COUNTED = 2000


class Stages(NamedTuple):
    information: np.ndarray
    error: np.ndarray
    slopes: np.ndarray
    """Of the information in each log time, on a first axis."""


@np.errstate(all="ignore")
def by_stages(family: Family, u: np.ndarray, design: Grouped | ProgressiveInterval, n: int) -> Stages:
    """In `u`."""
    graphs = [family.graphs.curves.cumhaz]
    graphs += [derivative(graphs[0], x) for x in unknowns(len(u))]
    found = np.stack(look([*graphs, *(derivative(x, TIME) for x in graphs)], np.log(design.times), u), 1)
    # Each is the cumulative hazard and then its gradient. Once every unit has failed, neither matters.
    values, rates = np.split(np.where(found[:, :1] > 700, 700 * np.eye(found.shape[1])[0], found), 2, 1)
    steps = np.eye(len(values)) - np.eye(len(values), k=-1)
    gained, scores = np.maximum(steps @ values[:, 0], 0), steps @ values[:, 1:]
    at_risk, its_slopes, slack = _at_risk(design, n, gained)
    odds = np.where(gained > 1e-150, 1 / np.expm1(gained), 0)
    weight_slopes = odds[:, None] * (its_slopes - np.diag(at_risk * (1 + odds))) @ steps * rates[:, 0]
    squares, moved = scores[:, :, None] * scores[:, None, :], steps.T @ ((at_risk * odds)[:, None] * scores)
    mixed = moved[:, :, None] * rates[:, None, 1:]
    return Stages(
        np.tensordot(at_risk * odds, squares, 1),
        np.tensordot(slack * odds, abs(squares), 1),
        np.tensordot(weight_slopes.T, squares, 1) + mixed + mixed.transpose(0, 2, 1),
    )


def _at_risk(
    design: Grouped | ProgressiveInterval, n: int, gained: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean number that enter each interval, its derivatives in the hazard `gained` in each, and its error."""
    if isinstance(design, Grouped):
        at_risk = n * np.exp(-np.r_[0, gained[:-1].cumsum()])
        return at_risk, -at_risk[:, None] * np.tri(len(gained), k=-1), 0 * at_risk
    found = (_counted if n <= _COUNTED else _averaged)(design, n, gained)
    return found[:, 0], found[:, 1:-1], found[:, -1]


def _counted(design: ProgressiveInterval, n: int, gained: np.ndarray) -> np.ndarray:
    """Each count's chance has its derivatives beside it."""
    from scipy.stats import binom

    counts, chance = np.array([n]), np.eye(1, len(gained) + 2)
    found, reach = [counts @ chance], 4 * n**0.5 + 4
    for j, (p, q) in enumerate(zip(np.exp(-gained[:-1]), -np.expm1(-gained), strict=False)):
        alive = np.arange(max(int(counts[0] * p - reach), 0), min(int(counts[-1] * p + reach), counts[-1]) + 1)
        moves = binom.pmf(alive[:, None], counts, max(p, 1e-200))
        slope = moves * (counts * p - alive[:, None]) / max(q, 1e-300) @ chance[:, 0]
        chance = moves @ chance
        chance[:, 1 + j] = slope
        leaving = np.floor(design.shares[j] * alive + 1e-9) if design.removals is None else design.removals[j]
        counts, index = np.unique(np.maximum(alive - leaving, 0), return_inverse=True)
        chance = np.stack([np.bincount(index, column) for column in chance.T], 1)
        found.append(counts @ chance)
    return np.array(found)


def _averaged(design: ProgressiveInterval, n: int, gained: np.ndarray) -> np.ndarray:
    """It follows the mean alone, which misses how a share is rounded, and that removals may find too few units."""
    found, spread = [n * np.eye(len(gained) + 2)[0]], 0.0
    for j, p in enumerate(np.exp(-gained[:-1])):
        alive = found[-1] * p
        alive[1 + j] = -alive[0]
        spread = (spread**2 * p**2 + alive[0] * (1 - p)) ** 0.5
        if design.removals is None:
            rounding = 0.5 * (0 < design.shares[j] < 1) * min(alive[0], 1)
            alive *= 1 - design.shares[j]
            alive[[0, -1]] += rounding
        elif design.removals[j]:
            alive[0] -= design.removals[j]
            alive[-1] += spread * (abs(alive[0]) < 6 * spread + alive[-1])
            alive[:-1] *= alive[0] > 0
        found.append(alive)
    return np.array(found)
