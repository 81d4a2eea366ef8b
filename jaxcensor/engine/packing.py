"""A kernel's small results as one vector, since XLA compiles a loop for each array that a program stores."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_SMALL = 64
_EXACT_AS_FLOATS = ("float64", "bool", "int32", "int8")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    small: Any
    large: list[Any]
    structure: Any = field(metadata={"static": True})
    forms: tuple[tuple[tuple[int, ...], Any] | None, ...] = field(metadata={"static": True})
    """The shape and type of each small array, in the order of the leaves."""

    @staticmethod
    def of(tree: Any) -> Packed:
        leaves, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, tree))
        forms = tuple(
            (x.shape, x.dtype) if 0 < x.size <= _SMALL and x.dtype.name in _EXACT_AS_FLOATS else None for x in leaves
        )
        small = [x.astype(np.float64).ravel() for x, form in zip(leaves, forms, strict=True) if form]
        large = [x for x, form in zip(leaves, forms, strict=True) if not form]
        return Packed(jnp.concatenate(small) if small else None, large, structure, forms)

    def unpacked(self) -> Any:
        """On the host, where every array has a leading axis of items."""
        leaves, large, start = [], iter(self.large), 0
        for form in self.forms:
            if form is None:
                leaves.append(next(large))
            else:
                part = self.small[:, start : (start := start + math.prod(form[0]))]
                leaves.append(part.reshape(len(part), *form[0]).astype(form[1], copy=False))
        return jax.tree.unflatten(self.structure, leaves)
