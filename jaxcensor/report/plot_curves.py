"""Fitted curves over the nonparametric one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxcensor.report.canvas import GREY, given_or_new, literal, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 4000
_PAPER_TICKS = np.array([1e-5, 1e-4, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])


class Line(NamedTuple):
    label: str
    x: np.ndarray
    y: np.ndarray


class Band(NamedTuple):
    """A curve and its pointwise limits."""

    label: str
    t: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Steps(NamedTuple):
    """A curve that falls by `mass` to `after` somewhere between `lower` and `upper`."""

    method: str
    lower: np.ndarray
    upper: np.ndarray
    mass: np.ndarray
    after: np.ndarray


class Paper(NamedTuple):
    """Probability paper: the heights at which it shows some shares failed."""

    shares: np.ndarray
    heights: np.ndarray
    quantiles: bool
    """Whether a band's limits are times, and not heights."""


def nonparametric(steps: Steps, end: float, band: Band | None, ax: Axes | None) -> Axes:
    """A Kaplan-Meier or Turnbull curve."""
    ax = given_or_new(ax)
    _steps(ax, steps, end)
    if band is not None:
        ax.fill_between(band.t, band.low, band.high, step="post", color=GREY, alpha=0.15, linewidth=0, label=band.label)
    return _finished(ax, "survival")


def comparison(lines: Sequence[Line], steps: Steps | None, end: float, title: str, ax: Axes | None) -> Axes:
    """Survival curves. The rows of one line's `y` share its colour."""
    ax = given_or_new(ax)
    for label, t, values in lines:
        (line,) = ax.plot(t, values[0], label=literal(label))
        ax.plot(t, values[1:].T, color=line.get_color())
    if steps is not None:
        _steps(ax, steps, end)
    return _finished(ax, "survival", title)


def survival(bands: Sequence[Band], steps: Steps | None, ax: Axes | None) -> Axes:
    ax, t = _bands(ax, bands), bands[0].t
    if steps is not None:
        _steps(ax, steps, t[-1])
    ax.set_xlim(t[0], t[-1])
    return _finished(ax, "survival")


