"""A table of text cells as plain text, Markdown or LaTeX, and a data frame as CSV. Users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"},
}


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int
    """How many columns, from the left, say what a row is. The others hold numbers."""


def one_line(text: str) -> str:
    """Without line breaks, or control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def escape_markdown(text: str) -> str:
    # An underscore inside a word is no emphasis, and is common in names.
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in one_line(text))


def _aligned(table: Table, escape: Any) -> list[list[str]]:
    lines = [[escape(cell) for cell in row] for row in [table.header, *table.rows]]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    return [[(str.ljust if j < table.labels else str.rjust)(c, widths[j]) for j, c in enumerate(row)] for row in lines]


def plain(title: str, notes: Sequence[str], tables: Sequence[Table]) -> str:
    """For a terminal."""
    parts = [one_line(title)] * bool(title)
    for table in tables:
        parts.append("\n".join([one_line(table.caption), *("  ".join(r).rstrip() for r in _aligned(table, one_line))]))
    return "\n\n".join([*parts, "\n".join(map(one_line, notes))])


def markdown(title: str, notes: Sequence[str], tables: Sequence[Table]) -> str:
    """With GitHub's pipe tables."""
    parts = [f"# {escape_markdown(title)}"] * bool(title) + list(map(escape_markdown, notes))
    for table in tables:
        header, *rows = _aligned(table, escape_markdown)
        rule = ["-" * (len(cell) - 1) + ("-" if j < table.labels else ":") for j, cell in enumerate(header)]
        parts += [
            f"## {escape_markdown(table.caption)}",
            "\n".join(f"| {' | '.join(r)} |" for r in [header, rule, *rows]),
        ]
    return "\n\n".join(parts) + "\n"


def latex(title: str, notes: Sequence[str], tables: Sequence[Table]) -> str:
    """A fragment for \\input."""
    parts = ["% Needs \\usepackage{booktabs,longtable}.", *[f"\\paragraph{{{escape_latex(title)}}}"] * bool(title)]
    parts.append("\n".join(map(escape_latex, notes)))
    for table in tables:
        header, *rows = _aligned(table, escape_latex)
        rows = [[*row[: table.labels], *map(_latex_number, row[table.labels :])] for row in rows]
        lines = [
            "{\\footnotesize\\setlength{\\tabcolsep}{4pt}",
            f"\\begin{{longtable}}{{{'l' * table.labels}{'r' * (len(header) - table.labels)}}}",
            f"\\caption{{{escape_latex(table.caption)}}} \\\\",
            "\\toprule",
            " & ".join(header) + " \\\\",
            "\\midrule",
            "\\endhead",
            *(" & ".join(row) + " \\\\" for row in rows),
            "\\bottomrule",
            "\\end{longtable}}",
        ]
        parts.append("\n".join(lines))
    return "\n\n".join(parts) + "\n"


def _latex_number(cell: str) -> str:
    cell = re.sub(r"e([+-]\d+)", lambda power: f"$\\times10^{{{int(power[1])}}}$", cell)
    return re.sub(r"(?<![\w{])-(?=\d)", "$-$", cell)


def csv(frame: Any) -> str:
    """Numbers in full. Text that a spreadsheet would take for a formula gets an apostrophe in front."""

    def neutral(value: Any) -> Any:
        return "'" + value if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value

    return frame.map(neutral).rename(columns=neutral).to_csv(index=False, lineterminator="\n")
