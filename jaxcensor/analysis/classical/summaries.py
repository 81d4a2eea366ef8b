"""The summaries of a fit and of a ranking of fits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxcensor import text
from jaxcensor.analysis.classical import intervals
from jaxcensor.analysis.classical.request import Request
from jaxcensor.families.blends import Blend
from jaxcensor.status import tally

if TYPE_CHECKING:
    from jaxcensor.analysis.classical.compare import Comparison
    from jaxcensor.analysis.classical.result import Fit

CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "hqic": "HQIC"}
_SHORT = {"ks": "KS", "cvm": "CvM", "ad": "AD"}


def _weights(result: Fit) -> list[str]:
    family = result.family
    if not isinstance(family, Blend) or len(names := family.names[family.weights]) < 2:
        return []
    shares = np.array([*(result.params[name] for name in names), 1])
    return ["Weights: " + ", ".join(f"{x:.4g}" for x in shares * np.cumprod([1, *(1 - shares[:-1])]))]


def fit_sheet(result: Fit, request: Request) -> text.Sheet:
    """The data, the model and the estimates."""
    name, *parts = result._model.describe(result.sample)
    heading, notes = [result.sample.describe(), f"{name}, method {result.method}", *parts], []
    if result._robust:
        over = "units" if result._clusters is None else f"{result._clusters.max() + 1:,} clusters"
        notes.append(f"Sandwich standard errors, over {over}")
    if result.sample.batched:
        ok, header = result.converged, ["parameter", "mean", "sd", "mean std error"]
        rows: list[tuple[object, ...]] = [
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


def comparison_sheet(result: Comparison, greek: text.Greek | None = None) -> text.Sheet:
    """The data and the ranking. For print, where `greek` is given, the estimates are among the notes."""
    label, heading, tables, notes = CRITERIA[result.criterion], [result.sample.describe()], [], []
    if result.fits:
        model = next(iter(result.fits.values()))._model
        regression = model.describe(result.sample)[0].partition(model.name)[2].removeprefix(", ")
        heading.append(f"Ranked by {label}" + (regression and f"; {regression}"))
        tables = [_ranking(result, label)]
    if result.fits and not result.sample.batched and result._distances:
        tables.append(_distances(result))
        notes = next(iter(result.goodness.values()))._notes() if result.goodness else []
    if greek is not None and not result.sample.batched:
        notes += [f"Estimates (standard errors) of {name}: {_in_line(x, greek)}." for name, x in result.fits.items()]
    if odd := [f"  {name}: {note}" for name, fit in result.fits.items() for note in fit.notes]:
        notes += ["Notes:", *odd]
    if result.failures:
        notes += ["Not fitted:", *(f"  {name}: {reason}" for name, reason in result.failures.items())]
    return text.Sheet(heading, tables, notes)


def _in_line(fit: Fit, greek: text.Greek) -> str:
    errors = fit._errors
    return ", ".join(f"{text.in_greek(k, greek)} {v:.4g} ({text.number(errors[k], 3)})" for k, v in fit._values.items())


def _ranking(result: Comparison, label: str) -> text.Tabular:
    if result.sample.batched:
        best = result.best
        shares = [
            (name, text.Decimals(np.mean(best == name), 3), np.sum(~fit.converged)) for name, fit in result.fits.items()
        ]
        return ["family", "share best", "not fitted"], shares
    places = {"loglik": 3, **dict.fromkeys(CRITERIA, 2), "delta": 2, "weight": 3}
    rows = [
        (record["family"], record["parameters"], *(text.Decimals(record[key], n) for key, n in places.items()))
        for record in result.records()[: len(result.fits)]
    ]
    return ["family", "parameters", "log-likelihood", *CRITERIA.values(), f"delta {label}", "weight"], rows


def _distances(result: Comparison) -> text.Tabular:
    records = result.records()[: len(result.fits)]
    titles = {f"{key}{end}": "p" if end else name for key, name in _SHORT.items() for end in ("", "_p_value")}
    titles = {
        key: name for key, name in (titles | {"ks_textbook_p_value": "textbook KS p"}).items() if key in records[0]
    }
    rows = [
        (record["family"], *(text.Decimals(record[key], 3 if "_" in key else 4) for key in titles))
        for record in records
    ]
    return ["family", *titles.values()], rows


def _mean_of_known(values: np.ndarray) -> float:
    return np.nan if np.isnan(values).all() else np.nanmean(values)
