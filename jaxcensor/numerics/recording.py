"""A user's function as it computes at one moment.

A Python function may read a global or a closure that changes later, so its identity does not tell what it computes.
Every public call records the functions that it is given, and from then on uses the recordings. Those are the keys
of compiled programs, and what a result keeps.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.fingerprint import Trace, trace
from jaxcensor.numerics.internals import replayed
from jaxcensor.numerics.slips import slips_in
from jaxcensor.numerics.xla import own_settings

NUMBER = jax.ShapeDtypeStruct((), np.float64)
_UNRECORDED: ContextVar[list[str]] = ContextVar("unrecorded")


@contextmanager
def watched() -> Iterator[list[str]]:
    """Gives the names of the functions that the block runs in a way that their recordings do not show."""
    token = _UNRECORDED.set(names := list[str]())
    try:
        yield names
    finally:
        _UNRECORDED.reset(token)
        _UNRECORDED.get([]).extend(names)


def key_shape() -> Any:
    """Of a random key. Making one would start JAX's backend."""
    with own_settings():
        return jax.eval_shape(jax.random.key, 0)


class Recording:
    """`function` on arguments with these shapes. Two are equal if they compute the same.

    `written` is the user's own function, if `function` only adapts it.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        keywords: Mapping[str, Any] | None = None,
        written: Callable[..., Any] | None = None,
    ) -> None:
        self.written, self._function, self._example = written or function, function, (*arguments, dict(keywords or {}))
        self.traced = self._traced_now()
        self.key = uuid.uuid4().hex if self.traced.opaque else self.traced.digest
        """No trace shows the body of a callback, so a function with one is like no other."""

    @property
    def name(self) -> str:
        return getattr(getattr(self.written, "func", self.written), "__name__", "function")

    def takes(self, /, *arguments: Any, **keywords: Any) -> bool:
        """Whether it was recorded for arguments of these shapes."""
        (given, form), (wanted, own) = jax.tree.flatten((*arguments, keywords)), jax.tree.flatten(self._example)
        return (form, *map(np.shape, given)) == (own, *map(np.shape, wanted))

    @cached_property
    def reads(self) -> Any:
        """Its positional arguments, with True for each array that it reads and False for the others."""
        return jax.tree.unflatten(jax.tree.structure(self._example), self.traced.reads)[:-1]

    def is_current(self) -> bool:
        """Whether the function still computes this."""
        try:
            return self._traced_now().digest == self.traced.digest
        except Exception:
            # Whatever the user's function now raises, it did not then.
            return False

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        if not (jax.enable_x64.value and self.takes(*arguments, **keywords)):
            self.require_current("be used in another way")
            _UNRECORDED.get([]).append(self.name)
            return self._function(*arguments, **keywords)
        closed, leaves = self.traced.closed, jax.tree.leaves((*arguments, keywords))
        typed = [jnp.asarray(x, aval.dtype) for x, aval in zip(leaves, closed.in_avals, strict=True)]
        results = replayed(closed, *typed)
        return jax.tree.unflatten(jax.tree.structure(self.traced.shapes), results)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and other.key == self.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __getstate__(self) -> dict[str, Any]:
        """A trace cannot be pickled, so the other process makes it again."""
        self.require_current("be sent to another process")
        return self.__dict__ | {"traced": (jax.__version__, self.traced.digest)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.traced, (version, digest) = self._traced_now(), state["traced"]
        if version == jax.__version__ and digest != self.traced.digest:
            raise ValueError(
                f"The function {self.name} computes something else here than in the process that sent it. "
                "Let it read nothing that differs between the two, such as a variable of an imported module."
            )

    def _traced_now(self) -> Trace:
        return trace(lambda *x: self._function(*x[:-1], **x[-1]), *self._example)

    def require_current(self, wanted: str) -> None:
        if not self.is_current():
            raise ValueError(
                f"The function {self.name} has changed since it was given, so what was made from it cannot {wanted}. "
                "Make that again."
            )


def of_parameters(
    function: Callable[[dict[str, Any]], Any], names: Sequence[str], arranged: Callable[..., Any] = dict
) -> Recording:
    """A function of one dictionary of numbers, which it gets in the order of `names` and then `arranged`."""
    example = dict.fromkeys(names, NUMBER)
    if isinstance(function, Recording) and function.takes(example):
        return function
    written = function.written if isinstance(function, Recording) else function
    made = Recording(
        lambda p: jnp.asarray(written(arranged({name: p[name] for name in names}))), [example], written=written
    )
    for slip in slips_in(made.traced.closed.jaxpr):
        if isinstance(slip.error, IndexError):
            raise IndexError(f"In {made.name}: {slip.error}.")
    return made
