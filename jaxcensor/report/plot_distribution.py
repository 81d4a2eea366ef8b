"""The curves of a family at given parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcensor.report.canvas import literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curves(
    t: np.ndarray, heights: Mapping[str, np.ndarray], labels: Sequence[str], title: str, ax: Axes | None
) -> Axes:
    """A panel for each entry of `heights`, whose rows are the labelled lines. It returns the first."""
    axes = [ax] if ax is not None else panels(1, len(heights), (6.4, 4.2) if len(heights) == 1 else (4.0, 3.4))[0]
    for panel, (name, rows) in zip(axes, heights.items(), strict=True):
        for row, label in zip(rows, labels, strict=True):
            panel.plot(t, np.where(np.isfinite(row), row, np.nan), label=literal(label))
        panel.set(xlabel="time", ylabel=name)
        if ax is None:
            panel.set_ylim(0, _ceiling(rows))
    axes[0].legend(title=literal(title), frameon=False)
    return axes[0]


def _ceiling(rows: np.ndarray) -> float | None:
    """A curve that runs off to infinity at an end must not flatten the others. A peak inside is shown whole."""
    finite, margin = np.where(np.isfinite(rows), rows, 0), rows.shape[1] // 40
    return 1.05 * min(finite.max(), 1.5 * finite[:, margin : rows.shape[1] - margin].max()) or None