def hazard(bands: Sequence[Band], averaged: Line | None, ax: Axes | None) -> Axes:
    """`averaged` has a height between each two of its times."""
    ax = _bands(ax, bands)
    if averaged is not None:
        ax.stairs(averaged.y, averaged.x, baseline=None, color=GREY, label=averaged.label)
    # Towards time 0 the band may rise without limit, and would flatten the rest.
    later = np.array([band.high[len(band.t) // 10 :] for band in bands])
    ax.set_ylim(top=min(ax.get_ylim()[1], 2 * later.max(initial=0, where=np.isfinite(later))) or None)
    return _finished(ax, "hazard")


def incidence(bands: Sequence[Band], observed: Line | None, ax: Axes | None) -> Axes:
    """`observed` has a row of steps for each cause."""
    ax = _bands(ax, bands)
    if observed is not None:
        ax.step(observed.x, observed.y.T, where="post", color=GREY, linewidth=1.1)[0].set_label(observed.label)
    ax.set_xlim(bands[0].t[0], bands[0].t[-1])
    return _finished(ax, "cumulative incidence")


def probability(paper: Paper, band: Band, method: str, points: np.ndarray, ax: Axes | None) -> Axes:
    """`points` has the lower and upper times of the data's steps, and the shares failed at their middles."""
    ax, (shares, heights, quantiles), (lower, upper, share) = given_or_new(ax), paper, points
    (line,) = ax.plot(band.t, band.value, linewidth=2, label=literal(band.label))
    if quantiles:
        ax.fill_betweenx(band.value, band.low, band.high, color=line.get_color(), alpha=0.18, linewidth=0)
    else:
        ax.fill_between(band.t, band.low, band.high, color=line.get_color(), alpha=0.18, linewidth=0)
        ax.set_ylim(heights[0], np.nanmax([heights[-1], min(band.high[-1], heights[-1] + 2)]) + 0.1)
    middle, y = (lower + upper) / 2, np.interp(share, shares, heights)
    spans = [middle - np.maximum(lower, middle / 10), upper - middle]
    ax.errorbar(middle, y, xerr=spans, fmt="o", markersize=3.5, color=GREY, linewidth=1, label=method)
    ticks = _PAPER_TICKS[(shares[0] <= _PAPER_TICKS) & (shares[-1] >= _PAPER_TICKS)]
    ax.set_yticks(np.interp(ticks, shares, heights), [f"{100 * p:g}%" for p in ticks])
    ax.set(xscale="log", xlabel="time", ylabel="failed")
    first, last = min(middle.min(), band.t[0]), max(upper.max(), band.t[-1])
    ax.set_xlim(first * (first / last) ** 0.1, last * (last / first) ** 0.1)
    plain_log_ticks(ax.xaxis)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax


def against_diagonal(points: Line, top: float, labels: tuple[str, str], fitted: Line | None, ax: Axes | None) -> Axes:
    """A P-P, Q-Q or total-time-on-test plot, from 0 to `top` on both axes."""
    ax = given_or_new(ax)
    ax.plot(points.x, points.y, "o", markersize=3.5, color=GREY, label=points.label)
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, zorder=0)
    ax.set(xlim=(0, 1.02 * top), ylim=(0, 1.02 * top), xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    if fitted is not None:
        ax.plot(fitted.x, fitted.y, linewidth=2, label=literal(fitted.label))
        ax.legend(frameon=False)
    return ax


def _steps(ax: Axes, estimate: Steps, end: float) -> None:
    """Where the data do not say how the mass lies within an interval, a box shows every possibility."""
    closed = np.isfinite(estimate.upper)
    lower, upper, after = _visible(estimate.lower[closed], estimate.upper[closed], estimate.after[closed], end)
    scale = estimate.after[0] + estimate.mass[0]
    before = np.r_[scale, after][:-1]
    last = end if closed.all() else estimate.lower[-1]
    x = np.r_[0, np.column_stack([lower, upper]).ravel(), last]
    y = np.r_[scale, np.column_stack([before, after]).ravel(), np.r_[scale, after][-1]]
    ax.plot(x, y, color=GREY, linewidth=1.1, label=estimate.method)
    wide = upper > lower
    if wide.any():
        # One shape for all the boxes, whose top and bottom meet between them.
        top = np.column_stack([before, before, before, after]).ravel()
        bottom = np.column_stack([before, after, after, after]).ravel()
        ax.fill_between(np.repeat(x[1:-1], 2), bottom, top, color=GREY, alpha=0.18, linewidth=0)


def _visible(lower: np.ndarray, upper: np.ndarray, after: np.ndarray, end: float) -> tuple[np.ndarray, ...]:
    """The same steps, with neighbours merged that lie within one cell of a grid finer than any figure."""
    if len(after) <= _GRID:
        return lower, upper, after
    cells = np.floor(_GRID * np.column_stack([lower / end, upper / end, np.r_[1, after[:-1]], after]))
    starts = np.flatnonzero(np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)])
    last = np.r_[starts[1:], len(after)] - 1
    return lower[starts], upper[last], after[last]


def _bands(ax: Axes | None, bands: Sequence[Band]) -> Axes:
    ax = given_or_new(ax)
    for label, t, *curves in bands:
        value, low, high = np.where(np.isfinite(curves), curves, np.nan)
        (line,) = ax.plot(t, value, linewidth=2, label=literal(label))
        ax.fill_between(t, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    return ax


def _finished(ax: Axes, quantity: str, title: str | None = None) -> Axes:
    ax.set(xlabel="time", ylabel=quantity, ylim=(0, 1.02 if quantity == "survival" else None))
    ax.margins(x=0)
    ax.legend(frameon=False, title=title)
    return ax
