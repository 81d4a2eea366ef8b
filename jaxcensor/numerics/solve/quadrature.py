"""Gauss-Legendre rules."""

from __future__ import annotations

from functools import lru_cache

import numpy as np


@lru_cache
def gauss_legendre(nodes: int, panels: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), with `nodes` in each of `panels` equal parts."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return ((np.arange(panels)[:, None] + (x + 1) / 2) / panels).ravel(), np.tile(w / (2 * panels), panels)
