"""`Fit`: a classical estimate of one sample or a batch, and what follows from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.classical import intervals
from jaxcensor.analysis.classical.predict import Prediction, pairs_of, points_of
from jaxcensor.analysis.classical.request import RESAMPLES, Intervals, Request
from jaxcensor.analysis.classical.summaries import fit_sheet
from jaxcensor.analysis.estimation import Fitter
from jaxcensor.analysis.methods import CLASSICAL
from jaxcensor.analysis.pictures import agreement, curves
from jaxcensor.analysis.pictures.contours import contour
from jaxcensor.analysis.simulated import goodness, prediction
from jaxcensor.analysis.simulated.bootstrap import Bootstrap, resample
from jaxcensor.analysis.simulated.refits import Refits, words_of
from jaxcensor.analysis.specify import source_of
from jaxcensor.errors import unknown
from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.estimators.classical.kernels import loglik_at
from jaxcensor.families.curves.quantities import HAZARD, MEAN, QUANTILE, SURVIVAL, Quantity
from jaxcensor.lifetime.model import LifetimeModel, require_family
from jaxcensor.lifetime.modes import incidence_for
from jaxcensor.likelihood.data import as_batch
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.report.canvas import require_one
from jaxcensor.report.latex import latex
from jaxcensor.search.one_sample import Peak
from jaxcensor.status import Status, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTS: dict[str, Callable[..., Axes]] = {
    "survival": curves.survival,
    "hazard": curves.hazard,
    "probability": curves.probability,
    "contour": contour,
    "pp": agreement.pp,
    "qq": agreement.qq,
    "ttt": agreement.total_time,
    "incidence": curves.incidence,
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(text.Summarised):
    """For a batch every number gains a leading axis, with NaN where `converged` is false."""

    sample: Any
    method: str
    _model: Any
    _estimate: Estimate
    _shared: Estimate | None = None
    """The MLE, where `_estimate` is something else."""
    _inspection: np.ndarray | None = None
    trace: np.ndarray | None = None
    """For "em", the log-likelihood at the start and after each round. A batch's rows end in NaN."""
    _resampled: dict[Any, Bootstrap] = field(default_factory=dict)
    _caveat: Any = Status.OK
    notes: tuple[str, ...] = ()
    """What was warned of: an edge, a limit above the estimate, other peaks."""
    _peaks: tuple[Peak, ...] | None = ()
    _design: Any = None
    _expectation: Any = None
    _robust: bool = False
    _clusters: np.ndarray | None = None

    @property
    def family(self) -> Any:
        """The family, or the `jc.model`."""
        return source_of(self._model)

    @property
    def peaks(self) -> tuple[Peak, ...]:
        """For one sample, the `params` and `loglik` of each maximum that the search found, highest first."""
        if self._peaks is not None:
            return self._peaks
        return (
            Peak(
                self._model.grouped({name: float(x) for name, x in self._model.natural(self._mle.u).items()}),
                float(self._mle.loglik),
            ),
        )

    @cached_property
    def params(self) -> dict[str, Any]:
        """The estimates by name, fixed parameters included."""
        return self._model.grouped(self._values)

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """From the observed information, or the sandwich; 0 for a fixed parameter, and NaN for one at an edge."""
        return self._model.grouped(self._errors)

    @cached_property
    def _values(self) -> dict[str, Any]:
        """As `params`, with an entry for each element of a vector."""
        u = self._model.shown(self._u, (self._shared or self._estimate).cov)
        return {name: value[()] for name, value in self._model.natural(u).items()}

    @cached_property
    def _errors(self) -> dict[str, Any]:
        errors = self._slopes * self._spreads
        free = {name: errors[..., i][()] for i, name in enumerate(self._model.free)}
        return {name: free[name] if name in free else 0 * value for name, value in self._values.items()}

    @cached_property
    def cov(self) -> np.ndarray:
        """The inverse observed information, in the order of `params`; 0 for a fixed parameter."""
        names = list(self._values)
        free = np.array([names.index(name) for name in self._model.free])
        cov = np.zeros((*self._u.shape[:-1], len(names), len(names)))
        cov[..., free[:, None], free] = self._cov * self._slopes[..., :, None] * self._slopes[..., None, :]
        return cov

    @cached_property
    def loglik(self) -> Any:
        """At the estimate, whatever the method."""
        if not CLASSICAL[self.method].ranked:
            return self._estimate.loglik[()]
        found = Fitter(self._model).over(loglik_at, self.sample, (self._u,))
        return np.where(self.converged, found, np.nan)[()]

    @property
    def aic(self) -> Any:
        return 2 * len(self._model.free) - 2 * self.loglik

    @property
    def bic(self) -> Any:
        """With n the number of units, censored or not."""
        return len(self._model.free) * np.log(self.sample.units) - 2 * self.loglik

    @property
    def hqic(self) -> Any:
        """Hannan and Quinn's criterion, with n as for `bic`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * len(self._model.free) * np.log(np.log(self.sample.units)) - 2 * self.loglik

    @property
    def converged(self) -> Any:
        ok = self._estimate.status == Status.OK
        return ok if self.sample.batched else bool(ok)

    @cached_property
    def status(self) -> Any:
        """ "ok"; a doubt about an estimate, such as "edge" or "collapsed"; or the reason why there is none."""
        return labels(np.where(self.converged, self._caveat, self._estimate.status))

    @property
    def steps(self) -> Any:
        """How many iterations the method took."""
        return self._estimate.steps if self.sample.batched else int(self._estimate.steps)

    def interval(self, level: float = 0.95, method: str = "wald", side: str = "both", **resampling: Any) -> Intervals:
        """(low, high) for each parameter.

        "wald" is built on the unconstrained scale, so it stays in range; "plain_wald" is estimate +- z se;
        "profile" inverts the likelihood-ratio test, and "rstar" corrects that for small samples, best with the
        `design`; "bootstrap" (percentile), "bca" and "bootstrap_t" take the keywords of `bootstrap`.
        `side="lower"` or "upper" gives that one bound at `level`. An end that does not exist is the edge of the
        range. One that was not found is NaN, with a warning.
        """
        return intervals.of_parameters(self, Request(level, method, side, **resampling)).grouped(self._model)

    def bootstrap(self, resamples: int = RESAMPLES, seed: int = 0, design: Any = None) -> Bootstrap:
        """Refit resamples of the units, or with a `design` new samples drawn from the fit and censored by it."""
        request, refits = Request(resamples=resamples, seed=seed, design=design), self._refits(resamples, seed, design)
        # A function of the user's may have changed since, and a design's arrays may be too long to compare.
        recording = getattr(refits.drawing.design, "recording", None)
        key = (resamples, seed, None if isinstance(design, Mapping) else id(design), recording)
        if key not in self._resampled:
            # Only the latest is kept: intervals and predictions share it.
            found = resample(self, request, refits)
            self._resampled.clear()
            self._resampled[key] = found
        return self._resampled[key]

    def survival(self, t: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """S(t). `method`, `side` and the bootstrap's keywords are those of `interval`; "wald" works on log(-log S).

        `given=`, here and below, is an age that the unit has reached. Times still count from when it was new.
        """
        return self._predict(SURVIVAL, t, covariates, level, **how)

    def hazard(self, t: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """f(t)/S(t), with the keywords of `interval`. At t = 0 it is the limit, which may be 0 or infinite."""
        return self._predict(HAZARD, t, covariates, level, **how)

    def quantile(self, p: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """The time by which a share `p` has failed, with the keywords of `interval`: 0.1 gives the B10 life."""
        return self._predict(QUANTILE, p, covariates, level, **how)

    def mean(self, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """The mean life, with the keywords of `interval`; infinite where the fitted tail is too heavy to have one.

        With `up_to=` it is the restricted mean, that of min(T, up_to).
        """
        return self._predict(MEAN, 0.0, covariates, level, **how)

    def incidence(self, t: Any, cause: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """The share that has failed by the competing mode `cause`, a label or a number from 1 up, by the time `t`.

        `t` may be infinite. It takes the keywords of `interval`; "wald" works on the log odds.
        """
        return self._predict(
            incidence_for(require_family(self._model, "incidence").family, cause, self.sample.causes),
            t,
            covariates,
            level,
            **how,
        )

    def stress_strength(self, strength: Any, stress: Any, level: float = 0.95, **how: Any) -> Prediction:
        """P(X > Y), for a unit X with the covariates `strength` and an independent Y with those of `stress`."""
        points = pairs_of(self._model, strength, stress)
        return intervals.of_quantity(self, Request(level, **how), points)

    def goodness(self, design: Any = None, resamples: int = 999, seed: int = 0) -> goodness.Goodness:
        """Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling tests, by refitting samples drawn from the fit.

        They are censored by `design`. For a complete or right-censored sample it may be left out, and is estimated.
        """
        return goodness.of_fit(self, design, resamples, seed)

    def predict_lifetime(
        self, level: float = 0.95, *, given: Any = 0.0, rank: int = 1, among: int = 1, side: str = "both", **how: Any
    ) -> Prediction:
        """The median lifetime of a unit that has reached the age `given`, and an interval that holds its lifetime.

        With `rank` and `among` it is that failure among so many such units. The interval is calibrated on refits,
        which take `design`, `resamples` and `seed` as in `goodness`. A regression needs one row of `covariates`.
        """
        return prediction.lifetime(self, prediction.Asked(level, side, given, rank, among), **how)

    def predict_failures(
        self, by: Any, level: float = 0.95, *, units: int | None = None, side: str = "both", **how: Any
    ) -> Prediction:
        """How many of the sample's running units, or of so many new `units`, fail by the time `by`.

        Gives the expected number and an interval of whole numbers. It takes the keywords of `predict_lifetime`.
        """
        return prediction.failures(self, prediction.Asked(level, side), by, units, **how)

    def to_latex(self, level: float = 0.95, *, greek: text.Greek = False, **how: Any) -> text.Summary:
        """The table of `summary` as LaTeX. `greek` is as in a study's tables."""
        return latex(fit_sheet(self, Request(level, **how)), greek)

    def summary(self, level: float = 0.95, **how: Any) -> text.Summary:
        """The data, the model and the estimates, as text. It takes the keywords of `interval`."""
        return fit_sheet(self, Request(level, **how)).summary()

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw "survival", "hazard", "probability", "pp", "qq", "ttt", "incidence" or "contour". Returns the axes.

        The default is "survival". A `jc.model` has "contour" alone. Survival, hazard and incidence take `level`, `t`
        and `covariates`; probability takes `level`, and contour `parameters`.
        """
        kind = kind or ("survival" if isinstance(self._model, LifetimeModel) else "contour")
        if kind != "contour":
            require_family(self._model, f"The plot {kind!r}")
        if kind not in _PLOTS:
            raise ValueError(unknown("plot", kind, _PLOTS))
        require_one(self.sample.batched)
        return _PLOTS[kind](self, ax, **options)

    @property
    def _note(self) -> str | None:
        return CLASSICAL[self.method].note

    @cached_property
    def _mle(self) -> Estimate:
        if not CLASSICAL[self.method].ranked:
            return self._estimate if self._shared is None else self._shared
        return Fitter(self._model).maximum(self.sample, None, None, strict=False).estimate

    @property
    def _cov(self) -> np.ndarray:
        """Of `u`. The curvature of a distance is no information."""
        return np.asarray(self._estimate.cov) * (np.nan if CLASSICAL[self.method].distance else 1)

    @property
    def _batch(self) -> Any:
        return as_batch(self.sample)

    def _refits(self, resamples: int, seed: int, design: Any) -> Refits:
        Request(resamples=resamples, seed=seed, design=design)
        words, u = words_of(seed, len(self.sample) if self.sample.batched else None), np.atleast_2d(self._u)
        method = CLASSICAL[self.method]
        inputs = Inputs(None, self._expectation, self._inspection)
        return Refits(self._model, method, self._batch, u, words, resamples, design, inputs, self._clusters)

    @property
    def _u(self) -> np.ndarray:
        return np.asarray(self._estimate.u)

    @property
    def _spreads(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self._cov, axis1=-2, axis2=-1))

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.stack([c.slope(self._u[..., i]) for i, c in enumerate(self._model.free.values())], -1)

    def _predict(
        self,
        quantity: Quantity,
        at: Any,
        covariates: Any,
        level: float,
        /,
        given: Any = None,
        up_to: Any = None,
        **how: Any,
    ) -> Prediction:
        return intervals.of_quantity(
            self, Request(level, **how), points_of(self._model, quantity, at, covariates, given, up_to)
        )
