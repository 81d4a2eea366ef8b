"""Traces functions, and digests what they compute, so that a changed helper or global constant is noticed.

A digest is comparable only under one version of JAX.
"""

from __future__ import annotations

import hashlib
import itertools
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.graph.formula import graph_of
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.internals import Equation, Program, is_literal, is_program, programs_in, replayed, untraced
from jaxcensor.numerics.xla import own_settings

# Steps that run code which a trace does not show. A debugging callback cannot change a result.
_CALLBACKS = frozenset({"pure_callback", "io_callback", "buffer_callback", "ffi_call"})
_RULES = frozenset({"custom_jvp_call", "custom_vjp_call"})
# JAX remembers the trace of a jitted helper or a loop's body by its identity, but not from one such context to another.
_context, _fresh = jax.make_user_context(), itertools.count()
_tracing = ContextVar("tracing", default=False)

_BRANCHING = {"lt", "le", "gt", "ge", "abs", "sign", "max", "min", "clamp", "floor", "ceil", "round", "sort"}
_BRANCHING |= {"reduce_max", "reduce_min", "argmax", "argmin", "cummax", "cummin", "lt_to", "le_to"}


class Trace(NamedTuple):
    closed: Any
    shapes: Any
    """The function's result, with a shape in place of each array."""
    digest: str
    opaque: frozenset[str]
    """The kinds of step whose code the digest is blind to."""

    @property
    def reads(self) -> list[bool]:
        """For each array of the arguments."""
        jaxpr = self.closed.jaxpr
        used = {id(x) for x in (*jaxpr.outvars, *(x for step in jaxpr.eqns for x in step.invars))}
        return [id(x) in used for x in jaxpr.invars]

    @property
    def largest(self) -> int:
        """The most elements in any array that it computes."""
        return max((getattr(x.aval, "size", 1) for step in _steps(self.closed.jaxpr) for x in step.outvars), default=1)

    @property
    def tests_for_nan(self) -> bool:
        """Whether it calls isnan or isfinite."""
        steps = _steps(self.closed.jaxpr)
        return any(
            step.primitive.name == "is_finite" or (step.primitive.name == "ne" and step.invars[0] is step.invars[1])
            for step in steps
        )


def is_tracing() -> bool:
    """Whether the caller was reached from a function that `trace` is calling."""
    return _tracing.get()


def fingerprint(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of the operations and constants that `function` applies to arguments like these."""
    return trace(function, *arguments).digest


def trace(function: Callable[..., Any], *arguments: Any) -> Trace:
    """What `function` does now, in float64, with its own copy of every constant. Safe to call while tracing."""
    token = _tracing.set(True)
    try:
        with untraced(), own_settings():
            return _trace(function, arguments)
    finally:
        _tracing.reset(token)


def _trace(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Trace:
    def now() -> tuple[Any, Any]:
        return jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)

    closed, shapes = now()
    if any(map(_runs_users_code, _steps(closed.jaxpr))):
        with _context(next(_fresh)):
            closed, shapes = now()
    if closed.consts:
        closed = type(closed)(closed.jaxpr, [x if _is_key(x) else np.array(x) for x in closed.consts])
    steps = list(_steps(closed.jaxpr))
    words = [*_words(closed), *(jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(shapes))]
    opaque = _CALLBACKS.intersection(step.primitive.name for step in steps)
    ruled = any(step.primitive.name in _RULES and _runs_users_code(step) for step in steps)
    if ruled and all(x.dtype == np.float64 for x in closed.in_avals):
        try:
            words += _words(_derivatives(closed))
        except (TypeError, ValueError, NotImplementedError):
            opaque |= {"a derivative rule of its own"}
    return Trace(closed, shapes, hashlib.sha256("\n".join(words).encode()).hexdigest()[:16], opaque)


def branches_on(jaxpr: Program, moving: list[bool]) -> bool:
    """Whether it compares, rounds or takes the size of something that follows from the `moving` arguments.

    A function with its own derivative, such as `logaddexp`, is taken to be smooth unless it is one step long.
    """
    moved = {id(x) for x, moves in zip(jaxpr.invars, moving, strict=True) if moves}
    for step in jaxpr.eqns:
        if not any(given := [id(x) in moved for x in step.invars]):
            continue
        if (name := step.primitive.name) in _BRANCHING:
            return True
        for inner in () if graph_of(step) else programs_in(step.params):
            own = given if name in ("jit", "pjit") else [True] * len(inner.invars)
            if not (name.startswith("custom_") and len(inner.eqns) > 1) and branches_on(inner, own):
                return True
        moved |= set(map(id, step.outvars))
    return False


def _steps(jaxpr: Program) -> Iterator[Equation]:
    for step in jaxpr.eqns:
        yield step
        for inner in () if graph_of(step) else programs_in(step.params):
            yield from _steps(inner)


def _runs_users_code(step: Equation) -> bool:
    """Whether it may hold the trace of a function that is not JAX's own."""
    if step.primitive.name in ("jit", *_RULES):
        return not (is_from_jax(step) or graph_of(step))
    return any(True for _ in programs_in(step.params))


def is_from_jax(call: Equation) -> bool:
    """Whether a call is to JAX's own function, and not to a user's of the same name."""
    called = call.params.get("call_jaxpr") or call.params["jaxpr"]
    return "/jax/_src/" in (called.jaxpr.debug_info.func_filename or "").replace("\\", "/")


def _derivatives(closed: Any) -> Any:
    """The trace of the first three. JAX reads a user's derivative rule only when it is needed, and then keeps it."""

    def once_more(f: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *x: jax.jvp(f, x, tuple(map(jnp.ones_like, x)))

    values = once_more(once_more(once_more(lambda *x: replayed(closed, *x))))
    return jax.make_jaxpr(values)(*closed.in_avals)


def _is_key(x: Any) -> bool:
    return isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def _words(x: Any) -> Iterator[str]:
    if is_program(x):
        # In newer JAX the two are one class.
        yield from _words((_program(getattr(x, "jaxpr", x)), getattr(x, "consts", ())))
    elif isinstance(x, tuple | list):
        for item in x:
            yield from _words(item)
    elif _is_key(x):
        yield from _words(jax.random.key_data(x))
    elif isinstance(x, np.ndarray | jax.Array) or (hasattr(x, "__array__") and not isinstance(x, type)):
        yield hashlib.sha256(np.asarray(x).tobytes()).hexdigest()
    elif isinstance(x, Node):
        yield str(x.rank)
    elif x is None or isinstance(x, str | int | float | np.dtype):
        yield repr(x)
    else:
        # Other options, such as a derivative rule, print with an address or a file that varies from run to run.
        yield re.sub(r"0x[0-9a-f]+| at \S+", "", type(x).__name__ if callable(x) or "\n" in repr(x) else repr(x))


def _program(jaxpr: Program) -> list[Any]:
    numbers: dict[Any, int] = {}

    def named(variables: Any) -> list[Any]:
        return [
            np.asarray(v.val) if is_literal(v) else (numbers.setdefault(v, len(numbers)), str(v.aval))
            for v in variables
        ]

    parts: list[Any] = [named([*jaxpr.constvars, *jaxpr.invars])]
    for step in jaxpr.eqns:
        options = [item for item in sorted(step.params.items()) if item[0] != "name"]
        parts.append((step.primitive.name, named(step.invars), named(step.outvars), options))
    return [*parts, named(jaxpr.outvars)]
