"""A table of text cells as text, Markdown, HTML or LaTeX, and a data frame as CSV. Users' text stays text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Sequence
from html import escape
from itertools import accumulate, pairwise, zip_longest
from typing import TYPE_CHECKING, NamedTuple

from jaxcensor.text import GREEK

if TYPE_CHECKING:
    from pandas import DataFrame

_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"},
}


_LATEX |= {letter: f"$\\{name}$" for name, letter in GREEK.items()} | {"×": "$\\times$", "é": "\\'e"}

_UNBROKEN_ROWS, _SMALL = 20, "\\footnotesize\\setlength{\\tabcolsep}{3pt}"


class Best(str):
    """A figure that beats the others of its row."""


class PrintedTable(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int
    """How many columns, from the left, say what a row is. The others hold numbers."""
    groups: Sequence[tuple[Sequence[str], int]] = ()
    """Above the columns of numbers: each group's lines of text, and how many columns it spans."""


def one_line(text: str) -> str:
    """Without line breaks, or control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def escape_markdown(text: str) -> str:
    # An underscore inside a word is no emphasis, and is common in names.
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in one_line(text))


def _cells(table: PrintedTable, escape: Callable[[str], str], best: str) -> list[list[str]]:
    return [[best.format(escape(c)) if isinstance(c, Best) else escape(c) for c in row] for row in table.rows]


def _aligned(lines: list[list[str]], labels: int, least: Sequence[int] | None = None) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    widths = list(map(max, widths, least or widths))
    return [[(str.ljust if j < labels else str.rjust)(c, widths[j]) for j, c in enumerate(row)] for row in lines]


def _group_lines(table: PrintedTable) -> list[list[str]]:
    """Each line above the header has a text for each group. Short groups stand on the lowest lines."""
    depth = max((len(lines) for lines, _ in table.groups), default=0)
    return [list(line) for line in zip(*([""] * (depth - len(x)) + list(x) for x, _ in table.groups), strict=True)]


def plain(title: str, notes: Sequence[str], tables: Sequence[PrintedTable]) -> str:
    """For a terminal. A plus sign follows the best."""
    parts = [one_line(title)] * bool(title)
    for table in tables:
        least = [0] * table.labels + [-(-(max(map(len, x)) + 2) // k) - 2 for x, k in table.groups for _ in range(k)]
        lines = [list(map(one_line, table.header)), *_cells(table, one_line, "{}+")]
        lines = _aligned(lines, table.labels, least if table.groups else None)
        edges = list(accumulate([table.labels, *(k for _, k in table.groups)], initial=0))
        spans = [len("  ".join(lines[0][a:b])) for a, b in pairwise(edges)]
        above = [list(map(str.rjust, ["", *map(one_line, line)], spans)) for line in _group_lines(table)]
        above += [[" " * spans[0], *("-" * span for span in spans[1:])]] * bool(above)
        parts.append("\n".join([one_line(table.caption), *("  ".join(r).rstrip() for r in above + lines)]))
    return "\n\n".join([*parts, "\n".join(textwrap.fill(one_line(note), 118) for note in notes)])


def markdown(title: str, notes: Sequence[str], tables: Sequence[PrintedTable]) -> str:
    """With GitHub's pipe tables, which have no spans."""
    parts = [f"# {escape_markdown(title)}"] * bool(title) + list(map(escape_markdown, notes))
    for table in tables:
        above = [""] * table.labels + [" ".join(x) for x, k in table.groups for _ in range(k)]
        names = [": ".join(filter(None, pair)) for pair in zip_longest(above, table.header)]
        lines = [list(map(escape_markdown, names)), *_cells(table, escape_markdown, "**{}**")]
        header, *rows = _aligned(lines, table.labels)
        rule = ["-" * (len(cell) - 1) + ("-" if j < table.labels else ":") for j, cell in enumerate(header)]
        parts += [
            f"## {escape_markdown(table.caption)}",
            "\n".join(f"| {' | '.join(r)} |" for r in [header, rule, *rows]),
        ]
    return "\n\n".join(parts) + "\n"


