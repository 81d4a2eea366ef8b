"""`Fit`: a classical estimate of one sample or a batch, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcensor import hooks, text
from jaxcensor.classical.maximum import Estimate
from jaxcensor.classical.predict import Prediction, normal_cutoff, points_of, predict
from jaxcensor.classical.quantities import HAZARD, MEAN, QUANTILE, SURVIVAL, Quantity
from jaxcensor.data.sample import Sample
from jaxcensor.errors import unknown
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model
from jaxcensor.status import Status, labels, tally


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """For a batch every number gains a leading axis, with NaN where `converged` is false."""

    sample: Sample
    method: str
    _model: Model
    _estimate: Estimate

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

    def interval(self, level: float = 0.95, method: str = "wald") -> dict[str, tuple[Any, Any]]:
        """(low, high) for each parameter.

        "wald" is built on the unconstrained scale, so it stays in range; "plain_wald" is estimate +- z se.
        """
        z = normal_cutoff(level)
        if method == "plain_wald":
            return {k: (v - z * self.stderr[k], v + z * self.stderr[k]) for k, v in self.params.items()}
        if method != "wald":
            raise ValueError(unknown("interval method", method, ["wald", "plain_wald"]))
        low, high = (self._model.natural(self._u + sign * z * self._spreads) for sign in (-1, 1))
        return {name: (low[name][()], high[name][()]) for name in self.params}

    def survival(self, t: Any, level: float = 0.95, *, covariates: Any = None) -> Prediction:
        """S(t), with bounds built on log(-log S)."""
        return self._predict(SURVIVAL, t, level, covariates)

    def hazard(self, t: Any, level: float = 0.95, *, covariates: Any = None) -> Prediction:
        """f(t)/S(t). At t = 0 it is the limit, which may be 0 or infinite."""
        return self._predict(HAZARD, t, level, covariates)

    def quantile(self, p: Any, level: float = 0.95, *, covariates: Any = None) -> Prediction:
        """The time by which a share `p` has failed: 0.1 gives the B10 life."""
        return self._predict(QUANTILE, p, level, covariates)

    def mean(self, level: float = 0.95, *, covariates: Any = None) -> Prediction:
        """The mean life; infinite where the fitted tail is too heavy to have one."""
        return self._predict(MEAN, 0.0, level, covariates)

    def summary(self, level: float = 0.95) -> text.Summary:
        """The data, the model and the estimates, as text."""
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
            ends = self.interval(level)
            cells = [
                (k, v, "fixed", "", "") if k in self._model.fixed else (k, v, self.stderr[k], *ends[k])
                for k, v in self.params.items()
            ]
            header = ["parameter", "estimate", "std error", f"{100 * level:g}% low", "high"]
            lines += [text.table(header, cells), ""]
            lines.append(
                f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, {self.steps} steps"
            )
        return text.Summary("\n".join(lines))

    def plot(self, kind: str = "survival", ax: Any = None, **options: Any) -> Any:
        """Draw "survival", "hazard", "probability" or "contour" on a Matplotlib `ax`, and return it."""
        return hooks.draw("fit", self, kind, ax=ax, **options)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _u(self) -> np.ndarray:
        return np.asarray(self._estimate.u)

    @property
    def _spreads(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self._estimate.cov, axis1=-2, axis2=-1))

    @cached_property
    def _slopes(self) -> np.ndarray:
        return np.stack([c.slope(self._u[..., i]) for i, c in enumerate(self._model.free.values())], -1)

    def _predict(self, quantity: Quantity, at: Any, level: float, covariates: Any) -> Prediction:
        points = points_of(self._model, quantity.checked(at), covariates)
        return predict(self._model, self._u, np.asarray(self._estimate.cov), quantity, points, level)


def describe_model(model: Model) -> str:
    """One line that names the family and any regression."""
    line = f"Family {model.family.name}"
    if model.regression is not None:
        kind = "accelerated failure time" if model.regression.kind == "aft" else "proportional hazards"
        line += f", {kind} in {model.regression.formula}"
    return line
