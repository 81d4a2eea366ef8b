"""Fits, comparisons and posteriors as LaTeX tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from jaxcensor import text
from jaxcensor.analysis.bayes.runner import Runner
from jaxcensor.analysis.classical.compare import Comparison
from jaxcensor.analysis.classical.request import Request
from jaxcensor.analysis.classical.result import Fit
from jaxcensor.estimators.bayes.losses import Loss
from jaxcensor.report import fit_summary, markup, posterior_summary
from jaxcensor.report.panels import WIDTHS, Column, Legend, panels

_SHORTER = {"parameters": "k", "log-likelihood": "log L"}


def fit(result: Fit, request: Request, greek: Any) -> text.Summary:
    return _of(fit_summary.fit_sheet(result, request), greek)


def comparison(result: Comparison, greek: Any) -> text.Summary:
    return _of(fit_summary.comparison_sheet(result, greek), False)


def posterior(runner: Runner, level: float, losses: Sequence[Loss], kind: str, greek: Any) -> text.Summary:
    return _of(posterior_summary.sheet(runner, level, losses, kind), greek)


def _of(sheet: text.Sheet, greek: Any) -> text.Summary:
    """The second line of the heading is the caption. The other lines become notes."""
    legend, tables = Legend(), list[markup.PrintedTable]()
    short = legend.shortened([str(row[0]) for _, rows in sheet.tables for row in rows], "P", 26)
    data, caption, *rest = [*sheet.heading, ""]
    for header, rows in sheet.tables:
        labels = [[text.in_greek(short[str(row[0])], greek)] for row in rows]
        columns = [
            Column("", _SHORTER.get(name, name), [text.number(row[j], 4) for row in rows])
            for j, name in enumerate(header)
            if j
        ]
        tables += panels(caption + " (continued)" * bool(tables), header[:1], labels, columns, WIDTHS["latex"])
    notes = [line for note in (data, *rest, *sheet.notes, *legend.notes()) for line in note.splitlines()]
    return text.Summary(markup.latex("", notes, tables))
