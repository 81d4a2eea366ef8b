"""Runs the intervals of a fit's parameters and predictions through the engine, and says when to doubt them."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.classical.plateau import Band, quantile_bounds
from jaxcensor.analysis.classical.predict import Grid, Prediction, normal_cutoff, predict
from jaxcensor.analysis.classical.request import Intervals, Request
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.methods import CLASSICAL
from jaxcensor.analysis.simulated.bootstrap import batch_ends, ends_from
from jaxcensor.errors import warn
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.intervals.kernels import ends_of, linked, skewness
from jaxcensor.estimators.intervals.question import Ends
from jaxcensor.families.curves.quantities import HAZARD, Quantity
from jaxcensor.lifetime.methods.delta import at_own_points
from jaxcensor.lifetime.points import CurvePoints
from jaxcensor.likelihood.estimands import Estimand, Parameters, Unlinked
from jaxcensor.likelihood.estimate import at_edge
from jaxcensor.numerics.solve.quadrature import ACCURACY
from jaxcensor.search.climbs import some
from jaxcensor.status import Status, labels, raise_unless_ok

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.result import Fit


def of_parameters(fit: Fit, request: Request, quiet: bool = False) -> Intervals:
    """The interval of every parameter; a fixed one's has no width. `quiet` is for where an edge is told of anyway."""
    request.check_for(fit.method, fit._robust)
    if CLASSICAL[fit.method].distance and not (request.kind.needs_data or quiet):
        raise ValueError(
            f'The method {fit.method} has no standard errors, and so no Wald interval. Give method="bootstrap".'
        )
    model, kind, names = fit._model, request.kind, list(fit._model.free)
    if not (kind.needs_data or quiet):
        _warn_of_edges(fit)
    if kind.delta:
        status, failed = np.where(at_edge(fit._estimate), Status.EDGE, 0), np.zeros(fit._u.shape[:-1], int)
        steps = normal_cutoff(request.central) * np.stack([-fit._spreads, fit._spreads], -2)
        values = np.stack([fit._values[name] for name in names], -1)[..., None, :]
        linked = Parameters(tuple(names)).naturals(model, fit._u[..., None, :] + steps)
        ends = values + steps * fit._slopes[..., None, :] if kind.natural_scale else linked
    else:
        ends, status, failed = _found(fit, request, Parameters(tuple(names)))
        status = _explained(fit, ends, status, request.wanted, names)
    result, bounds = (
        Intervals({name: (value, value) for name, value in fit._values.items()}),
        model.guide.bounds(fit.sample),
    )
    for i, (name, c) in enumerate(model.free.items()):
        pair = _sided(request, fit._values[name], (ends[..., 0, i], ends[..., 1, i]), (c.low, c.high))
        low, high = ((np.minimum, np.maximum)[model.ends[name]](x, bounds[name]) if name in bounds else x for x in pair)
        result[name] = low[()], high[()]
    codes = dict(zip(names, np.moveaxis(status, -1, 0), strict=True))
    result.status = {k: labels(np.where(fit.converged, codes.get(k, 0), fit._estimate.status)) for k in result}
    result.failed = failed if fit.sample.batched else int(failed)
    return result


def of_quantity(fit: Fit, request: Request, grid: Grid) -> Prediction:
    """The quantity at every point, with its bounds."""
    request.check_for(fit.method, fit._robust)
    points, quantity = grid.points, grid.points.quantity
    if request.kind.natural_scale:
        raise ValueError(
            f"{request.method} is for parameters: its bounds on the {quantity.name} could leave the range."
        )
    value, low, high = predict(fit._model, fit._u, fit._cov, grid, request.central)
    if quantity.aged or quantity.name in ("mean", "incidence", "stress_strength"):
        _check_reached(fit, quantity, points, value)
    if not request.kind.needs_data:
        _warn_of_edges(fit)
    if request.kind.delta:
        if quantity.name == "quantile":
            endless, least = quantile_bounds(fit._model, fit._u, points, value, high, _band(fit, request))
            endless, least = (x.reshape(np.shape(value)) for x in (endless, least))
            low, high = np.where(endless, least, low)[()], np.where(endless, np.inf, high)[()]
    elif count := len(points):
        if quantity is HAZARD and (points.at == 0).any():
            raise ValueError(
                f"The hazard at 0 is a limit, with Wald bounds only. Give {request.method} a time above 0."
            )
        ends, status, _ = _found(fit, request, points.padded(least=2))
        ends = np.where(quantity.certain(points.at), np.reshape(value, (*ends.shape[:-2], 1, count)), ends[..., :count])
        if quantity.name == "quantile" and not request.kind.resampled:
            endless, least = quantile_bounds(fit._model, fit._u, points, value, None, _band(fit, request))
            bounds = np.stack([least, np.full_like(least, np.inf)], 1)
            ends = np.where(endless[:, None], bounds, ends).reshape(ends.shape)
        _explained(fit, ends, status[..., :count], request.wanted, list(map(quantity.label, points.at)))
        low, high = (ends[..., side, :].reshape(np.shape(value))[()] for side in (0, 1))
    edges = [np.broadcast_to(edge, len(points)).reshape(grid.shape) for edge in quantity.range(points.at)]
    return Prediction(value, *_sided(request, value, (low, high), edges))


