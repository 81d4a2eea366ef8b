"""A study's summary as a paper lays it out: estimators across, cells down, and measures side by side."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from jaxcensor.report import markup
from jaxcensor.report.findings import SHARED, Findings
from jaxcensor.report.markup import Best, PrintedTable
from jaxcensor.report.names import Names
from jaxcensor.report.panels import WIDTHS, Column, panels, with_error, without_repeats
from jaxcensor.text import listed

if TYPE_CHECKING:
    from pandas import DataFrame

STYLES = {"text": markup.plain, "markdown": markup.markdown, "latex": markup.latex, "html": markup.html}
_HEADINGS = {
    "median_bias": "med. bias", "mse": "MSE", "rmse": "RMSE", "mae": "MAE", "empirical_se": "SD", "model_se": "SE",
    "coverage": "cover", "relative_efficiency": "rel. eff.", "efficiency": "eff.",
}  # fmt: skip
_FAILED, _DOUBTFUL = "*", "?"
# Up to this many cells, all estimands go in one table.
_FEW_CELLS = 4


def of_study(findings: Findings, style: str) -> str:
    """The tables of the measures, the ranks, the share censored and the failures, in one of the `STYLES`."""
    layout = StudyTables(findings, WIDTHS[style])
    tables = [*layout.of_measures(), *layout.of_ranks(), *layout.of_censoring(), *layout.of_causes()]
    return STYLES[style](findings.title, layout.notes("+" if style == "text" else "bold"), tables)


class StudyTables:
    """What varies between cells labels the rows. What does not is said once, in the notes."""

    def __init__(self, findings: Findings, width: int) -> None:
        self.findings, self.summary, self.measures, self.width = findings, findings.summary, findings.measures, width
        self.names = Names(self.summary, findings.greek)
        self.shared: dict[str, str] = {}
        """For an estimator whose intervals are not repeated, the one that shows them."""

    def of_measures(self) -> Iterator[PrintedTable]:
        names, summary = self.names, self.summary
        titles = [self.findings.caption(name) for name in self.measures]
        caption = listed([*titles[:1], *(title[0].lower() + title[1:] for title in titles[1:])])
        estimands = list(names.estimand)
        for chosen in [estimands] if len(names.cells) <= _FEW_CELLS else [[name] for name in estimands]:
            keys, several = [(estimand, cell) for estimand in chosen for cell in names.labels], len(chosen) > 1
            labels = without_repeats([[names.estimand[e]] * several + names.labels[cell] for e, cell in keys])
            labels = [line for label in labels for line in (label, [""] * len(label))]
            columns = list(self._columns(summary[summary["estimand"].isin(chosen)], keys))
            title = caption + f": {names.estimand[chosen[0]]}" * (not several)
            yield from panels(title, ["estimand"] * several + names.header, labels, columns, self.width)

    def _columns(self, rows: DataFrame, keys: list[tuple[str, int]]) -> Iterator[Column]:
        seen: dict[str, str] = {}
        for estimator, mine in rows.groupby("estimator", sort=False):
            by_key = {(row["estimand"], row["cell"]): row for row in mine.to_dict("records")}
            first = seen.setdefault(
                mine[["estimand", *SHARED]].to_json(orient="values", double_precision=14), estimator
            )
            unmarked = True
            for measure in self.measures:
                # An estimator without intervals or standard errors has no such columns.
                if mine[measure].isna().all() and (mine["used"].any() or not unmarked):
                    continue
                if measure in SHARED and first != estimator:
                    self.shared[estimator] = first
                    continue
                cells = [line for key in keys for line in _figure(by_key.get(key), measure, unmarked)]
                yield Column(self.names.estimator[estimator], _HEADINGS.get(measure, measure), cells)
                unmarked = False

    def of_ranks(self) -> Iterator[PrintedTable]:
        rows = self.summary.dropna(subset="relative_efficiency")
        groups = dict(list(rows.groupby("estimator", sort=False)))
        if len(groups) > 1:
            figures = {
                "mean rank": [f"{x['rank'].mean():.2f}" for x in groups.values()],
                "lowest": [f"{(x['rank'] == 1).sum()} of {len(x)}" for x in groups.values()],
                "clearly best": [str(x["best_mse"].sum()) for x in groups.values()],
                "median rel. eff.": [f"{x['relative_efficiency'].median():.3g}" for x in groups.values()],
            }
            labels, columns = (
                [[self.names.estimator[name]] for name in groups],
                [Column("", *x) for x in figures.items()],
            )
            caption = "Mean squared errors compared, over all cells and estimands"
            yield from panels(caption, ["estimator"], labels, columns, self.width)

    def of_censoring(self) -> Iterator[PrintedTable]:
        cells = self.names.cells
        columns = [
            Column(
                "",
                title,
                [" ".join(with_error(*x)).strip() for x in zip(cells[key], cells[f"{key}_mcse"], strict=True)],
            )
            for key, title in (("censored", "in any way"), ("right_censored", "on the right"))
        ]
        columns = columns[: 1 + (columns[0].cells != columns[1].cells)]
        solved = list(map(_solved, cells["design"], cells["drawn_as"]))
        columns += [Column("", "set to", solved)] * any(solved)
        counts = [f"{count:,}" for count in cells["replications"]]
        columns += [Column("", "replications", counts)] * (not self.findings.finished)
        labels = without_repeats(list(self.names.labels.values()))
        if (cells["censored"] > 0).any() or not self.findings.finished:
            yield from panels("Share of units censored", self.names.header, labels, columns, self.width)

    def of_causes(self) -> Iterator[PrintedTable]:
        """The greatest count among an estimator's estimands. The summary has each one's."""
        causes = [name for name in self.summary if name.startswith(("failed_", "doubtful_"))]
        worst = self.summary.groupby(["estimator", "cell"], sort=False)[causes].max()
        totals = worst.groupby("cell").max()
        keys = [(cause, cell) for cause in causes for cell in self.names.labels if totals[cause][cell]]
        labels = [[cause.replace("_", ": ", 1).replace("_", " "), *self.names.labels[cell]] for cause, cell in keys]
        columns = [
            Column(short, "", [f"{worst[cause][name, cell]:,}" for cause, cell in keys])
            for name, short in self.names.estimator.items()
            if worst.loc[name].to_numpy().any()
        ]
        caption = "Failed and doubtful replications, for the estimand with the most"
        yield from panels(caption, ["cause", *self.names.header], without_repeats(labels), columns, self.width)

    def notes(self, mark: str = "bold") -> list[str]:
        summary, names, planned = self.summary, self.names, self.findings.planned
        count = f"{summary['replications'].max():,} replications a cell"
        if not self.findings.finished:
            done = f"{names.cells['replications'].sum():,}"
            count = f"UNFINISHED: {done} replications" + (f" of {planned * len(names.cells):,}" if planned else "")
        notes = [", ".join([count, *names.constant()]) + ".", "Monte Carlo standard errors are in parentheses."]
        if any(summary[f"best_{name}"].any() for name in self.measures if f"best_{name}" in summary):
            notes[-1] += (
                f" The best of a row is marked ({mark}) only if it beats each other one by 1.96 errors of their "
                "difference."
            )
        if len(names.estimator) > 1:
            notes.append("Relative efficiency is the first estimator's mean squared error over an estimator's own.")
        if summary["failed"].any():
            notes.append(
                f"Where marked {_FAILED}, an estimator's figures rest on the replications that gave an estimate."
            )
        else:
            notes.append("Every replication gave an estimate.")
        if summary["doubtful"].any():
            notes.append(f"Where marked {_DOUBTFUL}, they include replications that the estimator flagged as doubtful.")
        for first in dict.fromkeys(self.shared.values()):
            others = listed(names.estimator[name] for name, shown in self.shared.items() if shown == first)
            notes.append(f"The intervals and standard errors of {others} are those of {names.estimator[first]}.")
        for column, what in (("with_interval", "Coverage and length rest"), ("with_stderr", "The model error rests")):
            if ((summary[column] > 0) & (summary[column] < summary["used"])).any():
                notes.append(f"{what} on fewer replications in places: see the summary's column {column}.")
        return [*notes, *_of_checks(self.findings.cross_checks), *names.legend.notes()]


def _figure(row: Mapping[str, float] | None, measure: str, marked: bool) -> tuple[str, str]:
    """A figure, and below it its error."""
    if row is None:
        return "", ""
    value, error = with_error(row[measure], row[f"{measure}_mcse"])
    value += (_FAILED * (row["failed"] > 0) + _DOUBTFUL * (row["doubtful"] > 0)) * marked
    return Best(value) if row.get(f"best_{measure}") else value, error


def _solved(label: str, drawn: str) -> str:
    """The constants that calibration set, where they are few enough to show."""
    keys = [x for x in drawn.partition("(")[2].removesuffix(")").split(", ") if "=" in x and x not in label]
    key, _, value = keys[0].partition("=") if keys and "(censored=" in label else ("", "", "")
    return f"{key} {float(value):.4g}" if value[:1].isdigit() else ""


def _of_checks(checks: DataFrame | None) -> list[str]:
    if checks is None:
        return []
    compared = checks["agrees"].dropna()
    note = f"{int(compared.sum()):,} of {len(compared):,} Bayes estimates that were checked agree with NUTS."
    if rest := len(checks) - len(compared):
        note += f" {rest:,} more could not be compared, for want of a sound estimate by NUTS or any by the method."
    return [note]
