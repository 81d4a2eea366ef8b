"""Checks on the numbers that users pass."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any


def positive_number(name: str, value: Any) -> float:
    """`value` as a float above 0, or a ValueError."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}.")
    return float(value)


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int in range, or a ValueError. 1e6 counts as whole."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, got {value!r}.")
    if value > most:
        raise ValueError(f"{name} is {int(value):,}, above the limit of {int(most):,}.")
    return int(value)


def whole(name: str, value: Any, least: int) -> int:
    """A whole number from `least` up, or a ValueError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number from {least} up, got {value!r}.")
    return int(value)


def checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)