def _check_reached(fit: Fit, quantity: Quantity, points: CurvePoints, value: Any) -> None:
    lost = np.isnan(value).reshape(*np.shape(fit.converged), len(points.at)) & np.asarray(fit.converged)[..., None]
    if lost.any():
        at, integral = points.at[np.argwhere(lost)[0, -1]], quantity.name not in ("survival", "quantile")
        causes = ["no unit reaches that age"] * bool(quantity.aged and (at[1] > 0 or not integral))
        causes += [f"its integral cannot be found to {ACCURACY:g}"] * integral
        message = f"{quantity.label(at)} has no value: {', or '.join(causes)}"
        if not fit.sample.batched:
            raise ValueError(f"{message} under this fit.")
        warn(f"{message} in {lost.any(-1).sum():,} replications.")


def _warn_of_edges(fit: Fit) -> None:
    if not fit.sample.batched and at_edge(fit._estimate).any():
        warn(Status.EDGE.message)


def _sided(request: Request, value: Any, ends: tuple[Any, Any], edges: Any) -> list[Any]:
    return [
        end if wanted else np.where(np.isnan(value), np.nan, edge)[()]
        for wanted, end, edge in zip(request.wanted, ends, edges, strict=True)
    ]


def _explained(fit: Fit, ends: np.ndarray, status: np.ndarray, wanted: Any, names: list[str]) -> np.ndarray:
    """The status of the wanted ends alone, with a warning if any is missing though there is an estimate."""
    missing = np.isnan(ends[..., np.array(wanted), :]).any(axis=-2) & np.asarray(fit.converged)[..., None]
    if missing.any():
        first = tuple(np.argwhere(missing)[0])
        where = f" in {missing.any(axis=-1).sum():,} replications" if fit.sample.batched else ""
        warn(f"An end of the interval for {names[first[-1]]} is NaN{where}. {Status(int(status[first])).message}")
    if (large := (status == Status.LARGE_ADJUSTMENT) & ~missing).any():
        where = f" in {large.any(axis=-1).sum():,} replications" if fit.sample.batched else ""
        warn(
            f"The interval for {names[np.argwhere(large)[0, -1]]} is in doubt{where}. {Status.LARGE_ADJUSTMENT.message}"
        )
    return np.where(missing | large, status, Status.OK)


def _inputs(fit: Fit, request: Request) -> Inputs:
    if not request.kind.takes_design:
        return Inputs()
    design = fit._design if request.design is None else request.design
    expectation = fit._model.expectation_for(fit.sample, design, request.method)
    if not fit.sample.batched and at_edge(fit._mle).any():
        raise_unless_ok(Status.NEEDS_INTERIOR)
    return Inputs(expectation=expectation)


def _by_kernel(fit: Fit, request: Request, inputs: Inputs, estimand: Estimand, rows: np.ndarray | None = None) -> Ends:
    """On the link scale. With `rows` it is for those of a batch, and the estimand has a row for each."""
    about = fit._mle if request.kind.about_mle else fit._estimate._replace(cov=fit._cov)
    shared: tuple[Any, ...] = (np.float64(request.central), np.float64(normal_cutoff(request.central)), inputs)
    count = len(estimand if rows is None else some(estimand, 0))
    data, each, shared = (
        (fit.sample, (about,), (estimand, *shared))
        if rows is None
        else (fit.sample[rows], (some(about, rows), estimand), shared)
    )
    return Fitter(fit._model).over(
        ends_of, data, each, shared, {"kind": request.kind}, cost=max(request.kind.cost * count, 1)
    )


