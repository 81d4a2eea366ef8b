"""A summary as LaTeX tables."""

from __future__ import annotations

from jaxcensor import text
from jaxcensor.report import markup
from jaxcensor.report.panels import WIDTHS, Column, Legend, panels

_SHORTER = {"parameters": "k", "log-likelihood": "log L"}


def latex(sheet: text.Sheet, greek: text.Greek) -> text.Summary:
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
