"""What all plots share. Matplotlib loads when the first is drawn.

A plot takes an `ax` and returns it. Without one it makes a figure, and returns its first panel.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


GREY = "0.25"
"""The colour of what the data say without a model."""


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2), sharex: bool = False, apart: bool = False
) -> np.ndarray:
    """A new figure's axes, as a two-dimensional array. One that is `apart` is unknown to pyplot and notebooks."""
    figsize = (size[0] * columns, size[1] * rows)
    if apart:
        from matplotlib.figure import Figure

        figure = Figure(figsize, layout="constrained")
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=figsize, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def given_or_new(ax: Axes | None) -> Axes:
    return panels()[0, 0] if ax is None else ax


def literal(text: object) -> str:
    """Users' text as a label: no mathtext, and no leading underscore, which would hide it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def plain_log_ticks(axis: Axis) -> None:
    """Write 20 and not 2 x 10^1 on a logarithmic axis."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high / low < 5:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high / low < 1000:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def require_one(batched: bool) -> None:
    if batched:
        raise ValueError("A plot shows one sample. Use one replication of the batch, such as batch[0].")