def _band(fit: Fit, request: Request) -> Band:
    """By a method without resamples."""
    inputs = cache(lambda: _inputs(fit, request))

    def band(quantity: Quantity, rows: np.ndarray, at: np.ndarray, x: Any) -> np.ndarray:
        count, size = at.shape[1], fit._u.shape[-1]
        index = np.minimum(np.arange(engine.padded_size(count) if count > 2 else 2), count - 1)
        at, x = at[:, index], None if x is None else x[index]
        if request.kind.delta:
            each = (fit._u.reshape(-1, size)[rows], fit._cov.reshape(-1, size, size)[rows], at)
            shared = (fit._model.without_data(), x, np.float64(normal_cutoff(request.central)))
            found = engine.run(at_own_points, each, shared, {"quantity": quantity}, cells=len(index))
            return found[:, :count, 1:].swapaxes(1, 2)
        points = CurvePoints(quantity, at, None if x is None else np.broadcast_to(x, (len(rows), *x.shape)))
        asked = (points, rows) if fit.sample.batched else (some(points, 0),)
        return _by_kernel(fit, request, inputs(), *asked).ends.reshape(len(rows), 2, -1)[..., :count]

    return band


def _found(fit: Fit, request: Request, estimand: Estimand) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The low and high ends as (..., 2, estimands), their statuses, and the count of failed resamples."""
    estimand = Unlinked(estimand) if request.kind.natural_scale else estimand
    order = slice(None, None, -1 if estimand.falling else 1)
    if request.kind.resampled:
        ends, failed = _from_refits(fit, request, estimand, np.array(request.wanted)[order])
        status = np.full((*fit.sample.shape[:-1], len(estimand)), Status.RESAMPLES_FAILED)
    else:
        (ends, status), failed = (
            _by_kernel(fit, request, _inputs(fit, request), estimand),
            np.zeros(fit.sample.shape[:-1], int),
        )
        if request.method == "profile" and np.isnan(ends).any():
            ends = _with_corners(fit, request, estimand, ends)
    return estimand.naturals(fit._model, ends[..., order, :]), status, failed


def _with_corners(fit: Fit, request: Request, estimand: Estimand, ends: np.ndarray) -> np.ndarray:
    def links(u: np.ndarray) -> np.ndarray:
        return engine.run(linked, (u,), (fit._model.without_data(), estimand), planned=256)

    mle, filled = fit._mle if fit.sample.batched else some(fit._mle, None), ends.reshape(-1, *ends.shape[-2:]).copy()
    fit._model.guide.profile_at_corners(fit._batch, mle, normal_cutoff(request.central) ** 2 / 2, links, filled)
    return filled.reshape(ends.shape)


def _from_refits(fit: Fit, request: Request, estimand: Estimand, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends on the link scale, of which some are `wanted`; and the count of failed resamples."""
    model, sample, kind, tail, skew = fit._model, fit.sample, request.kind, (1 - request.central) / 2, None
    if not sample.batched and at_edge(fit._mle).any():
        if kind.needs_efficient:
            raise_unless_ok(Status.NEEDS_INTERIOR)
        warn(
            "The maximum lies at an end of a parameter's range, where the bootstrap is not consistent. "
            "Use a profile interval."
        )
    if kind.needs_efficient:
        model.require_terms(f"The {kind.name} interval")
        skew = np.atleast_2d(Fitter(model).over(skewness, sample, (fit._mle,), (estimand,), cost=len(estimand)))
    how = (request.resamples, request.seed, request.design)
    if sample.batched:
        ends, failed = batch_ends(fit._refits(*how), kind, request.central, estimand, fit._estimate.cov, skew)
    else:
        refits = fit.bootstrap(*how)
        u = model.shown(refits._u, refits._cov) if isinstance(estimand, Parameters) else refits._u
        estimate, refitted = jax.tree.map(lambda x: x[None], ((fit._u, fit._estimate.cov), (u, refits._cov)))
        ends, shares = (x[0] for x in ends_from(kind, request.central, model, estimand, estimate, refitted, skew))
        tail, failed = np.nanmin(np.minimum(shares, 1 - shares)[wanted], initial=tail), np.asarray(refits.failed)
    worst = int(np.max(failed, where=fit.converged, initial=0))
    if (request.resamples + 1) * tail < 1 - 1e-9:
        warn(
            f"An end lies beyond the most extreme of the {request.resamples:,} resamples, so the interval is too "
            "short. Take more resamples, or use a profile interval."
        )
    if worst > request.resamples * (1 - request.central) / 20:
        warn(
            f"{'Up to ' if sample.batched else ''}{worst:,} of {request.resamples:,} resamples have no estimate. They "
            "are the most extreme ones, so the interval from the rest is too short. Use a profile interval."
        )
    return ends, failed
