"""The cause of each failure, as a number from 1 up, or 0 where it is not known."""

from __future__ import annotations

import contextlib
import re
from typing import Any

import numpy as np

from jaxcensor.data.checks import row_error
from jaxcensor.data.spelling import fold_label, is_missing

_UNKNOWN = frozenset({"?", "0", "unknown", "not known", "masked", "missing", "(blank)"})


def is_usual_name(name: str) -> bool:
    """Whether a column of this name holds causes of failure."""
    return bool(
        re.fullmatch("(failure|fail|death)?(cause|mode)(of(failure|death))?", re.sub("[^a-z]", "", name.lower()))
    )


def _label(cell: Any) -> str:
    """One spelling for 1, 1.0 and "1"; empty for no cause."""
    text = str(cell).strip()
    with contextlib.suppress(ValueError):
        text = f"{float(text):.15g}"
    return "" if (word := fold_label(text)) in _UNKNOWN or is_missing(word) else text


def _commonest(labels: list[str], uses: np.ndarray) -> list[str]:
    """Labels that differ only in letter case, spacing, Unicode form or a full stop take their commonest spelling."""
    chosen = {fold_label(labels[i]): labels[i] for i in np.argsort(uses, kind="stable")}
    return [chosen[fold_label(label)] for label in labels]


def coded(cause: Any, running: np.ndarray) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """The codes, and the sorted labels that they stand for; None if the causes are numbers themselves.

    What only `running` rows say, such as "suspended", is no cause.
    """
    cells = np.asarray(cause)
    if cells.shape[-1:] != running.shape[-1:] or cells.ndim > running.ndim:
        raise row_error((0,), f"unequal lengths: cause has shape {cells.shape}, the times {running.shape}.")
    values, index = np.unique(cells if cells.dtype.kind in "iufT" else cells.astype(str), return_inverse=True)
    spelt = _commonest([_label(value) for value in values], np.bincount(index.ravel()))
    index = np.broadcast_to(index.reshape(cells.shape), running.shape)
    labels = sorted({spelt[i] for i in np.flatnonzero(np.bincount(index[~running]))} - {""})
    numbered = all(label.isdecimal() for label in labels)
    numbers = {label: int(label) if numbered else i + 1 for i, label in enumerate(labels)}
    codes = np.array([numbers.get(label, 0) for label in spelt], float)[index]
    if (wrong := running & (codes > 0)).any():
        place = tuple(np.argwhere(wrong)[0])
        raise row_error(
            place, f"the unit is still running, but has the cause {spelt[index[place]]!r}. Leave its cause empty, or 0."
        )
    codes.flags.writeable = False
    return codes, None if numbered else tuple(labels)
