"""A vector parameter is one array to its user, and a parameter for each element to the estimators."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def elements(name: str, size: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(size)]


def grouped(values: Mapping[str, Any], vectors: Mapping[str, int]) -> dict[str, Any]:
    """With each vector's elements stacked on a last axis, in the place of its first."""
    owners, found = {each: name for name, size in vectors.items() for each in elements(name, size)}, {}
    for key, value in values.items():
        if key not in owners:
            found[key] = value
        elif (name := owners[key]) not in found:
            parts = [values[each] for each in elements(name, vectors[name])]
            found[name] = (jnp if any(isinstance(x, Array) for x in parts) else np).stack(parts, -1)
    return found


def flattened(role: str, values: Mapping[str, Any], vectors: Mapping[str, int]) -> dict[str, Any]:
    """A user's values with each vector taken apart. One number stands for every element."""
    found: dict[str, Any] = {}
    for name, value in values.items():
        if name not in vectors:
            parts = {name: value}
        elif np.shape(value) in ((), (vectors[name],)):
            parts = dict(zip(elements(name, vectors[name]), np.broadcast_to(value, vectors[name]), strict=True))
        else:
            raise ValueError(f"{role} {name} must be {vectors[name]} numbers, got shape {np.shape(value)}.")
        if twice := found.keys() & parts.keys():
            raise ValueError(f"In {role}: {min(twice)} is given twice.")
        found |= parts
    return found
