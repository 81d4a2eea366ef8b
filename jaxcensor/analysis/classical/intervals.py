"""Runs the intervals of a fit's parameters and predictions through the engine, and says when to doubt them."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcensor import engine
from jaxcensor.analysis.classical.plateau import Band, quantile_bounds
from jaxcensor.analysis.classical.predict import Points, Prediction, normal_cutoff, padded_points, predict, without_rows
from jaxcensor.analysis.classical.request import Intervals, Request, doubt
from jaxcensor.analysis.planning import retry
from jaxcensor.analysis.planning.expectations import expectation_for
from jaxcensor.analysis.simulated.bootstrap import HELD_VALUES, Targets, batch_ends, ends_from
from jaxcensor.errors import warn
from jaxcensor.estimators.classical.estimate import at_edge, shown
from jaxcensor.estimators.intervals.kernels import linked, linked_errors, of_profile, of_rstar, skewness
from jaxcensor.estimators.intervals.wald import at_own_points
from jaxcensor.estimators.methods import CLASSICAL
from jaxcensor.likelihood.quantities import HAZARD, Quantity
from jaxcensor.numerics.solve.quadrature import ACCURACY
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
    model, z = fit._model, normal_cutoff(request.central)
    status, failed = np.zeros(fit._u.shape, np.int32), np.zeros(fit._u.shape[:-1], int)
    if not request.kind.needs_data:
        status = np.where(at_edge(fit._estimate), Status.EDGE, status)
        if not quiet:
            _warn_of_edges(fit)
    if request.kind.natural_scale:
        low, high = ({k: v + sign * z * fit.stderr[k] for k, v in fit.params.items()} for sign in (-1, 1))
    elif not request.kind.needs_data:
        low, high = (model.natural(fit._u + sign * z * fit._spreads) for sign in (-1, 1))
    else:
        ends, status, failed = _search(fit, request, None, np.arange(len(model.free)), request.wanted)
        status = _explained(fit, ends, status, request.wanted, list(model.free))
        low, high = (model.natural(ends[..., side, :]) for side in (0, 1))
    for name, c in model.free.items():
        low[name], high[name] = _sided(request, fit.params[name], (low[name], high[name]), (c.low, c.high))
        if name in model.family.graphs.support and not (model.accelerated or name in model.ancillary):
            low[name], high[name] = (_within_data(fit, name, end) for end in (low[name], high[name]))
    result = Intervals({name: (low[name][()], high[name][()]) for name in fit.params})
    codes = dict(zip(model.free, np.moveaxis(status, -1, 0), strict=True))
    result.status = {k: labels(np.where(fit.converged, codes.get(k, 0), fit._estimate.status)) for k in fit.params}
    result.failed = failed if fit.sample.batched else int(failed)
    return result


def of_quantity(fit: Fit, request: Request, quantity: Quantity, points: Points) -> Prediction:
    """The quantity at every point, with its bounds."""
    request.check_for(fit.method, fit._robust)
    if request.kind.natural_scale:
        raise ValueError(f"plain_wald is for parameters: its bounds on the {quantity.name} could leave the range.")
    value, low, high = predict(fit._model, fit._u, fit._cov, quantity, points, request.central)
    if quantity.aged or quantity.name in ("mean", "incidence", "stress_strength"):
        _check_reached(fit, quantity, points, value)
    if not request.kind.needs_data:
        _warn_of_edges(fit)
        if quantity.name == "quantile":
            endless, least = quantile_bounds(fit._model, fit._u, points, value, high, _band(fit, request))
            endless, least = (x.reshape(np.shape(value)) for x in (endless, least))
            low, high = np.where(endless, least, low)[()], np.where(endless, np.inf, high)[()]
    elif count := len(points.at):
        if quantity is HAZARD and (points.at == 0).any():
            raise ValueError(
                f"The hazard at 0 is a limit, with Wald bounds only. Give {request.method} a time above 0."
            )
        order = slice(None, None, -1 if quantity.falling else 1)
        first, second = list(request.wanted)[order]
        ends, status, _ = _search(fit, request, quantity, padded_points(points, least=2), (first, second))
        ends = quantity.natural(ends[..., order, :count], points.at)
        ends = np.where(quantity.certain(points.at), np.reshape(value, (*ends.shape[:-2], 1, count)), ends)
        if quantity.name == "quantile" and not request.kind.resampled:
            endless, least = quantile_bounds(fit._model, fit._u, points, value, None, _band(fit, request))
            bounds = np.stack([least, np.full_like(least, np.inf)], 1)
            ends = np.where(endless[:, None], bounds, ends).reshape(ends.shape)
        _explained(fit, ends, status[..., :count], request.wanted, list(map(quantity.label, points.at)))
        low, high = (ends[..., side, :].reshape(np.shape(value))[()] for side in (0, 1))
    edges = [np.broadcast_to(edge, len(points.at)).reshape(points.shape) for edge in quantity.range(points.at)]
    return Prediction(value, *_sided(request, value, (low, high), edges))


def _check_reached(fit: Fit, quantity: Quantity, points: Points, value: Any) -> None:
    lost = np.isnan(value).reshape(*np.shape(fit.converged), len(points.at)) & np.asarray(fit.converged)[..., None]
    if lost.any():
        at, integral = points.at[np.argwhere(lost)[0, -1]], quantity.name not in ("survival", "quantile")
        causes = ["no unit reaches that age"] * bool(quantity.aged and (at[1] > 0 or not integral))
        causes += [f"its integral cannot be found to {ACCURACY:g}"] * integral
        message = f"{quantity.label(at)} has no value: {', or '.join(causes)}"
        if not fit.sample.batched:
            raise ValueError(f"{message} under this fit.")
        warn(f"{message} in {lost.any(-1).sum():,} replications.")


def _within_data(fit: Fit, name: str, end: Any) -> Any:
    """An end of the support cannot cross the data."""
    sample = fit.sample
    if name == fit.family.graphs.support[0]:
        return np.minimum(end, np.where(sample.count > 0, sample.upper, np.inf).min(-1))
    return np.maximum(end, np.where(sample.count > 0, sample.lower, 0).max(-1))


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
        doubt(f"An end of the interval for {names[first[-1]]} is NaN{where}. {Status(int(status[first])).message}")
    if (large := (status == Status.LARGE_ADJUSTMENT) & ~missing).any():
        where = f" in {large.any(axis=-1).sum():,} replications" if fit.sample.batched else ""
        doubt(
            f"The interval for {names[np.argwhere(large)[0, -1]]} is in doubt{where}. {Status.LARGE_ADJUSTMENT.message}"
        )
    return np.where(missing | large, status, Status.OK)


def _test_of(fit: Fit, request: Request) -> tuple[Any, tuple[Any, ...]]:
    """The kernel of an interval that inverts a test, and the arguments that follow its items."""
    z = np.float64(normal_cutoff(request.central))
    if not request.kind.takes_design:
        return of_profile, (z,)
    design = fit._design if request.design is None else request.design
    expectation = expectation_for(fit._model, fit.sample, design, request.method)
    if not fit.sample.batched and at_edge(fit._mle).any():
        raise_unless_ok(Status.NEEDS_INTERIOR)
    return of_rstar, (z, expectation)


def _band(fit: Fit, request: Request) -> Band:
    """By a method without resamples."""
    test = cache(lambda: _test_of(fit, request))

    def band(quantity: Quantity, rows: np.ndarray, at: np.ndarray, x: Any) -> np.ndarray:
        static = {"quantity": quantity}
        count, sample = at.shape[1], fit.sample[rows] if fit.sample.batched else fit.sample
        index = np.minimum(np.arange(engine.padded_size(count) if count > 2 else 2), count - 1)
        at, x = at[:, index], None if x is None else x[index]
        estimate = fit._mle if request.kind.needs_data else fit._estimate._replace(cov=fit._cov)
        if sample.batched:
            estimate = jax.tree.map(lambda each: each[rows], estimate)
        if not request.kind.needs_data:
            each = (estimate.u.reshape(len(rows), -1), estimate.cov.reshape(len(rows), *fit._cov.shape[-2:]), at)
            shared = (without_rows(fit._model), x, np.float64(normal_cutoff(request.central)))
            return engine.run(at_own_points, each, shared, static, cells=len(index))[:, :count, 1:].swapaxes(1, 2)
        items = (at, None if x is None else np.broadcast_to(x, (len(rows), *x.shape)))
        items = items if sample.batched else (at[0], x)
        options: dict[str, Any] = {"shared": test()[1], "static": static, "cost": request.kind.cost * len(index)}
        ends = retry.over_samples(test()[0], fit._model, sample, each=(estimate, items), **options)[0]
        return ends.reshape(len(rows), 2, -1)[..., :count]

    return band


def _search(
    fit: Fit, request: Request, quantity: Quantity | None, items: Any, wanted: tuple[bool, bool]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ends on the link scale as (..., 2, items), their statuses, and the count of failed resamples."""
    model, sample, count = fit._model, fit.sample, len(jax.tree.leaves(items)[0])
    if not request.kind.resampled:
        kernel, shared = _test_of(fit, request)
        ends, status = retry.over_samples(
            kernel,
            model,
            sample,
            each=(fit._mle,),
            shared=(items, *shared),
            static={"quantity": quantity},
            cost=request.kind.cost * count,
        )
        return ends, status, np.zeros(sample.shape[:-1], int)
    if request.kind.needs_efficient and not sample.batched and at_edge(fit._mle).any():
        raise_unless_ok(Status.NEEDS_INTERIOR)
    if not sample.batched and at_edge(fit._mle).any():
        warn(
            "The maximum lies at an end of a parameter's range, where the bootstrap is not consistent. "
            "Use a profile interval."
        )
    tail = (1 - request.central) / 2
    skew, status = None, np.full((*sample.shape[:-1], count), Status.RESAMPLES_FAILED)
    if request.kind.needs_efficient:
        options: dict[str, Any] = {"shared": (items,), "static": {"quantity": quantity}, "cost": count}
        skew = np.atleast_2d(engine.over_samples(skewness, model, sample, each=(fit._mle,), **options))
    ends, shares, failed = _from_refits(fit, request, quantity, items, skew)
    if shares is not None:
        tail = np.nanmin(np.minimum(shares, 1 - shares)[np.array(wanted)], initial=tail)
    worst = int(np.max(failed, where=fit.converged, initial=0))
    if (request.resamples + 1) * tail < 1 - 1e-9:
        doubt(
            f"An end lies beyond the most extreme of the {request.resamples:,} resamples, so the interval is too "
            "short. Take more resamples, or use a profile interval."
        )
    if worst > request.resamples * (1 - request.central) / 20:
        doubt(
            f"{'Up to ' if sample.batched else ''}{worst:,} of {request.resamples:,} resamples have no estimate. They "
            "are the most extreme ones, so the interval from the rest is too short. Use a profile interval."
        )
    return ends, status, failed


