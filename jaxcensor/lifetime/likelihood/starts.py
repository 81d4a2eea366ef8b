"""Where a search begins: at a member of the family that is about as far along as the data, and as widely spread."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.families.blends import Blend
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.definition import WHOLE
from jaxcensor.families.symmetry import symmetry
from jaxcensor.lifetime.likelihood.chart import DataChart, Standardised
from jaxcensor.lifetime.likelihood.overview import typical
from jaxcensor.lifetime.structure import Structure
from jaxcensor.numerics.solve.linalg import positive_inverse, times

# The mean and standard deviation of log H(T), which is the same for every family.
_MEAN, _SD = -0.5772156649015329, math.pi / math.sqrt(6)


class StartAnchor(NamedTuple):
    """Which of the many such members to begin at: the one nearest to these values of the family's own theta."""

    offset: Any
    place: Any
    """For a parameter that is a time: how far from the data's first time to their last it lies; NaN for the centre."""
    pull: Any
    """The weight of staying near, against that of matching the data."""


def usual_anchor(model: Structure) -> StartAnchor:
    """Slightly off 0, where formulas are apt to be singular and components to be equal."""
    offset = np.zeros(model.own) if model.one_peak else 0.07 * np.cos(2.4 * np.arange(model.own) + 1)
    return StartAnchor(offset, np.full(model.own, np.nan), np.float64(0.003))


def start_at(chart: DataChart, anchor: StartAnchor | None = None, wanted: Any = True) -> Array:
    """A value of theta. Unless it is `wanted`, no time is spent on making it a good one."""
    seen = chart.seen
    # The spread is widened until the last row's cumulative hazard is no more than the sample can hold.
    spread = jnp.maximum(seen.spread, _SD * (seen.last - seen.centre) / (2 + jnp.log1p(seen.units)))
    # Survivors who far outnumber the failures leave hardly any spread, so it must reach the first failure too.
    reach = _SD * (seen.centre - seen.first) / (2 + jnp.log1p(seen.failures))
    spread = jnp.where(seen.units > 100 * seen.failures, jnp.maximum(spread, reach), spread)
    log_share = jnp.log(jnp.where(seen.failures > 0, seen.failures / seen.units, 0.5))
    if isinstance(chart, Standardised):
        start = jnp.stack([jnp.log(chart.form.sd / spread), _standard_centre(chart.form, log_share)])
        return start if anchor is None else start + anchor.offset / 3
    slopes = jnp.zeros(0, spread.dtype) if chart.regression is None else jnp.zeros_like(chart.regression.ones)
    if chart.model.axes is not None:
        return _straight(chart, spread if anchor is None else spread / jnp.exp(anchor.offset[:1].sum()), log_share)
    if chart.accelerated:
        slopes, spread = _least_squares(chart)
        if chart.model.family.location_scale is not None and not chart.model.fixed:
            return _located(chart, slopes, spread, log_share, 0 if anchor is None else anchor.offset / 3)
    return _matched(chart, usual_anchor(chart.model) if anchor is None else anchor, slopes, spread, log_share, wanted)


def _standard_centre(form: Any, log_share: Array) -> Array:
    """The value of Z at the data's centre, in a family with log T = location + scale * Z."""
    return form.mean + log_share * min(1, form.sd / _SD)


def _located(chart: DataChart, slopes: Array, spread: Array, log_share: Array, offset: Any) -> Array:
    """Such a family's start in a regression, which needs no iteration."""
    model, form = chart.model, chart.model.family.location_scale
    assert form is not None and chart.regression is not None
    scale = spread / form.sd
    u = form.to_parameters(jnp.zeros_like(scale), jnp.log(scale))
    own = jnp.array([x for name, x in zip(model.family.names, u, strict=True) if name in model.free], scale.dtype)
    return jnp.concatenate([own + offset, slopes - chart.regression.ones * scale * _standard_centre(form, log_share)])


