"""What the package needs of JAX beyond its public interface. No name here can stop it from importing or fitting.

What reads a trace has a substitute in public terms. What makes programs faster is given up: see `plain`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from importlib import import_module
from typing import Any

import jax

from jaxcensor.numerics import plain

Program = Any
"""A jaxpr."""
Equation = Any
"""One of its steps."""
Operation = Callable[..., list[Any]]
"""What a step does, from its operands to its results."""


def named(path: str) -> Any:
    """The object with this dotted name; or an ImportError or an AttributeError."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


@cache
def optional(path: str) -> Any:
    """The same, or None."""
    try:
        return named(path)
    except (ImportError, AttributeError):
        return None


def primitive(
    name: str,
    compute: Callable[..., Any],
    shapes: Callable[..., Any],
    batched: Callable[..., Any],
    **rules: Callable[..., Any],
) -> Any:
    """A new operation of JAX's with several results; or None, with `plain` on, if JAX no longer takes one.

    `shapes` gives each result's shape and type. The `rules` are "eager", "forward" and "pruned". They and `batched`
    take the operation first.
    """
    with plain.on_failure():
        made, shaped = named("jax.extend.core.Primitive")(name), named("jax.core.ShapedArray")
        made.multiple_results = True
        made.def_abstract_eval(lambda *avals, **params: [shaped(*each) for each in shapes(*avals, **params)])
        mlir = import_module("jax.interpreters.mlir")
        mlir.register_lowering(made, mlir.lower_fun(compute, multiple_results=True))
        named("jax.interpreters.batching.primitive_batchers")[made] = partial(batched, made)
        if "eager" in rules:
            made.def_impl(partial(rules["eager"], made))
        for rule, table in (("forward", "ad.primitive_jvps"), ("pruned", "partial_eval.dce_rules")):
            if rule in rules:
                named(f"jax.interpreters.{table}")[made] = partial(rules[rule], made)
        return made
    return None


def is_zero(tangent: object) -> bool:
    """Whether JAX knows that a tangent is 0, and so passes no array."""
    return type(tangent).__name__ in ("Zero", "SymbolicZero")


def setting(name: str, value: object) -> AbstractContextManager[object]:
    """One of JAX's settings that has no public switch for one thread. One that is gone needs no setting."""
    switch = optional(f"jax._src.config.{name}")
    return switch(value) if callable(switch) else nullcontext()


def is_traced(tree: object) -> bool:
    """Whether it holds a value that `jit`, `vmap` or a derivative is following."""
    if tracer := optional("jax.core.Tracer"):
        return any(isinstance(x, tracer) for x in jax.tree.leaves(tree))
    return any(isinstance(x, jax.Array) and "Tracer" in type(x).__name__ for x in jax.tree.leaves(tree))


def untraced() -> AbstractContextManager[object]:
    """A block that computes at once, even if its caller is being traced."""
    return (optional("jax.core.eval_context") or jax.ensure_compile_time_eval)()


def is_literal(atom: object) -> bool:
    """Whether an operand in a trace is a number, and not a variable."""
    return hasattr(atom, "val")


def is_program(x: object) -> bool:
    """Whether it is a jaxpr, with or without its constants."""
    return hasattr(x, "eqns")


def programs_in(params: Mapping[str, object]) -> Iterator[Program]:
    """The jaxprs that a step holds, such as a loop's body."""
    for value in params.values():
        yield from (getattr(x, "jaxpr", x) for x in (value if isinstance(value, tuple) else [value]) if is_program(x))


def scan_parts(params: Mapping[str, Any], count: int) -> tuple[int, int]:
    """How many of a scan's `count` operands are constants, and how many are its state."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constants, state, _ = params["ft_in"].update(range(count)).unpack()
    return len(list(constants)), len(list(state))


def operation(name: str) -> Any:
    """JAX's own operation of this name, or None."""
    kind = optional("jax.extend.core.Primitive")
    listed = vars(optional("jax.extend.core.primitives") or import_module("jax.extend.core.primitives")).values()
    return next((x for x in listed if isinstance(x, kind) and x.name == name), None)


def replayed(closed: Any, *arguments: Any) -> list[Any]:
    """A trace's results for these arguments."""
    if evaluate := optional("jax.core.eval_jaxpr"):
        return evaluate(closed.jaxpr, closed.consts, *arguments)
    return rewritten(closed, arguments, lambda name, operation, given: operation(*given), opened=False)


def rewritten(
    closed: Any,
    arguments: Sequence[Any],
    take: Callable[[str, Operation, list[Any]], list[Any]],
    opened: bool = True,
) -> list[Any]:
    """The same, with each step taken by `take(name, operation, operands)`; if `opened`, within `jit` too."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atoms: list[Any]) -> list[Any]:
        return [x.val if is_literal(x) else known[x] for x in atoms]

    def bound(step: Equation, *given: Any) -> list[Any]:
        found = step.primitive.bind(*given, **step.primitive.get_bind_params(step.params))
        return found if step.primitive.multiple_results else [found]

    for step in jaxpr.eqns:
        if opened and step.primitive.name == "jit":
            found = rewritten(step.params["jaxpr"], read(step.invars), take)
        else:
            found = take(step.primitive.name, partial(bound, step), read(step.invars))
        known.update(zip(step.outvars, found, strict=True))
    return read(jaxpr.outvars)
