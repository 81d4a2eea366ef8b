"""Fits, their rankings and nonparametric curves, as text."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.classical import intervals
from jaxcensor.analysis.classical.bootstrap import Bootstrap
from jaxcensor.analysis.classical.compare import CRITERIA, Comparison
from jaxcensor.analysis.classical.request import Request
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.analysis.nonparametric.curves import Curve
from jaxcensor.likelihood.model import Model
from jaxcensor.status import tally


def describe_model(model: Model) -> str:
    """One line that names the family and any regression."""
    line = f"Family {model.family.name}"
    if model.regression is not None:
        kind = "accelerated failure time" if model.regression.kind == "aft" else "proportional hazards"
        line += f", {kind} in {model.regression.formula}"
    return line


@dataclass(frozen=True)
class _Fixed:
    """Criteria are read by their differences, so they keep their decimals however large they are."""

    value: float
    places: int

    def __str__(self) -> str:
        return "-" if np.isnan(self.value) else f"{self.value:.{self.places}f}"


def fit(result: Fit, request: Request) -> text.Summary:
    """The data, the model and the estimates."""
    lines = [result.sample.describe(), f"{describe_model(result._model)}, method {result.method}", ""]
    if result.sample.batched:
        ok = result.converged
        rows = [
            (k, v[ok].mean(), v[ok].std(), _mean_of_known(result.stderr[k][ok]))
            for k, v in result.params.items()
            if ok.any()
        ]
        failures = ", ".join(f"{n:,} {name}" for name, n in tally(result._estimate.status).items())
        lines += [text.table(["parameter", "mean", "sd", "mean std error"], rows), ""]
        lines.append(f"{ok.sum():,} of {len(ok):,} converged" + (f"; not in the table: {failures}" if failures else ""))
        if odd := tally(np.where(ok, result._caveat, 0)):
            lines.append("Among them: " + ", ".join(f"{n:,} {name}" for name, n in odd.items()))
    else:
        ends = intervals.of_parameters(result, request, quiet=True)
        cells = [
            (k, v, "fixed", "", "") if k in result._model.fixed else (k, v, result.stderr[k], *ends[k])
            for k, v in result.params.items()
        ]
        header = ["parameter", "estimate", "std error", f"{100 * request.level:g}% low", "high"]
        lines += [text.table(header, cells), ""]
        if (request.method, request.side) != ("wald", "both"):
            lines.append(request.describe())
        if request.resampled:
            lines.append(result.bootstrap(request.resamples, request.seed, request.design).describe())
        lines.append(
            f"log-likelihood {result.loglik:.4f}, AIC {result.aic:.2f}, BIC {result.bic:.2f}, {result.steps} steps"
        )
    return text.Summary("\n".join([*lines, *result.notes, *filter(None, [result._note])]))


def comparison(result: Comparison) -> text.Summary:
    """The data and the ranking."""
    label, lines = CRITERIA[result.criterion], [result.sample.describe()]
    if result.fits:
        _, _, regression = describe_model(next(iter(result.fits.values()))._model).partition(", ")
        lines += [f"Ranked by {label}" + (regression and f"; {regression}"), "", _ranking(result, label)]
    if notes := [f"  {name}: {note}" for name, fit in result.fits.items() for note in fit.notes]:
        lines += ["", "Notes:", *notes]
    if result.failures:
        lines += ["", "Not fitted:", *(f"  {name}: {reason}" for name, reason in result.failures.items())]
    return text.Summary("\n".join(lines))


def _ranking(result: Comparison, label: str) -> str:
    if result.sample.batched:
        best = result.best
        shares = [(name, np.mean(best == name), np.sum(~fit.converged)) for name, fit in result.fits.items()]
        return text.table(["family", "share best", "not fitted"], shares, digits=3)
    places = {"loglik": 3, "aic": 2, "aicc": 2, "bic": 2, "delta": 2, "weight": 3}
    rows = [
        (record["family"], record["parameters"], *(_Fixed(record[key], n) for key, n in places.items()))
        for record in result.records()[: len(result.fits)]
    ]
    header = ["family", "parameters", "log-likelihood", *CRITERIA.values(), f"delta {label}", "weight"]
    return text.table(header, rows)


def bootstrap(result: Bootstrap) -> str:
    """What was resampled, what failed and how long it took."""
    source = "resamples of the units" if result.design is None else f"samples drawn under {result.design!r}"
    causes = ", ".join(f"{n:,} {name}" for name, n in result.failures.items())
    outcome = f"{result.failed:,} without an estimate and left out ({causes})" if causes else "all with an estimate"
    timing = f"The refits took {result.seconds:.2f} s, compilation included"
    count, seconds = result._warm
    if 2 * count > result.resamples:
        timing += f"; once compiled, {count:,} took {seconds:.2f} s ({count / seconds:,.0f} a second)"
    return f"{result.resamples:,} {source} (seed {result.seed}), {outcome}\n{timing}"


def curve(result: Curve, rows: int | None) -> text.Summary:
    """A nonparametric curve as a table, of which `rows` keeps only so many."""
    columns = {"lower": result.lower, "upper": result.upper, "mass": result.mass, "survival": result.after}
    if result.low is not None and result.high is not None and result.level:
        percent = f"{100 * result.level:g}%"
        columns |= {f"{percent} low": result.low, f"{percent} high": result.high}
    cells = np.column_stack(list(columns.values()))
    hidden = 0 if rows is None else max(0, len(cells) - rows)
    cut = (len(cells) - hidden) // 2
    lines = text.table(list(columns), np.delete(cells, slice(cut, cut + hidden), axis=0)).splitlines()
    if hidden:
        lines.insert(cut + 1, f"... {hidden:,} more in summary()")
    title = f"{result.method} estimate" + ("" if result.converged else " (NOT CONVERGED)")
    return text.Summary("\n".join([result.about, "", title, *lines]).lstrip())


def _mean_of_known(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else np.nanmean(values)
