"""Fits, their rankings and nonparametric curves, as text."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.classical import intervals
from jaxcensor.analysis.classical.compare import CRITERIA, Comparison
from jaxcensor.analysis.classical.request import Request
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.analysis.nonparametric.curves import StepCurve
from jaxcensor.analysis.planning.optimal import OptimalDesign
from jaxcensor.analysis.simulated.bootstrap import Bootstrap
from jaxcensor.analysis.simulated.goodness import Goodness
from jaxcensor.analysis.simulated.statistics import TITLES
from jaxcensor.families.blends import Blend
from jaxcensor.report.panels import compact
from jaxcensor.status import tally

_SHORT = {"ks": "KS", "cvm": "CvM", "ad": "AD"}


def _weights(result: Fit) -> list[str]:
    family = result.family
    if not isinstance(family, Blend) or len(names := family.names[family.weights]) < 2:
        return []
    shares = np.array([*(result.params[name] for name in names), 1])
    return ["Weights: " + ", ".join(f"{x:.4g}" for x in shares * np.cumprod([1, *(1 - shares[:-1])]))]


@dataclass(frozen=True)
class _Fixed:
    """Criteria are read by their differences, so they keep their decimals however large they are."""

    value: float
    places: int

    def __str__(self) -> str:
        return "-" if np.isnan(self.value) else f"{self.value:.{self.places}f}"


def fit(result: Fit, request: Request) -> text.Summary:
    return fit_sheet(result, request).summary()


def fit_sheet(result: Fit, request: Request) -> text.Sheet:
    """The data, the model and the estimates."""
    name, *parts = result._model.describe(result.sample)
    heading, notes = [result.sample.describe(), f"{name}, method {result.method}", *parts], []
    if result._robust:
        over = "units" if result._clusters is None else f"{result._clusters.max() + 1:,} clusters"
        notes.append(f"Sandwich standard errors, over {over}")
    if result.sample.batched:
        ok, header = result.converged, ["parameter", "mean", "sd", "mean std error"]
        rows: list[Any] = [
            (k, v[ok].mean(), v[ok].std(), _mean_of_known(result._errors[k][ok]))
            for k, v in result._values.items()
            if ok.any()
        ]
        failures = ", ".join(f"{n:,} {name}" for name, n in tally(result._estimate.status).items())
        notes.append(f"{ok.sum():,} of {len(ok):,} converged" + (f"; not in the table: {failures}" if failures else ""))
        if odd := tally(np.where(ok, result._caveat, 0)):
            notes.append("Among them: " + ", ".join(f"{n:,} {name}" for name, n in odd.items()))
    else:
        ends = intervals.of_parameters(result, request, quiet=True)
        rows = [
            (k, v, "fixed", "", "") if k in result._model.fixed else (k, v, result._errors[k], *ends[k])
            for k, v in result._values.items()
        ]
        header = ["parameter", "estimate", "std error", f"{100 * request.level:g}% low", "high"]
        if (request.method, request.side) != ("wald", "both"):
            notes.append(request.describe())
        if request.resampled:
            notes.append(result.bootstrap(request.resamples, request.seed, request.design).describe())
        notes += _weights(result)
        notes.append(
            f"log-likelihood {result.loglik:.4f}, AIC {result.aic:.2f}, BIC {result.bic:.2f}, {result.steps} steps"
        )
    return text.Sheet(heading, [(header, rows)], [*notes, *result.notes, *filter(None, [result._note])])


def comparison(result: Comparison) -> text.Summary:
    return comparison_sheet(result).summary()


def comparison_sheet(result: Comparison, greek: Any = None) -> text.Sheet:
    """The data and the ranking. For print, where `greek` is given, the estimates are among the notes."""
    label, heading, tables, notes = CRITERIA[result.criterion], [result.sample.describe()], [], []
    if result.fits:
        model = next(iter(result.fits.values()))._model
        regression = model.describe(result.sample)[0].partition(model.name)[2].removeprefix(", ")
        heading.append(f"Ranked by {label}" + (regression and f"; {regression}"))
        tables = [_ranking(result, label)]
    if result.fits and not result.sample.batched and result._distances:
        tables.append(_distances(result))
        notes = _of_tests(next(iter(result.goodness.values()))) if result.goodness else []
    for name, each in result.fits.items() if greek is not None and not result.sample.batched else ():
        found = [
            f"{text.in_greek(k, greek)} {v:.4g} ({text.number(each._errors[k], 3)})" for k, v in each._values.items()
        ]
        notes.append(f"Estimates (standard errors) of {name}: {', '.join(found)}.")
    if odd := [f"  {name}: {note}" for name, fit in result.fits.items() for note in fit.notes]:
        notes += ["Notes:", *odd]
    if result.failures:
        notes += ["Not fitted:", *(f"  {name}: {reason}" for name, reason in result.failures.items())]
    return text.Sheet(heading, tables, notes)


def _ranking(result: Comparison, label: str) -> tuple[list[str], list[Any]]:
    if result.sample.batched:
        best = result.best
        shares = [(name, _Fixed(np.mean(best == name), 3), np.sum(~fit.converged)) for name, fit in result.fits.items()]
        return ["family", "share best", "not fitted"], shares
    places = {"loglik": 3, **dict.fromkeys(CRITERIA, 2), "delta": 2, "weight": 3}
    rows = [
        (record["family"], record["parameters"], *(_Fixed(record[key], n) for key, n in places.items()))
        for record in result.records()[: len(result.fits)]
    ]
    return ["family", "parameters", "log-likelihood", *CRITERIA.values(), f"delta {label}", "weight"], rows


def _distances(result: Comparison) -> tuple[list[str], list[Any]]:
    records = result.records()[: len(result.fits)]
    titles = {f"{key}{end}": "p" if end else name for key, name in _SHORT.items() for end in ("", "_p_value")}
    titles = {
        key: name for key, name in (titles | {"ks_textbook_p_value": "textbook KS p"}).items() if key in records[0]
    }
    rows = [(record["family"], *(_Fixed(record[key], 3 if "_" in key else 4) for key in titles)) for record in records]
    return ["family", *titles.values()], rows


def _of_tests(result: Goodness) -> list[str]:
    notes = [f"The p-values are from refitting {result.resamples:,} samples drawn with {result.design!r}."]
    if np.ndim(result.failed) == 0 and result.ks.textbook_p_value is not None:
        notes.append("A textbook p-value takes the parameters as known, and so is too large.")
    return notes


def goodness(result: Goodness) -> text.Summary:
    """The tests of one sample, or how often those of a batch reject."""
    tests, notes = {title: getattr(result, key) for key, title in TITLES.items()}, _of_tests(result)
    if np.ndim(result.failed):
        header = ["test", "samples tested", "with p up to 0.05"]
        rows: list[Any] = [(k, np.isfinite(x.p_value).sum(), (x.p_value <= 0.05).sum()) for k, x in tests.items()]
    else:
        header = ["test", "statistic", "p-value", "textbook p-value"][: 3 + (result.ks.textbook_p_value is not None)]
        rows = [
            (k, x.statistic, _Fixed(x.p_value, 4), _Fixed(x.textbook_p_value, 4))[: len(header)]
            for k, x in tests.items()
        ]
    if np.any(result.failed):
        notes.append(f"{np.sum(result.failed):,} of the samples drawn have no estimate, and are left out.")
    return text.Sheet([], [(header, rows)], notes).summary()


def plan(result: OptimalDesign) -> text.Summary:
    """The best design beside the given one."""
    problem = result._problem
    heading = [f"Family {problem.truth.family.name}, {text.shown(dict(problem.truth.params))}, n = {problem.n:,}"]
    heading.append(f"Chosen: {result.search}")
    rows = [
        (
            name,
            value,
            problem.duration(design),
            compact(re.sub(r"\d+\.\d+", lambda x: f"{float(x[0]):.5g}", repr(design))),
        )
        for name, design, value in (("best", result.design, result.value), ("given", result.given, result.given_value))
    ]
    notes = [f"The given design needs {result.gain:.4g} times the units, in large samples."]
    notes += ["It is longer than the limit."] * bool(problem.duration(result.given) > problem.limit)
    return text.Sheet(heading, [(["plan", result.criterion, "duration", "design"], rows)], notes).summary()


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


def curve(result: StepCurve, rows: int | None) -> text.Summary:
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
