"""Which source code this process runs."""

from __future__ import annotations

import hashlib
import os
import time
from functools import cache

_IMPORTED = time.time_ns()
_FOLDER = os.path.dirname(__file__)


def _files() -> list[str]:
    return sorted(os.path.join(at, name) for at, _, names in os.walk(_FOLDER) for name in names if name.endswith(".py"))


def is_unchanged() -> bool:
    """Whether no file has been written since the package was imported. If one has, it may or may not be loaded."""
    try:
        return max((os.stat(name).st_ctime_ns for name in _files()), default=_IMPORTED) < _IMPORTED
    except OSError:
        return False


@cache
def digest() -> str | None:
    """Of all the package's source; or None, if that does not tell what runs."""
    found = hashlib.sha256()
    try:
        for name in _files():
            with open(name, "rb") as file:
                found.update(name.removeprefix(_FOLDER).encode() + hashlib.sha256(file.read()).digest())
    except OSError:
        return None
    return found.hexdigest() if is_unchanged() else None
