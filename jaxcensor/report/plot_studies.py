"""A study's measures against the sample size, or cell by cell."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcensor.errors import unknown
from jaxcensor.report.canvas import literal, panels
from jaxcensor.report.findings import SHARED, Findings
from jaxcensor.report.names import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_MARKERS = "osD^v<>ph*"
MOST_PANELS = 120
# In inches: a page's text, and the least and the greatest size of a panel.
_PAGE, _SMALLEST, _LARGEST = np.array([7.5, 9.0]), np.array([1.8, 1.4]), np.array([5.6, 2.7])


def study(findings: Findings, ax: Axes | None, only: Mapping[str, str | Iterable[str]]) -> Axes:
    """Bars are 1.96 Monte Carlo errors. `only` picks estimands, estimators, designs or truths."""
    drawing = Drawing(findings, only)
    if ax is None:
        return drawing.grid()
    if len(drawing.measures) != 1:
        raise ValueError("One ax shows one measure.")
    table = drawing.table[drawing.table["estimand"] == drawing.table["estimand"].iloc[0]]
    drawing.panel(ax, table, drawing.measures[0], ["estimator", *drawing.varying])
    ax.set(ylabel=literal(f"{drawing.title(drawing.measures[0])}\n{drawing.names.estimand[table['estimand'].iloc[0]]}"))
    ax.set_xlabel(drawing.across)
    ax.legend(frameon=False, fontsize="small")
    return ax


class Drawing:
    """Where each design has one n, the cells lie along the axis. Else n does, with a column a truth and design."""

    def __init__(self, findings: Findings, only: Mapping[str, str | Iterable[str]]) -> None:
        self.measures, self.table, self.level = findings.measures, findings.summary, findings.level
        self.names, self.title = Names(self.table, findings.greek), findings.caption
        for key, wanted in only.items():
            if key not in ("estimand", "estimator", "design", "truth"):
                raise TypeError(unknown("option", key, ["estimand", "estimator", "design", "truth", "greek"]))
            chosen = [wanted] if isinstance(wanted, str) else list(wanted)
            for name in set(chosen) - set(self.table[key]):
                raise ValueError(unknown(key, name, self.table[key].unique()))
            self.table = self.table[self.table[key].isin(chosen)]
        self.by_cell = self.table.groupby("design")["n"].nunique().max() == 1
        self.varying = [key for key in ("truth", "design") if self.table[key].nunique() > 1 and not self.by_cell]
        self.across = literal(", ".join(self.names.header)) if self.by_cell else "n"

    def grid(self, apart: bool = False) -> Axes:
        """On one page, if the panels can be read there."""
        table, names = self.table, self.names
        estimands = [(names.estimand[name], rows) for name, rows in table.groupby("estimand", sort=False)]
        if self.varying:
            parts = [
                [
                    (part, measure, f"{self.title(measure)}: {name}", self._heading(part))
                    for _, part in rows.groupby(self.varying, sort=False)
                ]
                for measure in self.measures
                for name, rows in estimands
            ]
        else:
            parts = [[(rows, x, name, self.title(x)) for x in self.measures] for name, rows in estimands]
        shape = np.array([len(parts[0]), len(parts)])
        if shape.prod() > MOST_PANELS:
            raise ValueError(f"That would be {shape.prod()} panels. Pick some with estimand=, design= or truth=.")
        size = np.clip(_PAGE / shape, _SMALLEST, _LARGEST)
        axes = panels(len(parts), len(parts[0]), (size[0], size[1] + 0.8 / len(parts)), sharex=True, apart=apart)
        for (i, j), ax in np.ndenumerate(axes):
            rows, measure, left, above = parts[i][j]
            self.panel(ax, rows, measure, ["estimator"])
            ax.tick_params(labelsize="x-small")
            ax.set_ylabel(literal(textwrap.fill(left, int(13 * size[1]))) * (j == 0), fontsize="small")
            ax.set_title(literal(textwrap.fill(above, int(12 * size[0]))) * (i == 0), fontsize="small")
            ax.set_xlabel(self.across * (i == len(parts) - 1), fontsize="small")
        entries = {label: mark for ax in axes.flat for mark, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        width = int(14 * size[0] * shape[0])
        legend = "\n".join(textwrap.fill(note, width) for note in names.legend.notes()[:12])
        options = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "title": literal(legend) or None}
        columns = int(np.clip(width // (12 + max(map(len, entries), default=0)), 1, 6))
        axes[0, 0].figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, **options)
        return axes[0, 0]

    def _heading(self, rows: DataFrame) -> str:
        pairs = zip(self.names.header[:-1], self.names.labels[rows["cell"].iloc[0]], strict=False)
        return ", ".join(value if name in ("design", "truth") else f"{name} = {value}" for name, value in pairs)

    def panel(self, ax: Axes, table: DataFrame, measure: str, keys: list[str]) -> None:
        order = {key: i for i, (key, _) in enumerate(self.table.groupby(keys, sort=False))}
        cells, short = list(self.table["cell"].unique()), self.names.estimator | self.names.design
        drawn: list[list[float]] = []
        for key, part in table.groupby(keys, sort=False):
            part, index = part.sort_values("cell" if self.by_cell else "n"), order[key]
            if part[measure].isna().all() or (measure in SHARED and part[measure].tolist() in drawn):
                continue
            drawn.append(part[measure].tolist())
            # A slight shift keeps equal results from hiding each other.
            shift = (index + 0.5) / len(order) - 0.5
            x = part["cell"].map(cells.index) + 0.6 * shift if self.by_cell else part["n"] * np.exp(0.07 * shift)
            line = "none" if self.by_cell else ["-", "--", ":"][index // 10 % 3]
            style: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[index % 10], "linestyle": line}
            errors, label = 1.96 * part[f"{measure}_mcse"].fillna(0), literal(", ".join(short.get(x, x) for x in key))
            values = part[measure].where(np.isfinite(part[measure]))
            ax.errorbar(x, values, errors.where(np.isfinite(errors)), ms=3.5, lw=1.2, capsize=2, label=label, **style)
        ideal = {"bias": 0, "median_bias": 0, "coverage": self.level, "relative_efficiency": 1, "efficiency": 1}
        if measure in ideal:
            ax.axhline(ideal[measure], color="0.5", linewidth=0.8, zorder=0)
        if self.by_cell:
            labels = [literal(", ".join(self.names.labels[cell])) for cell in cells]
            ax.set_xticks(range(len(cells)), labels, rotation=90 * (sum(map(len, labels)) > 20))
            ax.set_xlim(-0.5, len(cells) - 0.5)
        else:
            ax.set_xscale("log")
            ax.set_xticks(sizes := sorted(self.table["n"].unique()), [f"{n:,}" for n in sizes])
            ax.set_xticks([], minor=True)
