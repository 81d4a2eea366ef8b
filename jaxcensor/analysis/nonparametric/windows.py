"""Turnbull's (1976) self-consistent masses for units that are seen only within a window, from entry to cutoff."""

from __future__ import annotations

import numpy as np

from jaxcensor.analysis.nonparametric.npmle import TOLERANCE, covering, is_uneven, within

Span = tuple[np.ndarray, np.ndarray]
"""For each row, the first interval and the one after the last."""


def masses(rows: Span, windows: Span, count: np.ndarray, size: int, most: int) -> tuple[np.ndarray, int, float]:
    """The masses, the steps taken and how far the optimality conditions are off.

    An interval's mass is multiplied by the pull of the rows that hold it, over that of the windows that do. Every two
    such steps are extrapolated, as in Varadhan and Roland's SQUAREM.
    """
    # Beside rows of many units, one of few has a real mass that is this much smaller than usual.
    care, least = is_uneven(count), count.min() / count.mean()

    def step(mass: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        own, seen = (np.maximum(within(*span, mass, care), 1e-300) for span in (rows, windows))
        ratio = covering(*rows, count / own, size, care) / covering(*windows, count / seen, size, care).clip(1e-300)
        moved = mass * np.sqrt(np.maximum(ratio, 0))
        return moved / moved.sum(), ratio, float(count @ np.log(own / seen))

    mass, violation, steps = 1.0 * (covering(*rows, np.ones(len(count)), size) > 0), np.inf, 0
    while steps < most:
        once, ratio, height = step(mass := mass / mass.sum())
        if (
            violation := float((np.where(ratio > 1, 1, (mass / least).clip(max=1)) * abs(ratio - 1)).max())
        ) <= TOLERANCE:
            break
        twice = step(once)[0]
        first, second = once - mass, twice - 2 * once + mass
        stride = max(float(np.linalg.norm(first)) / max(float(np.linalg.norm(second)), 1e-300), 1.0)
        leap = step(np.maximum(mass + 2 * stride * first + stride**2 * second, twice / 10))[0]
        mass, steps = leap if step(leap)[2] >= height else twice, steps + 1
    return np.where(mass > TOLERANCE * least, mass, 0), steps, violation
