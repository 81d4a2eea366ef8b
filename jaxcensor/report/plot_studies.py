"""A study's measures against the sample size."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcensor.errors import unknown
from jaxcensor.report.canvas import literal, panels
from jaxcensor.study.measures.summary import MEASURES, checked_measures
from jaxcensor.study.result import StudyResult

_MARKERS = "osD^v<>ph*"
_MOST_PANELS = 120


def study(result: StudyResult, measure: str | Sequence[str] = "bias", ax: Any = None, **only: Any) -> Any:
    """Bars are 1.96 Monte Carlo errors. `estimand=`, `estimator=`, `design=` and `truth=` pick a name or a list.

    Without an `ax`, each measure and estimand gets a row of panels, and each truth and design a column.
    """
    measures, table = checked_measures(measure), result.summary()
    for key, wanted in only.items():
        if key not in ("estimand", "estimator", "design", "truth"):
            raise TypeError(unknown("option", key, ["estimand", "estimator", "design", "truth"]))
        names = [wanted] if isinstance(wanted, str) else list(wanted)
        for name in set(names) - set(table[key]):
            raise ValueError(unknown(key, name, table[key].unique()))
        table = table[table[key].isin(names)]
    level = result.study._plan.level
    varying = [key for key in ("truth", "design") if table[key].nunique() > 1]
    if ax is not None:
        if len(measures) != 1:
            raise ValueError("One ax shows one measure.")
        _panel(ax, table[table["estimand"] == table["estimand"].iloc[0]], measures[0], ["estimator", *varying], level)
        ax.legend(frameon=False, fontsize="small")
        return ax

    rows = [(name, estimand) for name in measures for estimand in table["estimand"].unique()]
    columns = list(table.groupby(varying or ["design"], sort=False))
    if len(rows) * len(columns) > _MOST_PANELS:
        raise ValueError(
            f"That would be {len(rows) * len(columns)} panels. Pick some with estimand=, design= or truth=."
        )
    axes = panels(len(rows), len(columns), (3.4 + 2.2 / len(columns), 2.7), sharex=True)
    for row, (name, estimand) in zip(axes, rows, strict=True):
        for each, (_, part) in zip(row, columns, strict=True):
            _panel(each, part[part["estimand"] == estimand], name, ["estimator"], level)
            each.set(ylabel=each.get_ylabel() if each is row[0] else "", xlabel="n" if row[0] is axes[-1, 0] else "")
    for each, (keys, _) in zip(axes[0], columns, strict=True):
        each.set_title(literal("\n".join(textwrap.fill(key, 40) for key in keys)), fontsize="medium")
    entries = {label: mark for each in axes.flat for mark, label in zip(*each.get_legend_handles_labels(), strict=True)}
    axes[0, 0].figure.legend(entries.values(), entries, loc="outside right upper", frameon=False, fontsize="small")
    return axes[0, 0]


def _panel(ax: Any, table: Any, measure: str, keys: list[str], level: float) -> None:
    lines = list(table.groupby(keys, sort=False))
    for index, (names, part) in enumerate(lines):
        part = part.sort_values("n")
        if part[measure].isna().all():
            continue
        # A slight shift keeps equal results from hiding each other.
        x = part["n"] * np.exp(0.07 * ((index + 0.5) / len(lines) - 0.5))
        style = {"color": f"C{index}", "marker": _MARKERS[index % 10], "linestyle": ["-", "--", ":"][index // 10 % 3]}
        errors, label = 1.96 * part[f"{measure}_mcse"], literal(", ".join(names))
        ax.errorbar(x, part[measure], errors, markersize=3.5, linewidth=1.2, capsize=2, label=label, **style)
    ideal = {"bias": 0, "median_bias": 0, "coverage": level}
    if measure in ideal:
        ax.axhline(ideal[measure], color="0.5", linewidth=0.8, zorder=0)
    title = MEASURES[measure].format(level=100 * level)
    ax.set(xscale="log", xlabel="n", ylabel=literal(f"{title}\n{table['estimand'].iloc[0]}"))
    sizes = sorted(table["n"].unique())
    ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
    ax.set_xticks([], minor=True)