def _straight(chart: DataChart, spread: Array, log_share: Array) -> Array:
    """A spline begins as a Weibull curve. An anchor's first offset is the log of how much steeper it is than usual."""
    model, regression = chart.model, chart.regression
    slope = model.fixed.get("gamma1", _SD / spread)
    level = _MEAN + log_share if chart.rows.entry is None else _level_after_entry(chart, slope)
    line = {"gamma0": level - slope * chart.seen.centre, "gamma1": slope}
    own = times(model.axes[0], jnp.array([line.get(name, 0) for name in list(model.free)[: model.own]], spread.dtype))
    return own if regression is None else jnp.concatenate([own, regression.ones * level])


def _level_after_entry(chart: DataChart, slope: Array) -> Array:
    """log H at the data's centre, for the Weibull curve that expects as many failures as there were while at risk."""
    rows, seen = chart.rows, chart.seen
    left, entered = (jnp.exp(slope * (y - seen.centre)) for y in (typical(rows.flagged()), rows.entry))
    gained = jnp.maximum(left - entered, 0)
    exposure = gained.sum() if rows.weight is None else jnp.where(rows.weight > 0, rows.weight * gained, 0).sum()
    level = jnp.log(seen.failures / exposure)
    return jnp.where(jnp.isfinite(level), level, _MEAN)


def _least_squares(chart: DataChart) -> tuple[Array, Array]:
    assert chart.regression is not None
    rows, basis, seen = chart.rows.flagged(), chart.regression.basis, chart.seen
    weight = jnp.where(rows.left & rows.right, 0, 1.0 if chart.rows.weight is None else chart.rows.weight)
    weight = weight.astype(basis.dtype) / weight.sum()
    y = typical(rows) - chart.regression.offset[:, 0] - basis @ chart.regression.ones * seen.centre
    slopes = (weight * y) @ basis * (np.arange(basis.shape[1]) < chart.model.spans[0].stop)
    residual = jnp.where(weight > 0, y - basis @ slopes, 0)
    spread = jnp.maximum(jnp.sqrt(weight @ residual**2), _SD * residual.max() / (2 + jnp.log1p(seen.units)))
    return slopes, jnp.maximum(spread, 1e-3 * seen.spread)


def _anchored(chart: DataChart, anchor: StartAnchor) -> Array:
    """The anchor as the family's own theta."""
    model, found = chart.model, symmetry(chart.model.family)
    if found.velocity is None:
        return jnp.asarray(anchor.offset)
    speeds = [found.velocity[model.family.names.index(name), 0] for name in list(model.free)[: model.own]]
    speeds = [0 if i in chart.ends or chart.accelerated else speed for i, speed in enumerate(speeds)]
    time = chart.bounds[0] + anchor.place * (chart.bounds[1] - chart.bounds[0])
    placed = ~jnp.isnan(anchor.place) & (np.array(speeds) != 0)
    return jnp.where(placed, 0, anchor.offset) + np.array(speeds) * (
        jnp.where(placed, time, chart.seen.centre) - chart.unit
    )


def _apart(model: Structure, anchor: StartAnchor, centre: Array, spread: Array, log_share: Array) -> tuple[Any, ...]:
    """A Weibull curve for each component to begin near, as columns: one after another, or each steeper than the last.

    The anchor's offsets for a component's first two parameters move and widen that curve, and are then used up.
    """
    family = model.family
    assert isinstance(family, Blend)
    count, own = len(family.components), list(model.free)[: model.own]
    offsets, rank = dict(zip(own, anchor.offset, strict=True)), np.linspace(-1, 1, count)[:, None].astype(spread.dtype)
    moves = [[offsets.pop(name) for name in [x for x in family.names[at] if x in own][:2]] for at in family.places]
    later, wider = jnp.array([[*move, 0, 0][:2] for move in moves], spread.dtype).T[..., None]
    offsets |= {
        name: offsets[name] - math.log(count - 1 - j)
        for j, name in enumerate(family.names[family.weights])
        if name in own
    }
    rest = StartAnchor(jnp.array([offsets.get(name, 0) for name in own], spread.dtype), anchor.place, anchor.pull)
    if family.competing:
        return rest, centre + spread * later / 2, spread * jnp.exp(wider / 2 - 0.6 * rank), log_share - math.log(count)
    width = 1.1 / count * spread * jnp.exp(wider / 2)
    return rest, centre + spread * (0.8 * rank + later / 2), width, log_share * (1 + rank) / 2


