"""The likelihood-ratio test of one fit against a larger one that contains it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxcensor.analysis.classical.predict import points_of, predict
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.data.sample import Sample
from jaxcensor.errors import ApproximationWarning, warn
from jaxcensor.families.curves.quantities import QUANTILE
from jaxcensor.lifetime.knots import axes_of
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.likelihood.constraints import EDGE
from jaxcensor.search.one_sample import Search
from jaxcensor.search.strategies import checked_search
from jaxcensor.status import Status

_USE_AIC = "Compare fits that are not nested by their AIC (jaxcensor compare, or jc.compare)."


@dataclass(frozen=True, repr=False)
class LikelihoodRatio:
    """For a batch the statistic and the p-value are arrays, with NaN where either fit is missing."""

    statistic: Any
    """Twice the difference of the maximum log-likelihoods."""
    df: int
    p_value: Any

    def __repr__(self) -> str:
        if np.ndim(self.statistic):
            tested = np.isfinite(self.p_value).sum()
            return (
                f"Likelihood-ratio tests on {self.df} df: {tested:,} of {len(self.p_value):,} replications tested, "
                f"{(self.p_value < 0.05).sum():,} with p below 0.05"
            )
        return f"chi-square {self.statistic:.6g} on {self.df} df, p = {self.p_value:.4g}"


def likelihood_ratio(one: Fit, other: Fit) -> LikelihoodRatio:
    """Test the fit with fewer free parameters against the other. A small p-value says that it is not enough.

    Both must be fits of the same sample, and the larger model must contain the smaller. That is checked,
    but for two different `jc.model`s, whose log-likelihoods must also keep the same constants.
    The likelihoods are those at the MLEs, whatever the fits' methods.
    """
    from scipy.special import chdtrc

    if not (isinstance(one, Fit) and isinstance(other, Fit)):
        raise TypeError("likelihood_ratio takes two results of jc.fit.")
    _require_same_data(one, other)
    if one._robust or other._robust:
        warn("The test takes the model as true and its units as independent, which sandwich errors do not.")
    small, large = sorted((one, other), key=lambda fit: len(fit._model.free))
    df = len(large._model.free) - len(small._model.free)
    if not df:
        raise ValueError(f"The fits are not nested: they have the same number of free parameters. {_USE_AIC}")
    if isinstance(small._model, LifetimeModel) and isinstance(large._model, LifetimeModel):
        _require_nested_columns(small._model, large._model)
        _require_nested_curves(small, small._model, large._model)
    elif small.family is large.family and any(small._model.fixed.get(k) != x for k, x in large._model.fixed.items()):
        raise ValueError(f"The fits are not nested: the larger fixes a value that the smaller does not. {_USE_AIC}")

    if any(
        abs(c.unconstrained(small._model.fixed[k])) == EDGE
        for k, c in large._model.free.items()
        if k in small._model.fixed and k in small._model.parameters
    ):
        warn("A parameter is tested at an end of its range, where the chi-square p-value is twice too large.")
    gain = large._mle.loglik - small._mle.loglik
    if (beaten := gain < -1e-5 * (1 + abs(small._mle.loglik))).any():
        message = (
            "The larger model fits worse, so its maximum is only local, and the test is NaN. Give it start values."
        )
        warnings.warn(message, ApproximationWarning, stacklevel=2)
    statistic = np.where(beaten, np.nan, 2 * np.maximum(gain, 0))
    return LikelihoodRatio(statistic[()], df, chdtrc(df, statistic)[()])


def _require_same_data(one: Fit, other: Fit) -> None:
    a, b = one.sample, other.sample
    if isinstance(a, Sample) and isinstance(b, Sample):
        pairs = [(getattr(a, name), getattr(b, name)) for name in ("lower", "upper", "count", "entry", "cutoff")]
    else:
        pairs = [(a[name], b[name]) for name in a.keys() & b.keys()] if type(a) is type(b) else []
    if not pairs or not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
        raise ValueError("The two fits are of different samples. Fit both models to the same rows.")
    if getattr(one._model, "labelled", False) != getattr(other._model, "labelled", False):
        raise ValueError(
            "Only one of the fits explains the causes of failure, so their likelihoods cannot be compared."
        )


def _require_nested_columns(small: LifetimeModel, large: LifetimeModel) -> None:
    """The smaller model's linear predictors must be among the larger's."""
    inner, outer = _blocks(small), _blocks(large)
    if inner.keys() - outer.keys():
        raise ValueError(f"The fits are not nested: only the smaller has a formula for some parameter. {_USE_AIC}")
    for target, (basis, offset) in outer.items():
        assert large.regression is not None
        ones = np.ones((len(basis), int(target is not None or large.regression.pinned is not None)))
        own, moved = inner.get(target, (ones, 0))
        span, columns = basis if target is None else np.c_[ones, basis], np.c_[own, offset - moved]
        if abs(columns - span @ np.linalg.lstsq(span, columns)[0]).max() > 1e-7 * max(abs(columns).max(), 1):
            raise ValueError(f"The fits are not nested: the larger one lacks terms of the smaller. {_USE_AIC}")
    if (
        None in inner
        and small.accelerated != large.accelerated
        and np.ptp(inner[None][0], axis=0).max(initial=0) > 1e-9
    ):
        raise ValueError(f"The fits are not nested: one has the effect aft and the other ph. {_USE_AIC}")


def _blocks(model: LifetimeModel) -> dict[str | None, tuple[np.ndarray, np.ndarray]]:
    """Each formula's basis and offset."""
    if (regression := model.regression) is None:
        return {}
    pairs = zip(regression.blocks, model.spans, strict=True)
    return {target: (regression.basis[:, span], regression.offset[:, i]) for i, (target, span) in enumerate(pairs)}


