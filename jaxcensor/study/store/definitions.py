"""Compares the definition that a folder holds with that of the study which is to use it."""

from __future__ import annotations

import copy
import re
from typing import Any

Definition = dict[str, Any]
_NUMBER = re.compile(r"(?<![\w.])-?(?:inf|\d[\d.]*(?:e[-+]?\d+)?)")


def without_digests(value: Any) -> Any:
    """The same, but for the digests of functions, which only one version of JAX can compare."""
    if isinstance(value, dict):
        return {key: without_digests(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_digests, value))
    return "function" if isinstance(value, str) and re.fullmatch("[0-9a-f]{16}", value) else value


def with_priors_of(ours: Definition, stored: Definition) -> Definition:
    """An older folder's definition, with our words for each NumPyro prior that could be the same.

    Such folders list a prior's numbers in an arbitrary order, so only computing again can tell.
    """
    stored = copy.deepcopy(stored)
    for old, new in zip(stored.get("estimators", []), ours["estimators"], strict=False):
        if not (isinstance(old.get("prior"), dict) and isinstance(new.get("prior"), dict)):
            continue
        for parameter, before in old["prior"].items():
            now = new["prior"].get(parameter, "")
            same_kind = now[:1].isupper() and before.partition("(")[0] == now.partition("(")[0]
            if same_kind and set(_NUMBER.findall(now)) <= set(_NUMBER.findall(before)):
                old["prior"][parameter] = now
                old["name"] = old["name"].replace(f"{parameter}={before}", f"{parameter}={now}")
    return stored
