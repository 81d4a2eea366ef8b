"""A study's report: one HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from jaxcensor.report import markup
from jaxcensor.report.findings import Findings
from jaxcensor.report.markup import PrintedTable
from jaxcensor.report.panels import WIDTHS, compact
from jaxcensor.report.plot_studies import Drawing
from jaxcensor.report.tables import StudyTables
from jaxcensor.text import shown

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em; color: #222 }
h2 { margin-top: 1.8em } p { margin: 0.3em 0 } img { max-width: 100% }
table { border-collapse: collapse; margin: 1.2em 0; font-size: 13px; font-variant-numeric: tabular-nums;
        border-block: 1.5px solid; break-inside: avoid; max-width: 100% }
caption { text-align: left; font-weight: 600; padding-bottom: 0.4em }
thead { border-bottom: 1px solid } th, td { padding: 1px 7px; text-align: right; vertical-align: top }
td[style] { overflow-wrap: anywhere } th.group { text-align: center; border-bottom: 1px solid #bbb }
"""
# Larger studies get a figure for each estimand, and only so many figures.
_PANELS, _FIGURES = 24, 12


class Provenance(NamedTuple):
    """How a study was defined and run, as its folder records it."""

    family: str
    cells: Sequence[Mapping[str, Any]]
    definition: Mapping[str, Any]
    versions: Sequence[Mapping[str, str]]
    """Of the libraries, for each run and worker."""


def report(findings: Findings, outline: Provenance) -> str:
    layout = StudyTables(findings, WIDTHS["html"])
    tables = [*layout.of_measures(), *layout.of_ranks(), *layout.of_censoring()]
    causes = list(layout.of_causes())
    sections = {
        "Definition": markup.html("", [], _definition(outline, layout)),
        "Tables": markup.html("", layout.notes(), tables),
        "Plots": _plots(findings),
        "Failures": markup.html("", ["No replication failed or was doubtful."] * (not causes), causes),
        "Versions": markup.html("", [], [_versions(outline.versions)]),
    }
    title = escape(findings.title or f"Simulation study of {outline.family}")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; """
            """style-src 'unsafe-inline'">""",
            f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
            *(f"<h2>{name}</h2>\n{content}" for name, content in sections.items()),
            "</body></html>\n",
        ]
    )


def _definition(outline: Provenance, layout: StudyTables) -> list[PrintedTable]:
    names = layout.names
    whole = {"family": outline.family, "replications": layout.findings.planned or "not recorded"}
    whole |= {key: outline.definition[key] for key in ("seed", "level")}
    cells = [
        [str(i), shown(cell["truth"]), names.design.get(cell["design"], ""), compact(cell["drawn_as"]), str(cell["n"])]
        for i, cell in enumerate(outline.cells)
    ]
    estimators = [[each["name"], _options(each)] for each in outline.definition["estimators"]]
    return [
        PrintedTable("Study", list(whole), [list(map(shown, whole.values()))], len(whole)),
        PrintedTable("Cells", ["cell", "truth", "name", "design", "n"], cells, 4),
        PrintedTable("Estimators", ["name", "options"], estimators, 2),
    ]


def _options(estimator: dict[str, Any]) -> str:
    family = estimator["family"]
    options = estimator | {"family": family if isinstance(family, str) else family["name"], "name": None}
    if not any(word in str(estimator.get("interval")) for word in ("bootstrap", "bca")):
        options.pop("resamples", None)
    if estimator.get("method") != "importance":
        options.pop("draws", None)
    return "; ".join(f"{key}: {shown(value)}" for key, value in options.items() if value)


def _versions(runs: Sequence[Mapping[str, str]]) -> PrintedTable:
    names = list(dict.fromkeys(name for run in runs for name in run))
    return PrintedTable(
        "Computed with", names, [[str(run.get(name, "")) for name in names] for run in runs], len(names)
    )


def _plots(findings: Findings) -> str:
    measures, estimands = findings.measures, list(findings.summary["estimand"].unique())
    whole = Drawing(findings, {})
    columns = whole.table.groupby(whole.varying).ngroups if whole.varying else 1
    if columns * len(measures) > _PANELS or not measures or not whole.table["used"].any():
        return "<p>There is too much or nothing to draw. <code>jc.open_results(folder).plot</code> draws a part.</p>"
    step = _PANELS // (columns * len(measures))
    images = []
    for chosen in [estimands[i : i + step] for i in range(0, len(estimands), step)][:_FIGURES]:
        buffer = io.BytesIO()
        Drawing(findings, {"estimand": chosen}).grid(apart=True).figure.figure.savefig(buffer, format="png", dpi=120)
        source = base64.b64encode(buffer.getvalue()).decode()
        images.append(f'<img alt="{escape(", ".join(chosen))}" src="data:image/png;base64,{source}">')
    rest = "<p>The other estimands are not drawn.</p>" * (len(estimands) > step * _FIGURES)
    return "\n".join([*images, "<p>Bars are 1.96 Monte Carlo errors.</p>", rest])