class _Match(NamedTuple):
    x: Array
    move: Array
    cost: Array
    radius: Array
    steps: Array


def _matched(
    chart: DataChart, anchor: StartAnchor, slopes: Array, spread: Array, log_share: Array, wanted: Any
) -> Array:
    """Fit the family to the Weibull curve with the data's log moments, by Levenberg-Marquardt.

    The pull towards the anchor keeps a family that has the Weibull as a limit away from that limit.
    """
    model, dtype, centre = chart.model, spread.dtype, chart.seen.centre
    own, regression = model.own, chart.regression
    steps, blend = np.linspace(-1.5, 1.5, 5).astype(dtype), isinstance(model.family, Blend)
    if blend:
        anchor, centre, spread, log_share = _apart(model, anchor, centre, spread, log_share)
    y = centre + spread * steps
    if model.family.graphs.support != WHOLE and not chart.accelerated:
        low, high = jnp.minimum(*chart.bounds), jnp.maximum(*chart.bounds)
        y = jnp.clip(y, low + 0.03 * (high - low), high - 0.03 * (high - low))
    target = _MEAN + _SD * (y - centre) / spread + log_share
    home = _anchored(chart, anchor).astype(dtype)
    home = home if regression is None else jnp.append(home, 0)

    def theta_of(x: Array) -> Array:
        return x if regression is None else jnp.concatenate([x[:own], slopes + regression.ones * x[own]])

    def residuals(x: Array) -> Array:
        u, predictor = chart.to_u(theta_of(x))[:own], None
        if regression is not None:
            main = jnp.where(regression.ones.any() | chart.accelerated, chart.intercept(u) + x[own], 0)
            predictor = [0 if block else main for block in regression.blocks]
        curve = model.curve_at(list(u), predictor, dtype)
        levels = jnp.stack(list(map(Curve.log_cumhaz, curve.components, y))) if blend else curve.log_cumhaz(y)
        found = (levels - target).ravel()
        # A curve that is far too steep would otherwise be brought down a little at a time.
        damping = 1 + found * found / 100
        return jnp.where(found == -np.inf, 0, found * lax.rsqrt(damping) * jnp.sqrt(jnp.sqrt(jnp.sqrt(damping))))

    def step(old: _Match) -> _Match:
        trial = old.x + old.move * jnp.minimum(1, old.radius / abs(old.move).max())
        jacobian, r = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(trial)
        gram = (jacobian[:, :, None] * jacobian[:, None, :]).sum(0) + anchor.pull * jnp.eye(len(home), dtype=dtype)
        move = -times(positive_inverse(gram)[0], (jacobian * r[:, None]).sum(0) + anchor.pull * (trial - home))
        cost = (r * r).sum() + anchor.pull * ((trial - home) ** 2).sum()
        better = (cost < old.cost) & jnp.isfinite(move).all()
        shorter = jnp.minimum(old.radius, abs(old.move).max()) / 3
        new = _Match(trial, move, cost, 2 * old.radius, old.steps + 1)
        kept = old._replace(radius=shorter, steps=old.steps + 1)
        return jax.tree.map(lambda a, b: jnp.where(better, a, b).astype(b.dtype), new, kept)

    def unfinished(at: _Match) -> Array:
        moving = jnp.minimum(at.radius, abs(at.move).max()) > 0.2 * jnp.minimum(spread.min(), 1)
        return wanted & ((at.steps == 0) | (moving & (at.steps < 40)))

    last = lax.while_loop(
        unfinished, step, _Match(home, 0 * home, jnp.full((), np.inf, dtype), jnp.full((), 0.75, dtype), jnp.int32(0))
    )
    return theta_of(jnp.where(abs(last.move).max() <= jnp.minimum(last.radius, 0.2), last.x + last.move, last.x))
