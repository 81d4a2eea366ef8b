"""Fitted curves over the nonparametric one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from jaxcensor.analysis.classical.compare import Comparison
from jaxcensor.analysis.classical.plateau import levels_off
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.analysis.nonparametric.curves import StepCurve, nonparametric
from jaxcensor.data.sample import Sample
from jaxcensor.errors import unknown
from jaxcensor.families.blends import modes_of
from jaxcensor.lifetime.curves import cumhaz, time_where
from jaxcensor.report import plot_goodness
from jaxcensor.report.canvas import given_or_new, literal, plain_log_ticks, require_one
from jaxcensor.report.plot_contours import contour

_GREY = "0.25"
_TIMES, _GRID = 128, 4000
_PAPER_TICKS = np.array([1e-5, 1e-4, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])


def fit(result: Fit, kind: str = "survival", ax: Any = None, **options: Any) -> Any:
    """Survival, hazard and incidence take `level`, `t` and `covariates`; probability `level`; contour `parameters`."""
    kinds: dict[str, Any] = {"survival": _survival, "hazard": _hazard, "probability": _probability, "contour": contour}
    kinds |= {"pp": plot_goodness.pp, "qq": plot_goodness.qq, "ttt": plot_goodness.total_time, "incidence": _incidence}
    if kind not in kinds:
        raise ValueError(unknown("plot", kind, kinds))
    require_one(result.sample)
    return kinds[kind](result, ax, **options)


def curve(estimate: StepCurve, ax: Any = None) -> Any:
    """A Kaplan-Meier or Turnbull curve, with its band if it has one."""
    ax = given_or_new(ax)
    ends = np.r_[estimate.lower, estimate.upper]
    _steps(ax, estimate, ends[np.isfinite(ends)].max())
    if estimate.low is not None and estimate.high is not None:
        t = np.r_[0, np.unique(ends[np.isfinite(ends)])]
        label = f"{100 * (estimate.level or 0):g}% band"
        ax.fill_between(t, *estimate.band(t), step="post", color=_GREY, alpha=0.15, linewidth=0, label=label)
    return _finished(ax, "survival")


def comparison(result: Comparison, ax: Any = None, covariates: Any = None, most: int = 6) -> Any:
    """The survival curves of the `most` best families."""
    require_one(result.sample)
    if not result.fits:
        raise ValueError("No family could be fitted, so there is nothing to draw.")
    ax, t = given_or_new(ax), _times(result.sample, None)
    for name, each in list(result.fits.items())[:most]:
        values = np.atleast_2d(each.survival(t, covariates=covariates).value)
        (line,) = ax.plot(t, values[0], label=literal(f"{name} (+{result.delta[name]:.1f})"))
        ax.plot(t, values[1:].T, color=line.get_color())
    if covariates is None:
        _steps(ax, _scaled(next(iter(result.fits.values()))), t[-1])
    return _finished(ax, "survival", f"excess {result.criterion.upper().replace('CC', 'Cc')}")


def _times(sample: Sample, t: Any) -> np.ndarray:
    if t is not None:
        return np.sort(np.ravel(t))
    seen = np.where(np.isfinite(sample.upper), sample.upper, sample.lower)[sample.count > 0]
    return np.linspace(sample.entry.min(), seen.max(), _TIMES)


def _scaled(result: Fit) -> StepCurve:
    """The nonparametric curve runs from the first entry to the last cutoff, so it is made to meet the fit there."""
    sample, curve = result.sample, nonparametric(result.sample)
    first, last = sample.entry[sample.count > 0].min(), sample.cutoff[sample.count > 0].max()
    top, bottom = np.exp(-cumhaz(result._model, result._u[None], np.array([[first, last]]))[0]) * [1, last < np.inf]
    where = " and ".join(["first entry"] * bool(first > 0) + ["last cutoff"] * bool(last < np.inf))
    name = curve.method + (where and f", scaled at {where}")
    return replace(curve, method=name, mass=(top - bottom) * curve.mass, after=bottom + (top - bottom) * curve.after)


def _steps(ax: Any, estimate: StepCurve, end: float) -> None:
    """Where the data do not say how the mass lies within an interval, a box shows every possibility."""
    closed = np.isfinite(estimate.upper)
    lower, upper, after = _visible(estimate.lower[closed], estimate.upper[closed], estimate.after[closed], end)
    scale = estimate.after[0] + estimate.mass[0]
    before = np.r_[scale, after][:-1]
    last = end if closed.all() else estimate.lower[-1]
    x = np.r_[0, np.column_stack([lower, upper]).ravel(), last]
    y = np.r_[scale, np.column_stack([before, after]).ravel(), np.r_[scale, after][-1]]
    ax.plot(x, y, color=_GREY, linewidth=1.1, label=estimate.method)
    wide = upper > lower
    if wide.any():
        # One shape for all the boxes, whose top and bottom meet between them.
        top = np.column_stack([before, before, before, after]).ravel()
        bottom = np.column_stack([before, after, after, after]).ravel()
        ax.fill_between(np.repeat(x[1:-1], 2), bottom, top, color=_GREY, alpha=0.18, linewidth=0)


def _visible(lower: np.ndarray, upper: np.ndarray, after: np.ndarray, end: float) -> tuple[np.ndarray, ...]:
    """The same steps, with neighbours merged that lie within one cell of a grid finer than any figure."""
    if len(after) <= _GRID:
        return lower, upper, after
    cells = np.floor(_GRID * np.column_stack([lower / end, upper / end, np.r_[1, after[:-1]], after]))
    starts = np.flatnonzero(np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)])
    last = np.r_[starts[1:], len(after)] - 1
    return lower[starts], upper[last], after[last]


def _bands(ax: Any, result: Fit, t: np.ndarray, found: Any, level: float, covariates: Any, name: str = "") -> None:
    rows = [np.atleast_2d(np.where(np.isfinite(x), x, np.nan)) for x in found]
    names = [name] if name and covariates is None else [f"{name} {x}".strip() for x in _row_names(result, covariates)]
    for label, value, low, high in zip(names, *rows, strict=True):
        (line,) = ax.plot(t, value, linewidth=2, label=literal(f"{label}, {100 * level:g}% band"))
        ax.fill_between(t, low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def _row_names(result: Fit, covariates: Any) -> list[str]:
    if covariates is None:
        return [result.family.name]
    columns = {name: np.atleast_1d(covariates[name]) for name in getattr(covariates, "columns", covariates)}
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return [", ".join(f"{name} = {value}" for name, value in zip(columns, row, strict=True)) for row in rows]


def _finished(ax: Any, quantity: str, title: str | None = None) -> Any:
    ax.set(xlabel="time", ylabel=quantity, ylim=(0, 1.02 if quantity == "survival" else None))
    ax.margins(x=0)
    ax.legend(frameon=False, title=title)
    return ax


def _survival(result: Fit, ax: Any, level: float = 0.95, t: Any = None, covariates: Any = None) -> Any:
    t = _times(result.sample, t)
    found = result.survival(t, level, covariates=covariates)
    ax = given_or_new(ax)
    _bands(ax, result, t, found, level, covariates)
    if covariates is None:
        _steps(ax, _scaled(result), t[-1])
    ax.set_xlim(t[0], t[-1])
    return _finished(ax, "survival")


def _hazard(result: Fit, ax: Any, level: float = 0.95, t: Any = None, covariates: Any = None) -> Any:
    t = _times(result.sample, t)
    t = t[t > 0]
    found = result.hazard(t, level, covariates=covariates)
    ax = given_or_new(ax)
    _bands(ax, result, t, found, level, covariates)
    if covariates is None:
        estimate = _scaled(result)
        usable = np.isfinite(estimate.upper) & (estimate.after > 1e-12)
        if usable.any():
            # The mean hazard in five equal spans, with each interval's mass spread over the interval.
            knots = np.column_stack([estimate.lower, estimate.upper])[usable].ravel()
            after = -np.log(estimate.after[usable])
            first = -np.log(estimate.after[0] + estimate.mass[0])
            last = knots[-1] if np.isfinite(estimate.upper[-1]) else estimate.lower[-1]
            edges = np.linspace(result.sample.entry.min(), last, 6)
            cumhaz = np.interp(edges, knots, np.column_stack([np.r_[first, after[:-1]], after]).ravel())
            label = f"{estimate.method}, averaged"
            ax.stairs(np.diff(cumhaz) / np.diff(edges), edges, baseline=None, color=_GREY, label=label)
    # Towards time 0 the band may rise without limit, and would flatten the rest.
    later = np.asarray(found.high)[..., len(t) // 10 :]
    ax.set_ylim(top=min(ax.get_ylim()[1], 2 * later.max(initial=0, where=np.isfinite(later))) or None)
    return _finished(ax, "hazard")


def _incidence(result: Fit, ax: Any, level: float = 0.95, t: Any = None, covariates: Any = None) -> Any:
    """Each mode's cumulative incidence; over Aalen and Johansen's, if every failure's time and cause are known."""
    sample, t = result.sample, _times(result.sample, t)
    labels = sample.causes or modes_of(result.family) or ("1",)
    found, failed = [result.incidence(t, x, level, covariates=covariates) for x in labels], sample.upper < np.inf
    ax, known = (
        given_or_new(ax),
        ((sample.lower == sample.upper) & (sample.cause > 0))[failed & (sample.count > 0)].all(),
    )
    for label, bounds in zip(labels, found, strict=True):
        _bands(ax, result, t, bounds, level, covariates, f"cause {label}")
    if known and covariates is None and not sample._selected:
        curve, rows = nonparametric(sample), failed & (sample.count > 0)
        times = curve.upper[np.isfinite(curve.upper)]
        counts = np.zeros((len(labels), len(times)))
        np.add.at(
            counts, (sample.cause[rows].astype(int) - 1, np.searchsorted(times, sample.upper[rows])), sample.count[rows]
        )
        steps = np.cumsum(np.c_[np.zeros(len(labels)), counts / counts.sum(0) * curve.mass[: len(times)]], 1)
        lines = ax.step(np.r_[0, times], steps.T, where="post", color=_GREY, linewidth=1.1)
        lines[0].set_label("Aalen-Johansen")
    ax.set_xlim(t[0], t[-1])
    return _finished(ax, "cumulative incidence")


