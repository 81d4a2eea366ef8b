"""When two names or labels count as the same, and which say that there is no value."""

from __future__ import annotations

import re
import unicodedata

# Spellings of "no value", in lower case.
MISSING = frozenset({"", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "none", ".", "-", "--", "–", "—"})
# A spreadsheet's errors, such as #N/A, #NV and #DIV/0!, and the missing values .a to .z of Stata and SAS.
NO_VALUE_CODE = re.compile(r"#(?:n[/.]?[abdv]|н/д|¡?[^\W\d]+(?:/0)?[!?]|n/a n/a)|err:5\d\d|\.[a-z_]", re.IGNORECASE)


def fold(name: str) -> str:
    """A name without letter case or surrounding space."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_missing(word: str) -> bool:
    """Whether a folded label or status says that there is none. A bound is open only if it is in `MISSING`."""
    return word in MISSING or f"{word}." in MISSING or bool(NO_VALUE_CODE.fullmatch(word))


def fold_label(label: str) -> str:
    """As `fold`, and without a final full stop."""
    return fold(label).rstrip(".")
