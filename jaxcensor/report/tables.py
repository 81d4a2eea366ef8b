"""A study's summary laid out as a paper would: a table for each estimand and measure, an estimator to a column."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from jaxcensor.errors import unknown
from jaxcensor.report import markup
from jaxcensor.report.markup import Table
from jaxcensor.study.measures.summary import MEASURES

_STYLES = {"text": markup.plain, "markdown": markup.markdown, "latex": markup.latex}
# A table with more estimators than fit this many characters is continued in another.
_WIDTH = 118
_FAILED, _DOUBTFUL = "*", "?"


def render(
    summary: Any, style: str, measures: Sequence[str] = (), title: str = "", level: float = 0.95, checks: Any = None
) -> str:
    """The tables of `measures`, of the share censored and of failures, or with "csv" the summary as it is."""
    if style == "csv":
        return markup.csv(summary)
    if style not in _STYLES:
        raise ValueError(unknown("style", style, [*_STYLES, "csv"]))
    layout = _Layout(summary)
    tables = [
        table
        for estimand, rows in summary.groupby("estimand", sort=False)
        for measure in measures
        for table in layout.of_measure(rows, measure, f"{MEASURES[measure].format(level=100 * level)}: {estimand}")
    ]
    tables += [layout.of_censoring(), *layout.of_causes()]
    return _STYLES[style](title, [*layout.notes(), *_of_checks(checks)], tables)


def with_error(value: float, mcse: float) -> str:
    """A measure and its Monte Carlo error, both to the error's second digit."""
    if math.isnan(value):
        return "-"
    if not (math.isfinite(value) and 0 < mcse < math.inf):
        return f"{value:.4g}" + (" (0)" if mcse == 0 else "")
    places = 1 - math.floor(math.log10(mcse))
    if abs(value) >= 1e6 or not -3 <= places <= 8:
        digits = places + math.floor(math.log10(abs(value))) if value else 1
        return f"{value:.{min(max(digits, 1), 6)}e} ({mcse:.1e})"
    return f"{value:.{max(places, 0)}f} ({mcse:.{max(places, 0)}f})"


class _Layout:
    """What varies between cells labels the rows. What does not is said once, in the notes."""

    def __init__(self, summary: Any) -> None:
        self.summary, self.cells = summary, summary.drop_duplicates("cell").set_index("cell")
        self.columns = [*(name for name in summary if name.startswith("true_")), "design", "n"]
        self.varying = [name for name in self.columns if self.cells[name].nunique() > 1 or name == "n"]
        self.header = [name.removeprefix("true_") for name in self.varying]
        self.labels = {cell: [_label(row[name]) for name in self.varying] for cell, row in self.cells.iterrows()}

    def of_measure(self, rows: Any, measure: str, caption: str) -> Iterator[Table]:
        columns = {}
        for estimator, mine in rows.groupby("estimator", sort=False):
            # An estimator without intervals or standard errors has no column in those tables.
            if mine[measure].notna().any() or not mine["used"].any():
                parts = zip(mine[measure], mine[f"{measure}_mcse"], mine["failed"], mine["doubtful"], strict=True)
                columns[estimator] = [
                    with_error(v, e) + _FAILED * (f > 0) + _DOUBTFUL * (d > 0) for v, e, f, d in parts
                ]
        labels = _without_repeats(list(self.labels.values()))
        room = _WIDTH - sum(max(map(len, column)) + 2 for column in zip(self.header, *labels, strict=True))
        panels: list[list[str]] = []
        left = 0
        for name, cells in columns.items():
            width = max(map(len, [name, *cells])) + 2
            if not panels or width > left:
                panels.append([])
                left = room
            panels[-1].append(name)
            left -= width
        for i, names in enumerate(panels):
            body = [[*label, *(columns[name][row] for name in names)] for row, label in enumerate(labels)]
            yield Table(caption + " (continued)" * (i > 0), [*self.header, *names], body, len(self.header))

    def of_censoring(self) -> Table:
        solved = ["drawn_as"] * bool((self.cells["drawn_as"] != self.cells["design"]).any())
        labels = _without_repeats([[*self.labels[cell], *row[solved]] for cell, row in self.cells.iterrows()])
        rows = [
            [*label, *(with_error(row[name], row[f"{name}_mcse"]) for name in ("censored", "right_censored"))]
            for label, (_, row) in zip(labels, self.cells.iterrows(), strict=True)
        ]
        header = [*self.header, *["drawn as"] * len(solved)]
        return Table("Share of units censored", [*header, "in any way", "on the right"], rows, len(header))

    def of_causes(self) -> Iterator[Table]:
        """A row for each count. Estimators and estimands that share one are named together."""
        causes = [name for name in self.summary if name.startswith(("failed_", "doubtful_"))]
        rows = []
        for cell, mine in self.summary.groupby("cell"):
            for cause in causes:
                for count, hit in mine[mine[cause] > 0].groupby(cause, sort=False):
                    for estimator, estimands in _named_together(hit, mine):
                        rows.append(
                            [*self.labels[cell], cause.replace("_", ": ", 1), estimator, estimands, f"{count:,}"]
                        )
        if rows:
            header = [*self.header, "cause", "estimator", "estimand"]
            yield Table("Failed and doubtful replications", [*header, "count"], _without_repeats(rows, 3), len(header))

    def notes(self) -> list[str]:
        first, summary = self.cells.iloc[0], self.summary
        same = [f"{k.replace('true_', 'true ')} {_label(first[k])}" for k in self.columns if k not in self.varying]
        notes = [
            ", ".join([f"{first['replications']:,} replications a cell", *same]) + ".",
            "Monte Carlo standard errors are in parentheses.",
        ]
        if summary["failed"].any():
            notes.append(f"A figure marked {_FAILED} rests only on the replications that gave an estimate.")
        else:
            notes.append("Every replication gave an estimate.")
        if summary["doubtful"].any():
            notes.append(f"A figure marked {_DOUBTFUL} includes replications that the estimator flagged as doubtful.")
        for count, what in (("with_interval", "Coverage and length rest"), ("with_stderr", "The model error rests")):
            if ((summary[count] > 0) & (summary[count] < summary["used"])).any():
                notes.append(f"{what} on fewer replications in places: see the summary's column {count}.")
        return notes


def _label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _without_repeats(rows: list[list[str]], spared: int = 0) -> list[list[str]]:
    """Blank the leading cells that repeat the row above."""
    blanked = [list(row) for row in rows]
    for i in range(1, len(rows)):
        for j in range(len(rows[i]) - spared):
            if rows[i][j] != rows[i - 1][j]:
                break
            blanked[i][j] = ""
    return blanked


def _named_together(hit: Any, everything: Any) -> Iterator[tuple[str, str]]:
    if len(hit) == len(everything) > 1:
        yield "all", "all"
        return
    for estimator, rows in hit.groupby("estimator", sort=False):
        yield estimator, ", ".join(rows["estimand"])


def _of_checks(checks: Any) -> list[str]:
    if checks is None:
        return []
    compared = checks["agrees"].dropna()
    note = f"{int(compared.sum()):,} of {len(compared):,} Bayes estimates that were checked agree with NUTS."
    if rest := len(checks) - len(compared):
        note += f" {rest:,} more could not be compared, for want of a sound estimate by NUTS or any by the method."
    return [note]