def _probability(result: Fit, ax: Any, level: float = 0.95) -> Any:
    """On the fitted family's own probability paper, where the fit is a straight line."""
    if result._model.regression is not None:
        raise ValueError("A probability plot needs units with one distribution, so it takes no regression.")
    estimate = _scaled(result)
    closed = np.isfinite(estimate.upper)
    lower, upper = estimate.lower[closed], estimate.upper[closed]
    share = 1 - (estimate.after + estimate.mass / 2)[closed]
    odds = np.log(share / (1 - share))
    grid = 1 / (1 + np.exp(-np.linspace(odds.min() - 0.7, odds.max() + 0.7, _TIMES)))
    ax, label = given_or_new(ax), literal(f"{result.family.name}, {100 * level:g}% band")
    if levels_off(result._model, result._u[None])[0]:
        # A cure model has no late quantiles. It is drawn on Weibull paper, with the band of its survival curve.
        paper, seen = np.log(-np.log1p(-grid)), _times(result.sample, None)[-1]
        start = time_where(lambda t: cumhaz(result._model, result._u[None], t) >= np.exp(paper[0]), upper[None, :1])
        t = np.geomspace(min(start.item(), upper[0]), seen, _TIMES)
        with np.errstate(divide="ignore"):
            line, top, bottom = np.log(-np.log(result.survival(t, level)))
        (drawn,) = ax.plot(t, line, linewidth=2, label=label)
        ax.fill_between(t, bottom, top, color=drawn.get_color(), alpha=0.18, linewidth=0)
        ax.set_ylim(paper[0], np.nanmax([paper[-1], min(top[-1], paper[-1] + 2)]) + 0.1)
    else:
        t, early, late = result.quantile(grid, level)
        paper = np.log(t)
        (drawn,) = ax.plot(t, paper, linewidth=2, label=label)
        ax.fill_betweenx(paper, early, late, color=drawn.get_color(), alpha=0.18, linewidth=0)
    middle, heights = (lower + upper) / 2, np.interp(share, grid, paper)
    spans = [middle - np.maximum(lower, middle / 10), upper - middle]
    ax.errorbar(middle, heights, xerr=spans, fmt="o", markersize=3.5, color=_GREY, linewidth=1, label=estimate.method)
    ticks = _PAPER_TICKS[(grid[0] <= _PAPER_TICKS) & (grid[-1] >= _PAPER_TICKS)]
    ax.set_yticks(np.interp(ticks, grid, paper), [f"{100 * p:g}%" for p in ticks])
    ax.set(xscale="log", xlabel="time", ylabel="failed")
    first, last = min(middle.min(), t[0]), max(upper.max(), t[-1])
    ax.set_xlim(first * (first / last) ** 0.1, last * (last / first) ** 0.1)
    plain_log_ticks(ax.xaxis)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax
