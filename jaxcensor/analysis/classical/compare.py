"""`jc.compare`: families ranked by information criteria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.classical.fit import fit
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.analysis.classical.summaries import CRITERIA, comparison_sheet
from jaxcensor.analysis.pictures import curves
from jaxcensor.analysis.simulated.goodness import Goodness
from jaxcensor.analysis.simulated.statistics import TITLES, statistics
from jaxcensor.analysis.specify import FamilyOrModel, model_and_data, resolved
from jaxcensor.data.layout import has_intervals
from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.engine import progress
from jaxcensor.errors import EstimationError, about, unknown, warn
from jaxcensor.families import CATALOGUE
from jaxcensor.families.family import Family
from jaxcensor.lifetime.model import require_family
from jaxcensor.lifetime.structure import Formulas
from jaxcensor.report.canvas import require_one
from jaxcensor.report.latex import latex
from jaxcensor.status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL = ("exponential", "weibull", "lognormal", "loglogistic", "gamma", "gompertz", "generalized_gamma")
# weibull_rate is the Weibull again, and would halve its weight.
EVERY = tuple(name for name in CATALOGUE if name != "weibull_rate")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(text.Summarised):
    """The dictionaries are keyed by family name, best first. For a batch each number gains a leading axis."""

    sample: Any
    criterion: str
    fits: dict[str, Fit]
    failures: dict[str, str]
    """Why each of the other families could not be fitted."""
    _statuses: dict[str, str]
    limits: dict[str, float] = field(default_factory=dict)
    """The log-likelihood that each of those approaches, where that is known; infinity if it is unbounded."""
    goodness: dict[str, Goodness] = field(default_factory=dict)
    """The tests of each fit, if they were asked for."""

    def __getitem__(self, name: str) -> Fit:
        if name in self.failures:
            raise EstimationError(
                f"{name}: {self.failures[name]}", status=self._statuses[name], loglik=self.limits.get(name)
            )
        if name not in self.fits:
            raise KeyError(unknown("family", name, self.fits))
        return self.fits[name]

    @property
    def aic(self) -> dict[str, Any]:
        return {name: fit.aic for name, fit in self.fits.items()}

    @property
    def aicc(self) -> dict[str, Any]:
        """AIC + 2k(k + 1)/(n - k - 1), for k parameters and n units; infinite unless n > k + 1."""
        return {name: _score(fit, "aicc") for name, fit in self.fits.items()}

    @property
    def bic(self) -> dict[str, Any]:
        return {name: fit.bic for name, fit in self.fits.items()}

    @property
    def hqic(self) -> dict[str, Any]:
        return {name: fit.hqic for name, fit in self.fits.items()}

    @cached_property
    def _distances(self) -> dict[str, dict[str, Any]]:
        """The statistics of `Fit.goodness`, where the sample has them; and any p-values."""
        sample, found = self.sample, dict[str, dict[str, Any]]()
        if not isinstance(sample, Sample) or sample.truncated or (sample.count % 1).any():
            return found
        for name, each in self.fits.items():
            if name in self.goodness:
                tests = {key: getattr(self.goodness[name], key) for key in TITLES}
                found[name] = {
                    key + end: getattr(x, end[1:] or "statistic")
                    for key, x in tests.items()
                    for end in ("", "_p_value")
                }
                if not sample.batched and (textbook := tests["ks"].textbook_p_value) is not None:
                    found[name]["ks_textbook_p_value"] = textbook
            elif (model := require_family(each._model, "A test of fit")).regression is None:
                seen = statistics(model, each._batch, np.atleast_2d(each._u), has_intervals(sample))
                found[name] = dict(zip(TITLES, seen.T if sample.batched else seen[0], strict=True))
        return found

    @cached_property
    def delta(self) -> dict[str, Any]:
        """The criterion, less its lowest value."""
        scores = getattr(self, self.criterion)
        lowest = np.fmin.reduce(list(scores.values()), initial=np.inf)
        with np.errstate(invalid="ignore"):
            return {name: score - lowest for name, score in scores.items()}

    @cached_property
    def weights(self) -> dict[str, Any]:
        """exp(-delta/2), scaled to sum to 1 over the families that were fitted."""
        odds = {name: np.exp(-delta / 2) for name, delta in self.delta.items()}
        total = np.nansum(list(odds.values()), axis=0)
        return {name: value / total for name, value in odds.items()}

    @property
    def best(self) -> Any:
        """The name of the family with the lowest criterion, or None where no family has a finite one."""
        lowest = [*(delta == 0 for delta in self.delta.values()), np.ones(self.sample.shape[:-1], bool)]
        return np.array([*self.fits, None], object)[np.argmax(lowest, axis=0)]

    def records(self) -> list[dict[str, Any]]:
        """One dictionary a family, those that failed included."""
        numbers = {key: getattr(self, key) for key in CRITERIA} | {"delta": self.delta, "weight": self.weights}
        fitted = [
            {"family": name, "parameters": len(fit._model.free), "loglik": fit.loglik}
            | {key: values[name] for key, values in numbers.items()}
            | self._distances.get(name, {})
            | {"status": fit.status, "reason": None}
            for name, fit in self.fits.items()
        ]
        blank = dict.fromkeys(["parameters", "loglik", *numbers, *next(iter(self._distances.values()), ())], np.nan)
        return fitted + [
            {
                "family": name,
                **blank,
                "loglik": self.limits.get(name, np.nan),
                "status": self._statuses[name],
                "reason": reason,
            }
            for name, reason in self.failures.items()
        ]

    @property
    def table(self) -> Any:
        """`records()` as a data frame; for a batch, one row a family and replication."""
        import pandas as pd

        if not self.sample.batched:
            return pd.DataFrame(self.records())
        replications = {"replication": np.arange(len(self.sample))}
        return pd.concat([pd.DataFrame(replications | record) for record in self.records()], ignore_index=True)

    def summary(self) -> text.Summary:
        """The data and the ranking, as text."""
        return comparison_sheet(self).summary()

    def to_latex(self, *, greek: text.Greek = False) -> text.Summary:
        """The ranking and the estimates as LaTeX. `greek` is as in a study's tables."""
        return latex(comparison_sheet(self, greek), False)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the best fitted curves over the nonparametric one on a Matplotlib `ax`, and return it.

        `most=6` says how many, and `covariates=` for which unit.
        """
        for each in self.fits.values():
            require_family(each._model, "A plot of curves")
        require_one(self.sample.batched)
        if not self.fits:
            raise ValueError("No family could be fitted, so there is nothing to draw.")
        fits = {f"{name} (+{self.delta[name]:.1f})": each for name, each in self.fits.items()}
        return curves.comparison(fits, f"excess {CRITERIA[self.criterion]}", ax, **options)


def _score(fit: Fit, criterion: str) -> Any:
    if criterion != "aicc":
        return getattr(fit, criterion)
    k = len(fit._model.free)
    with np.errstate(divide="ignore"):
        return fit.aic + 2 * k * (k + 1) / np.maximum(fit.sample.units - k - 1, 0.0)


def compare(
    sample: Any,
    families: Iterable[FamilyOrModel] | None = None,
    formula: Formulas | None = None,
    *,
    effect: str | None = None,
    criterion: str = "aic",
    search: str | None = None,
    goodness: bool = False,
    design: Any = None,
    resamples: int = 999,
    seed: int = 0,
) -> Comparison:
    """Fit each family by maximum likelihood, and rank them by "aic", "aicc", "bic" or "hqic".

    `families` lists names and families, or is "all"; or it lists `jc.model`s, which must keep the same constants in
    their log-likelihoods. The default is the exponential, Weibull, lognormal,
    log-logistic, gamma, Gompertz and generalized gamma. One that cannot be fitted is kept, with the reason.
    `search` is as in `jc.fit`. The goodness-of-fit statistics get p-values with `goodness=True` or a `design`:
    see `Fit.goodness`.
    """
    named = _named(families)
    if len({isinstance(each, Family) for each in named.values()}) > 1:
        raise ValueError("Families take a Sample and a jc.model takes arrays, so one comparison cannot hold both.")
    if isinstance(next(iter(named.values())), Family):
        require_sample(sample)
    if criterion not in CRITERIA:
        raise ValueError(unknown("criterion", criterion, CRITERIA))
    fits: dict[str, Fit] = {}
    errors: dict[str, Exception] = {}
    for name, family in named.items():
        try:
            fits[name] = _fitted(name, sample, family, formula=formula, effect=effect, search=search)
        except (EstimationError, ValueError) as error:
            errors[name] = error
    # What stops every family before it is fitted is a fault of the arguments.
    if not fits and all(isinstance(error, ValueError) for error in errors.values()):
        raise next(iter(errors.values()))
    if len({getattr(each._model, "labelled", False) for each in fits.values()}) > 1:
        raise ValueError(
            "Competing modes explain the causes of failure and the other families do not, so their likelihoods cannot "
            "be compared. Compare competing modes alone, or leave the causes out of the sample (--ignore)."
        )
    if not isinstance(sample, Sample):
        _warn_if_terms_differ(fits)
        sample = (
            next(iter(fits.values())).sample
            if fits
            else model_and_data(named[next(iter(errors))], sample, None, None, None)[1]
        )
    if not sample.batched:
        fits = dict(sorted(fits.items(), key=lambda item: _score(item[1], criterion)))
    statuses = {
        name: (error.status or Status.NOT_CONVERGED.label) if isinstance(error, EstimationError) else "refused"
        for name, error in errors.items()
    }
    limits = {name: e.loglik for name, e in errors.items() if isinstance(e, EstimationError) and e.loglik is not None}
    tests = {}
    for name, each in fits.items() if goodness or design is not None else ():
        with about(name), progress.showing(f"goodness of fit, {name}"):
            tests[name] = each.goodness(design, resamples, seed)
    return Comparison(sample, criterion, fits, {name: str(e) for name, e in errors.items()}, statuses, limits, tests)


def _fitted(name: str, *arguments: Any, **options: Any) -> Fit:
    """A fit, whose warnings name its family."""
    with about(name), progress.showing(f"compare, {name}"):
        return fit(*arguments, **options)


def _warn_if_terms_differ(fits: Mapping[str, Fit]) -> None:
    if len({each.sample.n for each in fits.values()}) > 1:
        counts = text.listed(f"{name} has {each.sample.n:,}" for name, each in fits.items())
        warn(
            f"The models differ in their number of terms ({counts}), which AICc, BIC and HQIC take as the sample size."
        )


def _named(families: Iterable[FamilyOrModel] | None) -> dict[str, Any]:
    if isinstance(families, FamilyOrModel):
        families = EVERY if families == "all" else [families]
    named: dict[str, Any] = {}
    for family in map(resolved, USUAL if families is None else families):
        if named.setdefault(family.name, family) != family:
            raise ValueError(f"Two different families are named {family.name!r}. Give the functions different names.")
    if not named:
        raise ValueError("There are no families to compare. Name some, or leave the argument out.")
    return named