def _targets(fit: Fit, quantity: Quantity | None, items: Any) -> Targets:
    def targets(u: np.ndarray, cov: Any) -> tuple[np.ndarray, Any]:
        if quantity is None:
            return u[:, items], None if cov is None else np.sqrt(cov.diagonal(0, 1, 2)[:, items])
        shared, options = (without_rows(fit._model), items), {"cells": len(items[0]), "static": {"quantity": quantity}}
        values = np.where(np.isnan(u).any(1)[:, None], np.nan, engine.run(linked, (u,), shared, **options))  # type: ignore[arg-type]
        return values, None if cov is None else engine.run(linked_errors, (u, cov), shared, **options)  # type: ignore[arg-type]

    return targets


def _from_refits(fit: Fit, request: Request, quantity: Quantity | None, items: Any, skew: Any) -> tuple[Any, Any, Any]:
    """The ends; for one sample the shares of the refits below them; and the count of failed resamples."""
    how, kind, level = (request.resamples, request.seed, request.design), request.kind, request.central
    # A power of two, so that the parts are of few sizes.
    count, step = len(jax.tree.leaves(items)[0]), 1 << (HELD_VALUES // request.resamples | 1).bit_length() - 1
    found = []
    for part in (slice(start, start + step) for start in range(0, count, step)):
        targets = _targets(fit, quantity, jax.tree.map(lambda x, part=part: x[part], items))
        own = None if skew is None else skew[:, part]
        if fit.sample.batched:
            size = len(range(count)[part])
            ends, failed = batch_ends(
                fit._refits(*how), kind, level, targets, fit._estimate.cov, own, size, quantity is None
            )
            found.append((ends, None))
        else:
            refits = fit.bootstrap(*how)
            u = shown(fit._model, refits._u, refits._cov) if quantity is None else refits._u
            estimate, refitted = jax.tree.map(lambda x: x[None], ((fit._u, fit._estimate.cov), (u, refits._cov)))
            ends, shares = ends_from(kind, level, targets, estimate, refitted, own)
            found.append((ends[0], shares[0]))
            failed = np.asarray(refits.failed)
    ends, shares = jax.tree.map(lambda *x: np.concatenate(x, -1), *found)
    return ends, shares, failed
