"""Text files: the encoding, the separator and the quotes."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from jaxcensor.data.reader import aligned
from jaxcensor.data.reader.grid import HEAD, Row, build, filled, find_header, score
from jaxcensor.data.reader.table import Options, RawTable, check_size, option
from jaxcensor.errors import DataError

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}

# Stands for the separator of a file with one column: a character that no text holds.
_ONE_COLUMN = "\uffff"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPENS = re.compile(r"\s*[(\[][^()\[\]]*")
_CLOSES = re.compile(r"[^()\[\]]*[)\]]\s*")


def text_table(name: str, content: bytes | str, options: Options) -> RawTable:
    """The table in a delimited text file."""
    table = RawTable(name, [], [])
    text = content if isinstance(content, str) else _decode(table, content, options.encoding)
    text = text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\0", "").rstrip("\x1a")
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```.*", "", text)
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    lines = HEAD + (options.header or 0)
    start = "\n".join(text[: 1 << 22].split("\n", lines)[:lines])
    detected = separator is None
    table.separator = separator = separator or _detect(start, options)
    head = _head(start, separator)
    first, header = find_header(head, options)
    spaced = detected and separator in ("\t", " ", _ONE_COLUMN) and not _has_row_names(head, first, header, separator)
    if spaced := spaced and aligned.is_aligned(start, separator, head, options):
        table.separator, head = "\t", aligned.head_of(start)
        first, header = find_header(head, options)
        table.note("aligned with tabs or spaces")
    elif separator not in (",", _ONE_COLUMN):
        table.note(f"separated by {SEPARATORS.get(separator, repr(separator))}")
    # Counting lines takes a moment, and reading them much longer.
    below = text.count("\n", 0, len(text) - 1) + 1 - first - text.count("\n\n")
    check_size(name, rows=below, columns=len(header))
    if spaced:
        return build(table, head, aligned.rows(name, text, first), options)
    body = ["".join(cells) for line, cells in head if line > first and filled(cells)]
    if len(header) == 1 and body and not options.decimal and all(re.fullmatch(r"\d+,[01]", c) for c in body):
        raise table.error(
            f"{body[0]!r} is ambiguous: the header has one column, but this could be a time and a status. "
            f"Name both in the header, or give {option('decimal', ',')}."
        )
    rows = _body(name, text, separator, first, len(header))
    if _has_row_names(head, first, header, separator):
        table.note("skipped R's row numbers")
        rows = ((line, cells[line > first :]) for line, cells in rows)
    return build(table, head, rows, options)


def _has_row_names(head: list[Row], first: int, header: list[str], separator: str) -> bool:
    """R's write.table numbers the rows in a column that the header does not have."""
    body = [cells for line, cells in head if line > first and filled(cells)]
    numbered = all(len(cells) == len(header) + 1 and cells[0] == str(i) for i, cells in enumerate(body, 1))
    return separator != "," and len(body) > 1 and numbered and any(cells[-1] for cells in body)


def _decode(table: RawTable, content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:4096]
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise table.error("this is not a text table. Save it as CSV, xlsx or Parquet.")
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise table.error(f"{option('encoding', encoding)} is not a known text encoding.") from None
    except UnicodeError as error:
        if encoding is None:
            return _guess(table, content)
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{table.name}, line {line}: this is not {encoding} text. Give the right {option('encoding')}."
        ) from None
    if encoding:
        table.note(f"encoded as {encoding}")
    return text


def _guess(table: RawTable, content: bytes) -> str:
    """Decode a legacy code page. Digits are the same in all of them, so only labels are at stake."""
    text = content.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[\x80-\ud7ff]", text)) > 2 * stray:
        guess = "utf-8 with stray cp1252 bytes"
        text = re.sub("[\udc80-\udcff]", lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)
    else:
        guess = "cp1252"
        # Western text has its accents singly; other scripts come in runs.
        runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", content[: 1 << 20])]
        if sum(runs) > 1.5 * len(runs):
            from charset_normalizer import from_bytes

            pages = ["cp1252", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "big5"]
            best = from_bytes(content, cp_isolation=pages).best()
            guess = best.encoding if best else guess
        text = content.decode(guess, "replace")
    table.note(f"encoding guessed as {guess}; if labels look wrong, give {option('encoding')}")
    return text


def _detect(start: str, options: Options) -> str:
    """The separator under which the header names the most roles and the rows are as wide as it."""

    def merit(separator: str) -> tuple[float, bool, int]:
        head = _head(start, separator)
        line, header = find_header(head, options)
        widths = [len(cells) for at, cells in head if at > line and filled(cells)]
        even = 2 * widths.count(len(header)) >= len(widths) or _has_row_names(head, line, header, separator)
        if separator in (" ", _ONE_COLUMN):
            bare = re.sub(r"[(\[].*?[)\]]", "", " ".join(header)[:1000])
            if re.search(r"[,;\t|]", bare) or (separator == " " and not even):
                return -1, False, 0
        if separator != _ONE_COLUMN and len(header) < 2:
            return -1, False, 0
        return int(score(header, options)), even, len(header)

    return max([*(mark for mark in SEPARATORS if mark in start), _ONE_COLUMN], key=merit)


def _head(start: str, separator: str) -> list[Row]:
    """The first rows, read leniently, since a title need not be valid CSV."""
    reader = csv.reader(_lines(start, separator), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    with suppress(csv.Error):
        for cells in reader:
            rows.append((line, _rejoin(cells, separator)))
            line = reader.line_num + 1
    return rows


def _lines(text: str, separator: str) -> Iterator[str]:
    if separator == " ":
        return (line.strip().removeprefix("# ") + "\n" for line in io.StringIO(text))
    if '" ' in text:
        text = re.sub(f'" +(?={re.escape(separator)}|\n|$)', '"', text)
    return io.StringIO(text)


def _body(name: str, text: str, separator: str, first: int, width: int) -> Iterator[Row]:
    """The rows from line `first` on."""
    lines = islice(_lines(text, separator), first - 1, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > line + 1 and line > first and _swallows_rows(cells, separator, width):
                raise csv.Error("it runs over lines that look like rows")
            yield line, _rejoin(cells, separator) if len(cells) > width else cells
            line = following
    except csv.Error as error:
        raise DataError(
            f"{name}, line {line}: a cell is badly quoted or too long ({error}). "
            'Close the quote, and write a quote inside a quoted cell as "".'
        ) from None


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    """Whether two stray quotes, such as ditto marks, have made the rows between them one cell."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(separator) >= width - 1 and re.search(r"\d", line) for line in inner)


def _rejoin(cells: list[str], separator: str) -> list[str]:
    """Mend an unquoted (8, 12] that the separator has cut in two."""
    mended: list[str] = []
    for cell in cells:
        if mended and _OPENS.fullmatch(mended[-1]) and _CLOSES.fullmatch(cell):
            mended[-1] += f"{separator.strip()} {cell}"
        else:
            mended.append(cell)
    return mended
