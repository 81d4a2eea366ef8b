"""The parameters' own priors, as a pytree whose leaves come in the same order in every process.

NumPyro lists a distribution's leaves in the order of a set. A compiled program takes its arguments in that order, so
under another hash seed it would be another program.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import jax


@jax.tree_util.register_pytree_node_class
class Marginals(dict[str, Any]):
    """A prior for each of some parameters, by name."""

    def tree_flatten(self) -> tuple[tuple[object], None]:
        return (_taken_apart(dict(self)),), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[object]) -> Marginals:
        return cls(_put_together(children[0]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Parts:
    """A distribution with its fields in a dictionary, which JAX sorts."""

    fields: dict[str, object]
    kind: Any = field(metadata={"static": True})
    settings: Hashable = field(metadata={"static": True})


def _is_distribution(x: object) -> bool:
    return hasattr(x, "gather_pytree_data_fields")


def _taken_apart(tree: object) -> Any:
    def parts(x: Any) -> object:
        if not _is_distribution(x):
            return x
        values, settings = x.tree_flatten()
        return _Parts(_taken_apart(dict(zip(x.gather_pytree_data_fields(), values, strict=True))), type(x), settings)

    return jax.tree.map(parts, tree, is_leaf=_is_distribution)


def _put_together(tree: object) -> Any:
    def whole(x: object) -> object:
        if not isinstance(x, _Parts):
            return x
        fields = _put_together(x.fields)
        return x.kind.tree_unflatten(x.settings, tuple(fields[name] for name in x.kind.gather_pytree_data_fields()))

    return jax.tree.map(whole, tree, is_leaf=lambda x: isinstance(x, _Parts))