def _baseline(model: LifetimeModel) -> LifetimeModel:
    found = LifetimeModel(
        model.family, {name: value for name, value in model.fixed.items() if name in model.family.names}
    )
    return found if model.axes is None else replace(found, axes=axes_of(found))


def _require_nested_curves(fit: Fit, inner: LifetimeModel, model: LifetimeModel) -> None:
    """Group a distribution of the smaller family into cells, and see whether the larger can fit them exactly.

    So nesting needs no table of families, and holds for a user's own.
    """
    small, large = _baseline(inner), _baseline(model)
    if small.family == large.family and all(small.fixed.get(k) == v for k, v in large.fixed.items()):
        return
    found = fit._mle.u.reshape(-1, len(fit._model.free))[np.ravel(fit._mle.status) == Status.OK]
    if not len(found):
        return
    # Off the estimate, which may happen to lie where two families cross.
    own = dict(zip(fit._model.free, found[0], strict=True))
    u = np.array([own.get(name, 0.0) + 0.2 * (small.axes is None or name == "gamma0") for name in small.free])
    shares = np.array([0.001, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.999])
    edges = predict(small, u, np.eye(len(u)), points_of(small, QUANTILE, shares, None), 0.5).value
    reached = np.isfinite(edges)
    cells = np.diff([0, *shares[reached], 1])
    grouped = Sample.grouped([0, *edges[reached]], 1000 * cells)
    search = Search(large, grouped, None, checked_search(None, large, grouped))
    best = search.found.estimate
    if best.status != Status.OK or search.found.caveat != Status.OK:
        warnings.warn(
            f"{small.family.name} is at most a limit of {large.family.name}, on the boundary of its parameters. The "
            f"chi-square p-value does not hold there: with one parameter at its limit it is twice too large. "
            + _USE_AIC,
            ApproximationWarning,
            stacklevel=3,
        )
    elif cells @ np.log(cells) - best.loglik / 1000 > 1e-9:
        raise ValueError(
            f"The fits are not nested: no {large.family.name} curve is the smaller fit's {small.family.name} curve. "
            + _USE_AIC
        )
