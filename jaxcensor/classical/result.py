"""`Fit`: a classical estimate of one sample or a batch, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxcensor import hooks, text
from jaxcensor.classical import intervals
from jaxcensor.classical.bootstrap import Bootstrap, resample
from jaxcensor.classical.maximum import Estimate
from jaxcensor.classical.predict import Prediction, points_of
from jaxcensor.classical.quantities import HAZARD, MEAN, QUANTILE, SURVIVAL, Quantity
from jaxcensor.classical.request import RESAMPLES, Intervals, Request
from jaxcensor.data.sample import Sample
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status, labels, tally

_NOTES = {
    "mean_imputation": "This estimator is biased, however large the sample: use mle or em for the MLE. "
    "Its standard errors are scaled from the MLE's.",
    "bias_corrected": "The MLE less its estimated bias. The standard errors are scaled from the MLE's.",
    "guo_exponential": "A moment estimator, valid only if the inspection times are exponential.",
    "guo_uniform": "A moment estimator, valid only if the inspection times are uniform from 0 up.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(text.Summarised):
    """For a batch every number gains a leading axis, with NaN where `converged` is false."""

    sample: Sample
    method: str
    _model: Model
    _estimate: Estimate
    _shared: Estimate | None = None
    """The MLE, where `_estimate` is something else."""
    _inspection: np.ndarray | None = None
    trace: np.ndarray | None = None
    """For "em", the log-likelihood at the start and after each round. A batch's rows end in NaN."""
    _resampled: dict[Any, Bootstrap] = field(default_factory=dict)

    @property
    def family(self) -> Family:
        return self._model.family

    @cached_property
    def params(self) -> dict[str, Any]:
        """The estimates by name, fixed parameters included."""
        return {name: value[()] for name, value in self._model.natural(self._u).items()}

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """Standard errors from the observed information; 0 for a fixed parameter."""
        errors = self._slopes * self._spreads
        free = {name: errors[..., i][()] for i, name in enumerate(self._model.free)}
        return {name: free[name] if name in free else 0 * value for name, value in self.params.items()}

    @cached_property
    def cov(self) -> np.ndarray:
        """The inverse observed information, in the order of `params`; 0 for a fixed parameter."""
        names = list(self.params)
        free = np.array([names.index(name) for name in self._model.free])
        cov = np.zeros((*self._u.shape[:-1], len(names), len(names)))
        cov[..., free[:, None], free] = self._estimate.cov * self._slopes[..., :, None] * self._slopes[..., None, :]
        return cov

    @property
    def loglik(self) -> Any:
        return self._estimate.loglik[()]

    @property
    def aic(self) -> Any:
        return 2 * len(self._model.free) - 2 * self.loglik

    @property
    def bic(self) -> Any:
        """With n the number of units, censored or not."""
        return len(self._model.free) * np.log(self.sample.units) - 2 * self.loglik

    @property
    def converged(self) -> Any:
        ok = self._estimate.status == Status.OK
        return ok if self.sample.batched else bool(ok)

    @cached_property
    def status(self) -> Any:
        """ "ok", or the name of the reason why a replication has no estimate."""
        return labels(self._estimate.status)

    @property
    def steps(self) -> Any:
        """How many iterations the method took."""
        return self._estimate.steps if self.sample.batched else int(self._estimate.steps)

    def interval(self, level: float = 0.95, method: str = "wald", side: str = "both", **resampling: Any) -> Intervals:
        """(low, high) for each parameter.

        "wald" is built on the unconstrained scale, so it stays in range; "plain_wald" is estimate +- z se;
        "profile" inverts the likelihood-ratio test; "bootstrap" (percentile) and "bca" take the keywords of
        `bootstrap`. `side="lower"` or "upper" gives that one bound at `level`. An end that does not exist
        is the edge of the range. One that was not found is NaN, with a warning.
        """
        return intervals.of_parameters(self, Request(level, method, side, **resampling))

    def bootstrap(self, resamples: int = RESAMPLES, seed: int = 0, design: Any = None) -> Bootstrap:
        """Refit resamples of the units, or with a `design` new samples drawn from the fit and censored by it."""
        request = Request(resamples=resamples, seed=seed, design=design)
        key = (resamples, seed, id(design))
        if key not in self._resampled:
            # Only the latest is kept: intervals and predictions share it.
            found = resample(self, request)
            self._resampled.clear()
            self._resampled[key] = found
        return self._resampled[key]

    def survival(self, t: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """S(t). `method`, `side` and the bootstrap's keywords are those of `interval`; "wald" works on log(-log S)."""
        return self._predict(SURVIVAL, t, covariates, Request(level, **how))

    def hazard(self, t: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """f(t)/S(t), with the keywords of `interval`. At t = 0 it is the limit, which may be 0 or infinite."""
        return self._predict(HAZARD, t, covariates, Request(level, **how))

    def quantile(self, p: Any, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """The time by which a share `p` has failed, with the keywords of `interval`: 0.1 gives the B10 life."""
        return self._predict(QUANTILE, p, covariates, Request(level, **how))

    def mean(self, level: float = 0.95, *, covariates: Any = None, **how: Any) -> Prediction:
        """The mean life, with the keywords of `interval`; infinite where the fitted tail is too heavy to have one."""
        return self._predict(MEAN, 0.0, covariates, Request(level, **how))

    def summary(self, level: float = 0.95, **how: Any) -> text.Summary:
        """The data, the model and the estimates, as text. It takes the keywords of `interval`."""
        request = Request(level, **how)
        lines = [self.sample.describe(), f"{describe_model(self._model)}, method {self.method}", ""]
        if self.sample.batched:
            ok = self.converged
            rows = [
                (k, v[ok].mean(), v[ok].std(), self.stderr[k][ok].mean()) for k, v in self.params.items() if ok.any()
            ]
            failures = ", ".join(f"{n:,} {name}" for name, n in tally(self._estimate.status).items())
            lines += [text.table(["parameter", "mean", "sd", "mean std error"], rows), ""]
            lines.append(
                f"{ok.sum():,} of {len(ok):,} converged" + (f"; not in the table: {failures}" if failures else "")
            )
        else:
            ends = intervals.of_parameters(self, request)
            cells = [
                (k, v, "fixed", "", "") if k in self._model.fixed else (k, v, self.stderr[k], *ends[k])
                for k, v in self.params.items()
            ]
            header = ["parameter", "estimate", "std error", f"{100 * level:g}% low", "high"]
            lines += [text.table(header, cells), ""]
            if (request.method, request.side) != ("wald", "both"):
                lines.append(request.describe())
            if request.resampled:
                lines.append(self.bootstrap(request.resamples, request.seed, request.design).describe())
            lines.append(
                f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, {self.steps} steps"
            )
        return text.Summary("\n".join([*lines, *filter(None, [self._note])]))

    def plot(self, kind: str = "survival", ax: Any = None, **options: Any) -> Any:
        """Draw "survival", "hazard", "probability" or "contour" on a Matplotlib `ax`, and return it."""
        return hooks.draw("fit", self, kind, ax=ax, **options)

    @property
    def _note(self) -> str | None:
        return _NOTES.get(self.method)

    @property
    def _mle(self) -> Estimate:
        return self._estimate if self._shared is None else self._shared

    @property
    def _u(self) -> np.ndarray:
        return np.asarray(self._estimate.u)

    @property
    def _spreads(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self._estimate.cov, axis1=-2, axis2=-1))

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.stack([c.slope(self._u[..., i]) for i, c in enumerate(self._model.free.values())], -1)

    def _predict(self, quantity: Quantity, at: Any, covariates: Any, request: Request) -> Prediction:
        return intervals.of_quantity(self, request, quantity, points_of(self._model, quantity.checked(at), covariates))


def describe_model(model: Model) -> str:
    """One line that names the family and any regression."""
    line = f"Family {model.family.name}"
    if model.regression is not None:
        kind = "accelerated failure time" if model.regression.kind == "aft" else "proportional hazards"
        line += f", {kind} in {model.regression.formula}"
    return line
