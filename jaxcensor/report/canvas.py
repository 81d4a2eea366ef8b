"""What all plots share."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker

from jaxcensor.data.sample import Sample


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2), **options: Any) -> np.ndarray:
    """A new figure's axes, as a two-dimensional array."""
    from matplotlib import pyplot

    figsize = (size[0] * columns, size[1] * rows)
    axes = pyplot.subplots(rows, columns, figsize=figsize, squeeze=False, layout="constrained", **options)[1]
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def given_or_new(ax: Any) -> Any:
    return panels()[0, 0] if ax is None else ax


def literal(text: object) -> str:
    """Users' text as a label: no mathtext, and no leading underscore, which would hide it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def plain_log_ticks(axis: Any) -> None:
    """Write 20 and not 2 x 10^1 on a logarithmic axis."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 5:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high / low < 1000:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def require_one(sample: Sample) -> None:
    if sample.batched:
        raise ValueError("A plot shows one sample. Use one replication of the batch, such as batch[0].")
