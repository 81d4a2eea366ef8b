"""Writers of small SAS files, which pandas only reads. A column is (name, format, numbers or text)."""

import math
import struct

SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160 b31411cf bd920800 09c7318c 181f1011")


def _width(values):
    return max(len(x.encode()) for x in values) if isinstance(values[0], str) else 8


def _rows(columns, number):
    cells = [[x.encode().ljust(_width(v)) if isinstance(x, str) else number(x) for x in v] for _, _, v in columns]
    return b"".join(b"".join(row) for row in zip(*cells, strict=True))


def _ibm(x):
    """Sign, an exponent of 16 in excess 64, and 56 bits. NaN is written as the special missing value .A."""
    if x != x or x == 0:
        return (b"A" if x else b"\0") + bytes(7)
    exponent = -(-math.frexp(abs(x))[1] // 4)
    return bytes([64 + exponent + 128 * (x < 0)]) + int(abs(x) * 16.0 ** (14 - exponent)).to_bytes(7, "big")


def _cards(content):
    return content + b" " * (-len(content) % 80)


def _heading(word, digits="0" * 30):
    return f"HEADER RECORD*******{word:8}HEADER RECORD!!!!!!!{digits}  ".encode()


def xpt(columns):
    day, fields, start = "01JAN24:00:00:00", b"", 0
    for number, (name, form, values) in enumerate(columns, 1):
        kind, texts = 1 + isinstance(values[0], str), [f"{name:8}".encode(), b" " * 40, f"{form:8}".encode()]
        fields += struct.pack(">4h8s40s8s20xl52x", kind, 0, _width(values), number, *texts, start)
        start += _width(values)
    parts = [
        _heading("LIBRARY"), f"{'SAS     SAS     SASLIB  9.4':64}{day}".encode(), day.encode(),
        _heading("MEMBER", "0" * 17 + "16" + "0" * 8 + "140"), _heading("DSCRPTR"),
        f"{'SAS     UNITS   SASDATA 9.4':64}{day}".encode(), day.encode(),
        _heading("NAMESTR", f"{len(columns):010}" + "0" * 20), fields, _heading("OBS"), _rows(columns, _ibm),
    ]  # fmt: skip
    return b"".join(map(_cards, parts))


def _block(size, *pieces):
    block = bytearray(size)
    for offset, form, *values in pieces:
        struct.pack_into("<" + form, block, offset, *values)
    return bytes(block)


def sas7bdat(columns, page_type=0x100):
    """32 bits, little-endian, UTF-8: a page of descriptions and a page of rows."""
    n, widths, text, places = len(columns[0][2]), [_width(v) for _, _, v in columns], bytes(40), []
    for word in (word.encode() for column in columns for word in column[:2]):
        places.append((0, len(text), len(word)))
        text += word
    attributes = [(sum(widths[:j]), widths[j], 0, 1 + isinstance(v[0], str)) for j, (_, _, v) in enumerate(columns)]
    parts = [
        _block(480, (0, "I", 0xF7F7F7F7), (20, "2I", sum(widths), n), (36, "I", len(columns))),
        _block(12, (0, "2I", 0xF6F6F6F6, len(columns))),
        struct.pack("<iH", -3, len(text) + 1) + text[2:] + b"#",
        struct.pack("<i8x", -1) + b"".join(struct.pack("<3H2x", *place) for place in places[::2]) + bytes(8),
        struct.pack("<i8x", -4) + b"".join(struct.pack("<2IHBx", *each) for each in attributes) + bytes(8),
        *(_block(52, (0, "i", -1026), (34, "3H", *place)) for place in places[1::2]),
    ]
    pointers = [(512 + sum(map(len, parts[:k])), len(part)) for k, part in enumerate(parts)]
    described = _block(
        512, (16, "3H", 0, len(parts), len(parts)), *((24 + 12 * k, "2I", *x) for k, x in enumerate(pointers))
    )
    rows = _block(24, (16, "2H", page_type, n)) + _rows(columns, lambda x: struct.pack("<d", x))
    header = _block(1024, (0, "32s", SAS_MAGIC), (37, "B", 1), (70, "B", 20), (196, "3I", 1024, 4096, 2))
    return header + (described + b"".join(parts)).ljust(4096, b"\0") + rows.ljust(4096, b"\0")