def html(title: str, notes: Sequence[str], tables: Sequence[PrintedTable]) -> str:
    """A fragment of a page."""
    parts = [f"<h2>{escape(title)}</h2>"] * bool(title)
    for table in tables:
        left = ' style="text-align:left"'

        def row(tag: str, cells: Sequence[str], labels: int = table.labels, left: str = left) -> str:
            return f"<tr>{''.join(f'<{tag}{left * (j < labels)}>{c}</{tag}>' for j, c in enumerate(cells))}</tr>"

        groups = "".join(f'<th colspan="{k}" class="group">{escape(" ".join(x))}</th>' for x, k in table.groups)
        head = f'<tr><th colspan="{table.labels}"></th>{groups}</tr>' * bool(groups)
        head += row("th", list(map(escape, table.header)))
        body = "\n".join(row("td", cells) for cells in _cells(table, escape, "<b>{}</b>"))
        parts.append(f"<table><caption>{escape(table.caption)}</caption><thead>{head}</thead>\n{body}</table>")
    return "\n".join([*parts, *(f"<p>{escape(note)}</p>" for note in notes)])


def latex(title: str, notes: Sequence[str], tables: Sequence[PrintedTable]) -> str:
    """A fragment for \\input."""
    parts = ["% Needs \\usepackage{booktabs,longtable}.", *[f"\\subsection*{{{escape_latex(title)}}}"] * bool(title)]
    for table in tables:
        spans = [k for _, k in table.groups]
        above = [
            [""] * table.labels
            + [f"\\multicolumn{{{k}}}{{c}}{{{escape_latex(x)}}}" for x, k in zip(line, spans, strict=True)]
            for line in _group_lines(table)
        ]
        rules = "".join(f"\\cmidrule(l){{{a + 1}-{b}}}" for a, b in pairwise(accumulate(spans, initial=table.labels)))
        rows = [[_latex_cell(cell, j >= table.labels) for j, cell in enumerate(row)] for row in table.rows]
        head = [
            "\\toprule",
            *(" & ".join(line) + " \\\\" for line in above),
            *[rules] * bool(rules),
            " & ".join(map(escape_latex, table.header)) + " \\\\",
            "\\midrule",
        ]
        lines = (_short_table if len(rows) <= _UNBROKEN_ROWS else _long_table)(table, head, rows)
        parts.append("\n".join(lines))
    parts.append("\n".join(["{\\footnotesize\\raggedright", *(escape_latex(note) + "\\par" for note in notes), "}"]))
    return "\n\n".join(parts) + "\n"


def _columns(table: PrintedTable) -> str:
    return f"{{@{{}}{'l' * table.labels}{'r' * (len(table.header) - table.labels)}@{{}}}}"


def _short_table(table: PrintedTable, head: list[str], rows: list[list[str]]) -> list[str]:
    """It stays on one page, and does not float away from its notes."""
    return [
        "\\par\\medskip\\noindent\\begin{minipage}{\\linewidth}\\centering" + _SMALL,
        "\\expandafter\\def\\csname @captype\\endcsname{table}",
        f"\\caption{{{escape_latex(table.caption)}}}\\smallskip",
        "\\begin{tabular}" + _columns(table),
        *head,
        *(" & ".join(row) + " \\\\" for row in rows),
        "\\bottomrule",
        "\\end{tabular}\\end{minipage}\\par\\medskip",
    ]


def _long_table(table: PrintedTable, head: list[str], rows: list[list[str]]) -> list[str]:
    """A figure stays on the page of its error, which is on the next line."""
    ends = [" \\\\*" if below and not any(below[: table.labels]) else " \\\\" for below in [*rows[1:], None]]
    return [
        "{" + _SMALL,
        "\\begin{longtable}" + _columns(table),
        f"\\caption{{{escape_latex(table.caption)}}} \\\\",
        *[*head, "\\endfirsthead", *head, "\\endhead"],
        *(" & ".join(row) + end for row, end in zip(rows, ends, strict=True)),
        "\\bottomrule",
        "\\end{longtable}}",
    ]


def _latex_cell(cell: str, number: bool) -> str:
    text = escape_latex(cell)
    if number:
        text = re.sub(r"(?<=\d)e([+-]\d+)", lambda power: f"$\\times10^{{{int(power[1])}}}$", text)
        text = re.sub(r"(?<![\w{])-(?=\d)", "$-$", text).replace("inf", "$\\infty$")
    return f"\\textbf{{{text}}}" if isinstance(cell, Best) else text


def csv(frame: DataFrame) -> str:
    """Numbers in full. Text that a spreadsheet would take for a formula gets an apostrophe in front."""

    def neutral(value: object) -> object:
        return "'" + value if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value

    return frame.map(neutral).rename(columns=neutral).to_csv(index=False, lineterminator="\n")
